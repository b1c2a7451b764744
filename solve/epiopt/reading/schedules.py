"""The horizon, and the windows and steps of controls."""

import itertools
import math
from dataclasses import dataclass, field

import casadi as ca

from epiopt.modelling.naming import label
from epiopt.problem.definition import Constraint, restricting
from epiopt.problem.errors import InputError
from epiopt.problem.names import Restriction
from epiopt.problem.symbols import key, keys
from epiopt.reading.conditions import select
from epiopt.reading.scope import ModelScope
from epiopt.reading.variables import Variable, constant_bounds

MOST_STEPS = 5000
SPARE_STEPS = 1000  # for an infinite horizon to grow into


@dataclass
class Schedules:
    steps: dict[Variable, tuple[int, ...]] = field(default_factory=dict)
    windowed: set[Variable] = field(default_factory=set)
    start_bounds: dict[int, tuple[ca.SX, ca.SX]] = field(default_factory=dict)  # by the choice's key
    summary: list[Constraint] = field(default_factory=list)


def is_infinite(scope: ModelScope) -> bool:
    return scope.marks.cut is not None and scope.marks.end is None


def read_horizon(scope: ModelScope) -> None:
    line, marks = scope.timeline, scope.marks
    if not math.isfinite(line.start) or not math.isfinite(line.last):
        raise InputError(f"'{scope.inventory.times.name}' must be finite; see epiopt.infinite_horizon.")
    end = marks.end if marks.end is not None else marks.cut
    if end is not None:
        line.end = scope.constant(end, "the end of the horizon", choices=True)
        if not (latest := _greatest(scope, line.end)) > line.start:
            raise InputError(
                f"The horizon ends at {latest:g}, which is not after its start at {line.start:g}."
            )
        line.reach = latest if math.isfinite(latest) else line.reach
        line.is_bounded = math.isfinite(latest) and not is_infinite(scope)


def _greatest(scope: ModelScope, expression: ca.SX) -> float:
    """The greatest value of an expression at the corners of its choices' bounds."""
    used = set(keys(expression))
    ranges = {
        key(symbol): [scope.symbols.value(bound) for bound in constant_bounds(scope, data)]
        for data, symbol in list(scope.choices.values())
        if key(symbol) in used
    }
    corners = itertools.islice(itertools.product(*ranges.values()), 256)
    values = [scope.symbols.value(expression, dict(zip(ranges, corner, strict=True))) for corner in corners]
    return max((value for value in values if not math.isnan(value)), default=math.inf if ranges else math.nan)


def read_schedules(scope: ModelScope, variables: list[Variable]) -> Schedules:
    line, found = scope.timeline, Schedules()
    spans: dict[int, tuple[ca.SX, ca.SX]] = {}
    for window in scope.marks.windows:
        name = label(window.control)
        start = scope.constant(window.start, f"the start of the window of '{name}'", choices=True, of=name)
        length = scope.constant(window.length, f"the length of the window of '{name}'", choices=True, of=name)
        outside = scope.constant(window.outside, f"the value of '{name}' outside its window", of=name)
        _keep_inside(scope, name, start, length, found)
        spans[id(window.control)] = start, length
        inside = line.signal([start, start + length], (0.0, 1.0, 0.0))
        for variable in variables:
            if variable.track.component is window.control:
                variable.lower = select(inside, variable.lower, outside)
                variable.upper = select(inside, variable.upper, outside)
                found.windowed.add(variable)
    for hold in scope.marks.holds:
        knots = _steps(scope, label(hold.control), hold.step, spans.get(id(hold.control)))
        found.steps |= {variable: knots for variable in variables if variable.track.component is hold.control}
    return found


def _keep_inside(scope: ModelScope, name: str, start: ca.SX, length: ca.SX, found: Schedules) -> None:
    line, kinds, value = scope.timeline, scope.symbols.kinds, scope.symbols.value
    if "choice" in kinds(length):
        found.summary.append(restricting(Restriction(name, "length"), length, ">=", ca.SX(0)))
    elif not value(length) >= 0:
        raise InputError(f"The window of '{name}' has the negative length {value(length):g}.", about=name)
    earliest = ca.SX(line.start) if "choice" in kinds(start) else start
    if not value(earliest) >= line.start:
        raise InputError(
            f"The window of '{name}' starts at {value(start):g}, before the horizon does.", about=name
        )
    line.landmarks.append(earliest + length)
    closes, ends = value(earliest + length), _greatest(scope, line.end)
    if not is_infinite(scope) and closes > ends + 1e-12 * abs(ends):
        raise InputError(
            f"The window of '{name}' lasts until {closes:g}, but the horizon ends at {ends:g}.", about=name
        )
    latest = line.end - length
    if start.is_symbolic() and "choice" in kinds(start) and key(start) not in found.start_bounds:
        bounded = "choice" not in kinds(latest)
        found.start_bounds[key(start)] = earliest, latest if bounded else ca.SX(math.inf)
        if bounded:
            return
    elif "choice" in kinds(start):
        found.summary.append(restricting(Restriction(name, "opens"), start, ">=", earliest))
    if "choice" in kinds(start + latest):
        found.summary.append(restricting(Restriction(name, "closes"), start + length, "<=", line.end))


def _steps(scope: ModelScope, name: str, given: object, span: tuple[ca.SX, ca.SX] | None) -> tuple[int, ...]:
    line = scope.timeline
    step = scope.constant(given, f"the step of '{name}'", of=name)
    start, length = span or (ca.SX(line.start), line.end - line.start)
    size, longest = scope.symbols.value(step), _greatest(scope, length)
    if not size > 0:
        raise InputError(f"The step of '{name}' must be positive, not {size:g}.", about=name)
    if math.isinf(longest):
        raise InputError(
            f"'{name}' is held in steps, so the free end or length needs an upper bound.", about=name
        )
    if longest / size > MOST_STEPS:
        raise InputError(f"A step of {size:g} gives '{name}' more than {MOST_STEPS} steps.", about=name)
    count = math.ceil(longest / size - 1e-9) + (SPARE_STEPS if span is None and is_infinite(scope) else 0)
    times = [start + k * step for k in range(1, count)]
    return tuple(map(line.knot, times if span is None else [start, *times, start + length]))
