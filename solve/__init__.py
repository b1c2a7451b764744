"""Find the best intervention in an epidemic model, and see why the answer can be trusted."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that the command line starts quickly.
_PUBLIC = {
    "solve": "epiopt.api",
    "load": "epiopt.result.store",
    "simulate": "epiopt.studies.simulate",
    "check": "epiopt.verify.conjecture",
    "Solution": "epiopt.result.solution",
    "InputError": "epiopt.errors",
    "at": "epiopt.modelling",
    "bound": "epiopt.modelling",
    "describe": "epiopt.modelling",
    "final_size": "epiopt.modelling",
    "free_end": "epiopt.modelling",
    "hold": "epiopt.modelling",
    "infinite_horizon": "epiopt.modelling",
    "maximum": "epiopt.modelling",
    "minimum": "epiopt.modelling",
    "model": "epiopt.sources",
    "peak": "epiopt.modelling",
    "rate": "epiopt.modelling",
    "series": "epiopt.modelling",
    "window": "epiopt.modelling",
}
__all__ = sorted(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'epiopt' has no attribute {name!r}")
    return getattr(import_module(_PUBLIC[name]), name)


def __dir__() -> list[str]:
    return __all__
