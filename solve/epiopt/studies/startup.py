"""A quicker start for processes that are epiopt's own: its commands, and a sweep's workers."""

import atexit
import gc
import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# Pyomo and SciPy import these in case they are wanted, which takes longer than a solve.
SELDOM_USED = (
    *("scipy.stats", "scipy.spatial"),
    *("numpy.f2py", "numpy.testing", "numpy.char", "numpy.strings", "numpy.ctypeslib"),
)


class _Deferred(ModuleType):
    """Stands in for a submodule until something is asked of it."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        package, _, own = name.rpartition(".")
        self._places = (sys.modules, name), (vars(import_module(package)), own)
        for namespace, key in self._places:
            namespace.setdefault(key, self)

    def __getattr__(self, name: str) -> Any:
        if name == "__file__":  # which `inspect` asks of every module
            raise AttributeError(name)
        self.withdraw()
        return getattr(import_module(self.__name__), name)

    def withdraw(self) -> None:
        for namespace, key in self._places:
            if namespace.get(key) is self:
                del namespace[key]


def import_quickly(name: str) -> None:
    """For the first module that needs Pyomo and SciPy. Libraries are never garbage, so none is sought."""
    gc.disable()
    deferred = [_Deferred(module) for module in SELDOM_USED]
    try:
        import_module(name)
    finally:
        for module in deferred:
            module.withdraw()
        gc.freeze()
        gc.set_threshold(50_000)  # models make many objects too
        gc.enable()
        atexit.register(gc.freeze)
