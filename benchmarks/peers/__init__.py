"""The other routes to an answer. They run in an environment that has no epiopt."""
