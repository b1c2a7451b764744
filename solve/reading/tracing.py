"""Call a model's rules at times that are not in its time set.

Pyomo has no hook for `m.x[t]` or `if t < c` at such a time, so a few of its methods are wrapped while a
tracer is at work. Other threads, and other indices, get Pyomo's own behaviour.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.param import ParamData
from pyomo.core.expr.numeric_expr import ARG_TYPE, NumericValue, register_arg_type
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.dae import ContinuousSet


class Unreadable(Exception):
    """A rule needs time as a number."""


class Instant(NumericValue):
    """Time as a symbol."""

    __slots__ = ()

    def __call__(self, exception: bool = True) -> float:
        raise Unreadable("it takes the value of t")

    def __float__(self) -> float:
        raise Unreadable("it passes t to a function that needs a number")

    def __int__(self) -> int:
        raise Unreadable("it rounds t to a whole number")

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __ne__(self, other: Any) -> bool:
        return not self == other

    def __str__(self) -> str:
        return "t"

    def getname(self, *_: Any, **__: Any) -> str:
        return "t"

    def is_fixed(self) -> bool:
        return True

    def is_potentially_variable(self) -> bool:
        return False


register_arg_type(Instant, ARG_TYPE.NPV)


class Moment(float):
    """Time as a number, which may index a component although it is not in the time set."""

    point: float | None = None  # on a mesh, the member of the time set that stands for it


@dataclass(frozen=True)
class Tracer:
    lookup: Callable[[Any, tuple[Any, ...], int], Any] | None = None  # component, index, place of time
    decide: Callable[[Any], bool] | None = None  # a comparison in an `if`
    assign: Callable[[Any, Any], Any] | None = None  # the value that a Param takes in place of the given one
    members: Callable[[list[Any]], list[Any]] | None = None  # what a loop over the time set sees
    valued: list[Any] = field(default_factory=list)  # receives each Param whose value is taken


_tracer: ContextVar[Tracer | None] = ContextVar("tracer", default=None)
_lock = threading.Lock()
_users = 0
_getitem = IndexedComponent.__getitem__
_truth = RelationalExpression.__bool__
_call = ParamData.__call__
_set_value = ParamData.set_value
_iterate = ContinuousSet.__iter__


def _traced_getitem(component: Any, index: Any) -> Any:
    tracer = _tracer.get()
    if tracer is not None and tracer.lookup is not None:
        flat = _flatten(index)
        for place, entry in enumerate(flat):
            if type(entry) in (Instant, Moment):
                return tracer.lookup(component, flat, place)
    return _getitem(component, index)


def _flatten(index: Any) -> tuple[Any, ...]:
    if type(index) is not tuple:
        return (index,)
    return tuple(entry for part in index for entry in _flatten(part))


def _traced_truth(comparison: Any) -> bool:
    tracer = _tracer.get()
    if tracer is None or comparison.is_constant():
        return _truth(comparison)
    if tracer.decide is not None:
        return tracer.decide(comparison)
    return _truth(comparison) if comparison.is_potentially_variable() else bool(comparison())


def _traced_call(parameter: Any, exception: bool = True) -> Any:
    if (tracer := _tracer.get()) is not None:
        tracer.valued.append(parameter)
    return _call(parameter, exception)


def _traced_set_value(parameter: Any, value: Any, *index: Any, **keywords: Any) -> None:
    tracer = _tracer.get()
    if tracer is not None and tracer.assign is not None:
        value = tracer.assign((parameter, *index), value)
    _set_value(parameter, value, *index, **keywords)


def _traced_iterate(times: Any) -> Iterator[Any]:
    tracer = _tracer.get()
    if tracer is None or tracer.members is None:
        return _iterate(times)
    return iter(tracer.members(list(_iterate(times))))


def _is_audible(_: logging.LogRecord) -> bool:
    return _tracer.get() is None


def _install(on: bool) -> None:
    IndexedComponent.__getitem__ = _traced_getitem if on else _getitem
    RelationalExpression.__bool__ = _traced_truth if on else _truth
    ParamData.__call__ = _traced_call if on else _call
    ParamData.set_value = _traced_set_value if on else _set_value
    ContinuousSet.__iter__ = _traced_iterate if on else _iterate
    # Pyomo logs each error before raising it, and the caller reports it once.
    for name in ("pyomo.core", "pyomo.dae", "pyomo.common.numeric_types"):
        logger = logging.getLogger(name)
        (logger.addFilter if on else logger.removeFilter)(_is_audible)


@contextmanager
def tracing(**hooks: Any) -> Iterator[Tracer]:
    """Work with the enclosing tracer's hooks, overridden by the given ones."""
    global _users
    tracer = replace(_tracer.get() or Tracer(), **hooks)
    with _lock:
        _users += 1
        if _users == 1:
            _install(True)
    token = _tracer.set(tracer)
    try:
        yield tracer
    finally:
        _tracer.reset(token)
        with _lock:
            _users -= 1
            if _users == 0:
                _install(False)
