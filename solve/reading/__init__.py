"""Read an undiscretised Pyomo DAE model as a Problem in continuous time."""

from epiopt.reading.assemble import is_symbolic, read

__all__ = ["is_symbolic", "read"]
