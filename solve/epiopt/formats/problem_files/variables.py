"""Choices, states and controls: their declaration, bounds, guesses, steps and windows."""

import math
from functools import partial
from typing import Any

import numpy as np
import pyomo.core as pyo

from epiopt import modelling
from epiopt.formats.expressions.terms import (
    CONSTANT,
    FIXED,
    Axes,
    Index,
    Point,
    Term,
    constant,
    element_name,
    indices,
    number,
    numbers,
    rule,
)
from epiopt.formats.problem_files import stages
from epiopt.formats.problem_files.compiler import compile_time
from epiopt.formats.problem_files.constraints import add_relation
from epiopt.formats.problem_files.document import Item
from epiopt.formats.problem_files.hazards import check
from epiopt.formats.problem_files.levels import read_levels
from epiopt.formats.problem_files.quantities import quantity, restricted, single
from epiopt.formats.problem_files.scope import Handle, Scope
from epiopt.formats.problem_files.spec import ROLES
from epiopt.modelling.marks import RESTRICTS, gather

MOST_STEPS = 5000
_SIDES = {"min": ">=", "max": "<="}
_NO_ROOM = {"min": math.inf, "max": -math.inf}


def define_variables(scope: Scope, compartments: set[str]) -> None:
    for section, role in ROLES.items():
        for name, item in scope.spec[section].items():
            if name in scope.handles:
                if (over := item.get("over")) and scope.axes(over) != scope.handles[name].axes:
                    raise over.error(f"the Python model decides the groups of '{name}'.")
                if entry := item.get("stages"):
                    raise entry.error(
                        f"the Python model has the equations of '{name}'. Give it stages there."
                    )
            else:
                scope.roles[name] = role
                scope.define(name, partial(_declare, scope, name, item, name in compartments))


def _bounds(scope: Scope, name: str, item: Item, axes: Axes) -> tuple[dict[str, Term], dict[str, Term]]:
    """The limits that can be a Var's bounds, and those that must be constraints."""
    plain: dict[str, Term] = {}
    others: dict[str, Term] = {}
    is_choice = scope.roles[name] == "choice"
    for side in _SIDES:
        if entry := item.get(side):
            term = quantity(scope, entry, axes, infinite=True)
            term = restricted(scope, term, entry, CONSTANT) if is_choice else check(scope, term)
            if term.uses <= FIXED and _NO_ROOM[side] in numbers(term, scope.m):
                raise entry.error("no number can keep this limit.")
            (plain if term.uses <= FIXED | {"time"} else others)[side] = term
    return plain, others


def _declare(scope: Scope, name: str, item: Item, is_compartment: bool) -> Term:
    role, axes = scope.roles[name], scope.axes(item.get("over"))
    timed = role != "choice"
    with item.blame():
        scope.spend(axes)
    sets = scope.sets(axes, timed)
    plain, scope.pending[name] = _bounds(scope, name, item, axes)
    if item.get("stages"):
        if "min" in plain and plain["min"].uses <= FIXED and max(numbers(plain["min"], scope.m)) <= 0:
            del plain["min"]  # the stages have that floor
        scope.pending[name] |= plain
        return stages.declare(scope, name, item, axes)
    if is_compartment:
        floor = plain.get("min")
        if floor is None or max(numbers(floor, scope.m, scope.start)) <= 0 and floor.uses <= FIXED:
            plain["min"] = constant(0.0)

    steady = {side: term for side, term in plain.items() if not term.varies}

    def limits(point: Point, index: Index) -> tuple[Any, ...]:
        return tuple(point(steady[side], index) if side in steady else None for side in _SIDES)

    variable = pyo.Var(*sets, bounds=rule(axes, timed, limits, equation=False) if steady else None)
    scope.handles[name] = Handle(scope.add(name, variable, item), axes, len(axes) if timed else None)
    for side in plain.keys() - steady.keys():
        _set_bound(scope, scope.handles[name], side, plain[side])
    _settle(scope, name, item, plain)
    return scope.handles[name].term(role)


def declare_variables(scope: Scope, compartments: set[str]) -> None:
    for section in ROLES:
        for name in scope.spec[section]:
            scope.lookup(name)
    for name in sorted(compartments & scope.inherited.keys()):
        handle = scope.handles[name]
        if all(data.lb is None or data.lb < 0 for data in handle.at(scope.m, scope.start)):
            _set_bound(scope, handle, "min", constant(0.0))


def finish_variables(scope: Scope) -> None:
    """Apply what may refer to other variables."""
    for name, item in (entry for section in ROLES for entry in scope.spec[section].items()):
        if name not in scope.pending:
            _edit(scope, name, item)
        for side, limit in scope.pending[name].items():
            entry, variable = item.value[side], scope.lookup(name)
            constraint = add_relation(scope, f"{name}.{side}", entry, variable, _SIDES[side], limit)
            setattr(constraint, RESTRICTS, (name, side))
        if scope.roles[name] == "control":
            _schedule(scope, name, item)
            read_levels(scope, name, item)


