"""Share a process with other threads."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from epiopt.problem.interrupts import interruptible

_TURN = threading.RLock()


@contextmanager
def exclusive() -> Iterator[None]:
    """Around every public call that works on a model or a figure, so that threads take turns.

    MUMPS, SciPy's older integrators, Matplotlib's settings and the imports of a model file all keep their
    state once per process.
    """
    with _TURN, interruptible():
        yield


class _OneThread:
    """In the place of a filter's pattern, this matches whatever one thread warns of."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def match(self, _message: str) -> bool:
        return threading.get_ident() == self._thread


@contextmanager
def muted(category: type[Warning]) -> Iterator[None]:
    """Drop a library's warnings in this thread alone, where its outcome is judged by other means.

    `warnings.catch_warnings` would mute every thread, and undo the filters that others set meanwhile.
    """
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", _OneThread(), category, None, 0))
    try:
        yield
    finally:
        with suppress(ValueError):  # another thread may have reset the filters
            filters.remove(entry)
