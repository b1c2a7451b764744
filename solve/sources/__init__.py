"""Find a problem, set its parameters and read it: bundled, in a .py or .toml file, or a model object."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from epiopt.sources.bundled import Entry, catalog

if TYPE_CHECKING:
    from epiopt.sources.source import Loaded, Source, model, resolve

__all__ = ["Entry", "Loaded", "Source", "catalog", "model", "resolve"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that listing the problems does not wait for Pyomo.
    if name not in __all__:
        raise AttributeError(f"module 'epiopt.sources' has no attribute {name!r}")
    return getattr(import_module("epiopt.sources.source"), name)
