"""Call a model's rules at times that are not in its time set.

Pyomo has no hook for `m.x[t]` or `if t < c` at such a time, so a few of its methods are wrapped while a
tracer is at work. Other threads, and other indices, get Pyomo's own behaviour.
"""

import itertools
import logging
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, NamedTuple

from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.param import ParamData
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.numeric_expr import ARG_TYPE, NumericValue, register_arg_type
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.dae import ContinuousSet

from epiopt.modelling.internals import FUNCTION_TABLE
from epiopt.problem.interrupts import check_interrupt

# Pyomo's methods through which a model can list the time set's points.
LISTINGS = {"data", "ordered_data", "sorted_data", "ordered_iter", "__iter__", "keys", "values", "items"}
CROWD = (1e-4, *((k + 0.381966) / 24 for k in range(24)), 1 - 1e-4)  # shares of the horizon


class Unreadable(Exception):
    """A rule needs time as a number."""


class Instant(NumericValue):
    """Time as a symbol."""

    __slots__ = ()

    def __call__(self, exception: bool = True) -> float:
        raise Unreadable("it takes the value of t")

    def __float__(self) -> float:
        raise Unreadable("it passes t to a function that needs a number")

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


class Tracer(NamedTuple):
    valued: list[Any]  # receives each Param whose value is taken
    lookup: Callable[[Any, tuple[Any, ...], int], Any] | None = None  # component, index, place of time
    decide: Callable[[Any], bool] | None = None  # a comparison in an `if`
    rounded: Callable[[Callable[[float], int], Any], int] | None = None  # such as int, of an expression
    missed: Callable[[Any, tuple[Any, ...]], None] | None = None  # a component has no such index
    assign: Callable[[Any, Any], Any] | None = None  # the value that a Param takes in place of the given one
    members: Callable[[list[Any]], list[Any]] | None = None  # what a loop over the time set sees
    loops: list[str] | None = None  # receives each place where the user loops over it or counts it
    discretising: Callable[[Any], None] | None = None  # Pyomo is about to discretise this model
    crowded: bool = False  # whether a new time set gets further points


_tracer: ContextVar[Tracer | None] = ContextVar("tracer", default=None)
_lock = threading.Lock()
_users = 0
_getitem = IndexedComponent.__getitem__
_truth = RelationalExpression.__bool__
_call = ParamData.__call__
_set_value = ParamData.set_value
_iterate = ContinuousSet.__iter__
_count = ContinuousSet.__len__
_contains = ContinuousSet.__contains__
_construct = ContinuousSet.construct
_scheme = ContinuousSet.get_discretization_info
_int = NumericValue.__int__
_functions = getattr(numeric_expr, FUNCTION_TABLE)
_lookups = itertools.count()


def _traced_getitem(component: Any, index: Any) -> Any:
    if (tracer := _tracer.get()) is None:
        return _getitem(component, index)
    if next(_lookups) % 256 == 0:  # every long stretch of building or reading a model comes by here
        check_interrupt()
    if tracer.lookup is not None:
        flat = _flatten(index)
        for place, entry in enumerate(flat):
            if type(entry) in (Instant, Moment):
                return tracer.lookup(component, flat, place)
    try:
        return _getitem(component, index)
    except Exception:
        if tracer.missed is not None:
            tracer.missed(component, _flatten(index))
        raise


def _flatten(index: Any) -> tuple[Any, ...]:
    if type(index) is not tuple:
        return (index,)
    if tuple not in map(type, index):
        return index
    return tuple(entry for part in index for entry in _flatten(part))


def _traced_truth(comparison: Any) -> bool:
    tracer = _tracer.get()
    if tracer is None or comparison.is_constant():
        return _truth(comparison)
    if tracer.decide is not None:
        return tracer.decide(comparison)
    return _truth(comparison) if comparison.is_potentially_variable() else bool(comparison())


def _traced_rounding(function: Callable[[float], int], otherwise: Callable[[Any], Any], number: Any) -> Any:
    tracer = _tracer.get()
    if tracer is None or tracer.rounded is None or not _holds_time(number):
        return otherwise(number)
    return tracer.rounded(function, number)


def _holds_time(node: Any) -> bool:
    is_operation = isinstance(node, NumericValue) and node.is_expression_type()
    return any(map(_holds_time, node.args)) if is_operation else type(node) is Instant


def _rounding(function: Callable[[float], int]) -> Callable[[Any], Any]:
    return lambda number: _traced_rounding(function, lambda other: function(float(other)), number)


def _floor_divide(number: Any, divisor: Any) -> Any:
    return math.floor(number / divisor) if _holds_time(number) else NotImplemented


