"""The textbook method: Pyomo's own `dae.collocation` on the user's model, with elements of equal width."""

from epiopt.uniform.search import UniformResult, solve_uniform

__all__ = ["UniformResult", "solve_uniform"]
