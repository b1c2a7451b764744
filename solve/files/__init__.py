"""Problem files: TOML in, a plain Pyomo DAE model out."""

from typing import Any

__all__ = ["Built", "build"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the parser is available without Pyomo.
    if name not in __all__:
        raise AttributeError(f"module 'epiopt.files' has no attribute {name!r}")
    from epiopt.files import assemble

    return getattr(assemble, name)
