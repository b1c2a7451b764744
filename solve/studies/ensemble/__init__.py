"""One policy for many draws of the parameters."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from epiopt.studies.ensemble.robust import solve_ensemble

__all__ = ["solve_ensemble"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that a saved result can be shown without the solver.
    if name not in __all__:
        raise AttributeError(f"module 'epiopt.studies.ensemble' has no attribute {name!r}")
    return getattr(import_module("epiopt.studies.ensemble.robust"), name)