def _edit(scope: Scope, name: str, item: Item) -> None:
    """Change a variable of the Python model."""
    handle = scope.handles[name]
    plain, scope.pending[name] = _bounds(scope, name, item, handle.axes)
    for side in (*plain, *scope.pending[name]):
        _set_bound(scope, handle, side, plain.get(side, constant(-_NO_ROOM[side])))
    _settle(scope, name, item, plain)


def _set_bound(scope: Scope, handle: Handle, side: str, term: Term) -> None:
    def limit(m: Any, *key: Any) -> Any:
        index, t = handle.split(key)
        return Point(m, t)(term, index)

    if handle.time_at is not None:
        variable = scope.m.component(handle.component)
        modelling.bound(variable, *((limit, None) if side == "min" else (None, limit)))
        return
    for index, data in zip(indices(handle.axes), handle.at(scope.m), strict=True):
        (data.setlb if side == "min" else data.setub)(Point(scope.m)(term, index))


def _range(handle: Handle, item: Item, plain: dict[str, Term], point: Point, index: Index) -> list[float]:
    """The lower and upper bound: the files', or else those that the variable has at the start."""
    data = handle.get(Point(point.m, handle.times(point.m)[0]), index)
    limits = []
    for side, own in zip(_SIDES, data.bounds, strict=True):
        if side in plain:
            limits.append(number(point(plain[side], index)))
        else:
            limits.append(-_NO_ROOM[side] if own is None or item.get(side) else own)
    return limits


def _settle(scope: Scope, name: str, item: Item, plain: dict[str, Term]) -> None:
    """Check that the bounds leave room, and set the guess within them."""
    handle, role = scope.handles[name], scope.roles[name]
    varies = len(plain) == 2 and any(term.varies for term in plain.values())
    for t in np.linspace(scope.start, scope.time.last(), 101).tolist() if varies else [scope.start]:
        point = Point(scope.m, t)
        for index in indices(handle.axes):
            low, high = _range(handle, item, plain, point, index)
            if low > high:
                which = f" of {element_name(name, handle.axes, index)}" if handle.axes else ""
                when = f" at time {t:g}" if varies else ""
                raise item.error(f"the min{which}, {low:g}, is above the max, {high:g}{when}.")
    if role == "state":
        return
    point, guess = Point(scope.m, scope.start), None
    if entry := item.get("guess"):
        guess = restricted(scope, quantity(scope, entry, handle.axes), entry, FIXED)
    for index in indices(handle.axes):
        low, high = _range(handle, item, plain, point, index)
        value = number(point(guess, index)) if guess else handle.get(point, index).value
        if value is None and role == "choice":  # a free end needs a number for its first horizon
            value = _inside(low, high)
        for t in handle.times(scope.m) if value is not None else ():
            if not (member := handle.get(Point(scope.m, t), index)).fixed:
                member.set_value(min(max(value, low), high), skip_validation=True)


def _inside(low: float, high: float) -> float:
    if math.isfinite(low):
        return (low + high) / 2 if math.isfinite(high) else low + 1
    return min(1.0, high - 1)


def _schedule(scope: Scope, name: str, item: Item) -> None:
    control, marks = scope.m.component(scope.handles[name].component), gather(scope.m)
    span = scope.latest - scope.start
    for key, held in (("step", marks.holds), ("window", marks.windows)):
        if (
            (entry := item.get(key))
            and entry.value is False
            and any(mark.control is control for mark in held)
        ):
            raise entry.error(
                f"the Python model sets this {key}. A file can change it, but not take it away."
            )
    if (step := item.get("step")) and step.value is not False:
        length = single(scope, step, FIXED, positive=True)
        if (
            MOST_STEPS < span / number(length) < math.inf
            or number(length) * MOST_STEPS < scope.time.last() - scope.start
            and span == math.inf
        ):
            raise step.error(f"this makes more steps than the limit of {MOST_STEPS}.")
        modelling.hold(control, length)
    window = item.get("window")
    if not window or window.value is False:
        return
    old = next((mark for mark in marks.windows if mark.control is control), None)
    if old is None:
        window.need("length", "Say how long the window lasts.")
        window.need("outside", "Give the control's value outside the window.")
    length, outside, start = (
        (old.length, old.outside, None if old.own_start else old.start) if old else (0, 0, None)
    )
    if entry := window.get("length"):
        length = single(scope, entry, CONSTANT, positive=True)
    if entry := window.get("outside"):
        outside = single(scope, entry, FIXED)
    if entry := window.get("start"):
        start = None if entry.value is False else Point(scope.m)(compile_time(scope, entry))
    first = number(start) if pyo.is_fixed(start) and start is not None else scope.start
    if first < scope.start or (pyo.is_fixed(length) and first + number(length) > scope.latest * (1 + 1e-12)):
        raise window.error(
            f"a window of {number(length):g} from time {first:g} does not fit in {scope.horizon}."
        )
    opening = modelling.window(control, length, outside, start)
    scope.origins.setdefault(f"{name}_start", window)
    if start is None and not scope.knows(f"{name}_start"):
        modelling.label(opening, f"{name}_start")
        scope.define(f"{name}_start", lambda: Handle(opening.local_name).term("choice"))