def _remainder(number: Any, divisor: Any) -> Any:
    return number - divisor * (number // divisor) if _holds_time(number) else NotImplemented


class _TracedFunctions(dict[type, Any]):
    """Stands in for Pyomo's table, so that its floor() and ceil() of time round as Python's do."""

    def __setitem__(self, kind: type, handler: Any) -> None:
        _functions[kind] = handler

    def __missing__(self, kind: type) -> Any:
        def apply(number: Any, name: str, function: Any) -> Any:
            def usual(argument: Any) -> Any:
                return _functions[kind](argument, name, function)

            return _traced_rounding(function, usual, number) if name in ("floor", "ceil") else usual(number)

        return apply


def _traced_call(parameter: Any, exception: bool = True) -> Any:
    if (tracer := _tracer.get()) is not None:
        tracer.valued.append(parameter)
    return _call(parameter, exception)


def _traced_set_value(parameter: Any, value: Any, *index: Any, **keywords: Any) -> None:
    tracer = _tracer.get()
    if tracer is None:
        _set_value(parameter, value, *index, **keywords)
        return
    taken = len(tracer.valued)
    if tracer.assign is not None:
        value = tracer.assign((parameter, *index), value)
    _set_value(parameter, value, *index, **keywords)
    if type(value) in (float, int):  # only `validate=` can have taken values, and it changes nothing
        del tracer.valued[taken:]


def _traced_iterate(times: Any) -> Iterator[Any]:
    tracer = _tracer.get()
    if tracer is not None and tracer.loops is not None:
        caller = sys._getframe(1)
        while caller.f_code.co_name in LISTINGS and caller.f_back is not None and not _is_users(caller):
            caller = caller.f_back
        _note_loop(tracer, caller)
    if tracer is None or tracer.members is None:
        return _iterate(times)
    return iter(tracer.members(list(_iterate(times))))


def _traced_count(times: Any) -> int:
    tracer = _tracer.get()
    if tracer is None or not _is_users(caller := sys._getframe(1)):
        return _count(times)
    _note_loop(tracer, caller)
    return _count(times) if tracer.members is None else len(tracer.members(list(_iterate(times))))


def _traced_contains(times: Any, time: Any) -> bool:
    """Any time of the horizon may be a point of the mesh."""
    tracer = _tracer.get()
    if tracer is None or tracer.lookup is None or type(time) is int or not _is_users(sys._getframe(1)):
        return _contains(times, time)
    return bool(times.first() <= time <= times.last())


def _traced_scheme(times: Any) -> Any:
    tracer, caller = _tracer.get(), sys._getframe(1).f_globals.get("__name__", "")
    if tracer is not None and tracer.discretising is not None and caller.startswith("pyomo.dae.plugins."):
        tracer.discretising(times.model())
    return _scheme(times)


def _is_users(frame: FrameType) -> bool:
    return is_users_module(frame.f_globals.get("__name__", ""))


def is_users_module(module: str) -> bool:
    return not module.startswith(("pyomo.", "epiopt.")) or module.startswith("epiopt.models.")


def _note_loop(tracer: Tracer, caller: FrameType) -> None:
    if tracer.loops is not None and _is_users(caller):
        tracer.loops.append(f"{os.path.basename(caller.f_code.co_filename)}, line {caller.f_lineno}")


def _traced_construct(times: Any, *values: Any, **keywords: Any) -> None:
    is_new = not times.is_constructed()
    _construct(times, *values, **keywords)
    if is_new and (tracer := _tracer.get()) is not None and tracer.crowded:
        first, last = times.first(), times.last()
        times.update([first + share * (last - first) for share in CROWD])


def _is_audible(_: logging.LogRecord) -> bool:
    return _tracer.get() is None


_WRAPPERS: dict[tuple[Any, str], Any] = {
    (IndexedComponent, "__getitem__"): _traced_getitem,
    (RelationalExpression, "__bool__"): _traced_truth,
    (NumericValue, "__int__"): lambda number: _traced_rounding(int, _int, number),
    (NumericValue, "__floor__"): _rounding(math.floor),
    (NumericValue, "__ceil__"): _rounding(math.ceil),
    (NumericValue, "__round__"): _rounding(round),
    (NumericValue, "__floordiv__"): _floor_divide,
    (NumericValue, "__mod__"): _remainder,
    (numeric_expr, FUNCTION_TABLE): _TracedFunctions(),
    (ParamData, "__call__"): _traced_call,
    (ParamData, "set_value"): _traced_set_value,
    (ContinuousSet, "__iter__"): _traced_iterate,
    (ContinuousSet, "__len__"): _traced_count,
    (ContinuousSet, "__contains__"): _traced_contains,
    (ContinuousSet, "construct"): _traced_construct,
    (ContinuousSet, "get_discretization_info"): _traced_scheme,
}
_ORIGINALS = {(owner, name): vars(owner).get(name) for owner, name in _WRAPPERS}


def _install(on: bool) -> None:
    for (owner, name), method in (_WRAPPERS if on else _ORIGINALS).items():
        if method is None:
            delattr(owner, name)
        else:
            setattr(owner, name, method)
    # Pyomo logs each error before raising it, and the caller reports it once.
    for name in ("pyomo.core", "pyomo.dae", "pyomo.common.numeric_types"):
        logger = logging.getLogger(name)
        (logger.addFilter if on else logger.removeFilter)(_is_audible)


@contextmanager
def tracing(**hooks: Any) -> Iterator[Tracer]:
    """Work with the enclosing tracer's hooks, overridden by the given ones."""
    global _users
    tracer = (_tracer.get() or Tracer([]))._replace(**hooks)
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
