"""Find a problem, set its parameters and read it: bundled, in a .py or .toml file, or a model object."""
