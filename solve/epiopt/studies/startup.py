"""A quicker start for processes that are epiopt's own: its commands, and a sweep's workers."""

import gc
import sys
from importlib import import_module
from types import ModuleType


def speed_up_imports() -> None:
    """Call before anything imports Pyomo."""
    gc.set_threshold(50_000)  # libraries and models make many objects, and few of them are garbage
    if "scipy.stats" in sys.modules:
        return
    # Pyomo imports scipy.stats in case it is wanted, which takes longer than a solve. SciPy would load it on
    # first use anyway.
    import_module("scipy")
    sys.modules["scipy.stats"] = ModuleType("scipy.stats")
    try:
        import_module("pyomo.common.dependencies")
    finally:
        del sys.modules["scipy.stats"]
