"""Problem files: TOML in, a plain Pyomo DAE model out."""
