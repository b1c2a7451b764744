"""Read what the Vars themselves say: bounds, domains, fixed values and first guesses."""

import math
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
from pyomo.core.base.initializer import IndexedCallInitializer

from epiopt.errors import InputError
from epiopt.problem import Constraint
from epiopt.reading.branches import Parts, blend
from epiopt.reading.components import Track, name_of
from epiopt.reading.constraints import fingerprint, special_points
from epiopt.reading.scope import Scope, blaming, fixed_value
from epiopt.reading.symbols import KNOWN, as_sx, same
from epiopt.reading.timeline import Point
from epiopt.reading.tracing import tracing

SIDES = {"min": -math.inf, "max": math.inf}


@dataclass(eq=False)
class Variable:
    """A Var over time, before its role is known."""

    track: Track
    symbol: ca.SX
    lower: ca.SX
    upper: ca.SX
    guess: float | None
    pinned: bool = False  # fixed at all times
    conditions: list[Constraint] = field(default_factory=list)  # at single points

    @property
    def name(self) -> str:
        return self.track.name

    @property
    def is_bounded(self) -> bool:
        return bool(self.bounds())

    def bounds(self) -> list[Constraint]:
        found = []
        for side, relation, limit in (("min", ">=", self.lower), ("max", "<=", self.upper)):
            if not same(limit, SIDES[side]):
                found.append(Constraint(f"{self.name}.{side}", self.symbol, relation, limit, origin="bound"))  # type: ignore[arg-type]
        return found


def _split(bounds: Any) -> Parts:
    return {side: SIDES[side] if bound is None else bound for side, bound in zip(SIDES, bounds, strict=True)}


def _domain(data: Any) -> dict[str, float]:
    if not data.is_continuous():
        raise InputError(
            f"'{data.parent_component().name}' has the domain {data.domain}, but IPOPT needs continuous "
            "variables. Give it bounds instead; an on-off control often comes out at its bounds anyway."
        )
    return {side: float(limit) for side, limit in _split(data.domain.bounds()).items()}


def _within(scope: Scope, bound: Any, side: str, limit: float) -> ca.SX:
    """The tighter of a bound and the domain's."""
    bound = as_sx(bound)
    if math.isinf(limit):
        return bound
    tighter = max if side == "min" else min
    if scope.symbols.kinds(bound) <= {"parameter"}:
        value = scope.symbols.value(bound)
        return bound if tighter(value, limit) == value else ca.SX(limit)
    return (ca.fmax if side == "min" else ca.fmin)(bound, limit)


def guess_of(data: Any) -> float | None:
    return float(data.value) if data.value is not None and math.isfinite(data.value) else None


def require_order(scope: Scope, name: str, lower: ca.SX, upper: ca.SX) -> None:
    if scope.symbols.kinds(lower) | scope.symbols.kinds(upper) <= {"parameter"}:
        low, high = scope.symbols.value(lower), scope.symbols.value(upper)
        if not low <= high:
            raise InputError(
                f"The bounds of '{name}' leave no room: its least is {low:g} and its most {high:g}."
            )


def constant_bounds(scope: Scope, data: Any) -> tuple[ca.SX, ca.SX]:
    """The bounds of a Var without time."""
    name, domain = name_of(data), _domain(data)
    lower, upper = (
        _within(scope, scope.constant(bound, f"the bounds of '{name}'"), side, domain[side])
        for side, bound in _split((data._lb, data._ub)).items()
    )
    require_order(scope, name, lower, upper)
    return lower, upper


def read_variable(scope: Scope, track: Track, is_state: bool) -> Variable:
    times, symbol = scope.inventory.times, scope.variables[track]
    stored = track.stored(scope.inventory.points)
    domains = [_domain(data) for data in stored.values()] or [SIDES]
    if any(domain != domains[0] for domain in domains):
        raise InputError(f"The domain of '{track.name}' changes over time. Use a bounds rule for that.")
    with blaming(f"the bounds of '{track.name}'"):
        bounds, at_points = _bounds(scope, track, stored)
    bounds = {side: _within(scope, bounds[side], side, domains[0][side]) for side in SIDES}
    for mark in scope.marks.bounds:
        if mark.variable is track.component:
            bounds[mark.side] = scope.running(track.rule(IndexedCallInitializer(mark.rule)))
    lower, upper = bounds.values()
    if (scope.symbols.kinds(lower) | scope.symbols.kinds(upper)) - KNOWN:
        raise InputError(f"The bounds of '{track.name}' use a variable. State them as a Constraint.")
    require_order(scope, track.name, lower, upper)
    guesses = [guess_of(data) for data in stored.values() if not data.fixed]
    variable = Variable(track, symbol, lower, upper, next((x for x in guesses if x is not None), None))

    fixed = {time: fixed_value(data) for time, data in stored.items() if data.fixed}
    if len(fixed) == len(times) and not is_state:
        if len(set(fixed.values())) > 1:
            raise InputError(
                f"'{track.name}' is fixed at different values, with nothing said of the times between. "
                "Use a Constraint with a rule, or epiopt.series(times, values)."
            )
        variable.lower = variable.upper = ca.SX(fixed[times.first()])
        variable.pinned = True
        scope.note(f"'{track.name}' is fixed at every point of '{times.name}', so it was fixed at all times.")
        return variable
    for time, value in fixed.items():
        snapshot = scope.snapshot(symbol, scope.timeline.point_of(time), track)
        variable.conditions.append(Constraint(f"{track.name}({time:g})", snapshot, "==", as_sx(value)))
    for (time, point), limits in at_points.items():
        name, snapshot = f"{track.name}({time:g})", scope.snapshot(symbol, point, track)
        if len(limits) == 2 and same(limits["min"], limits["max"]):
            variable.conditions.append(Constraint(name, snapshot, "==", limits["min"]))
            continue
        for side, limit in limits.items():
            if not same(limit, SIDES[side]):
                variable.conditions.append(
                    Constraint(f"{name}.{side}", snapshot, ">=" if side == "min" else "<=", limit)
                )
    return variable


def _bounds(
    scope: Scope, track: Track, stored: dict[float, Any]
) -> tuple[dict[str, Any], dict[tuple[float, Point], dict[str, ca.SX]]]:
    """The bounds over all time, and those that hold at single points."""
    initializer, line = track.component._rule_bounds, scope.timeline
    at_points: dict[tuple[float, Point], dict[str, ca.SX]] = {}
    bounds: dict[str, Any] = dict(SIDES)
    declared: dict[float, Parts] = dict.fromkeys(stored, SIDES)
    by_value = False
    if initializer is not None and not initializer.contains_indices():
        rule = track.rule(initializer)
        reading = scope.read(rule, _split)
        bounds = {side: blend(reading.branches, side)[0] for side in SIDES}
        for time, point, parts in special_points(scope, reading, _split):
            at_points[time, point] = {
                side: line.freeze(as_sx(scope.translate(parts[side])), point) for side in SIDES
            }
        with tracing(valued=[], decide=None) as tracer:
            declared = {time: _split(rule.call(time)) for time in stored}
        by_value = bool(tracer.valued)
    for side in SIDES:
        held = {time: {side: _split((data._lb, data._ub))[side]} for time, data in stored.items()}
        edited = [
            t for t in held if fingerprint(scope, held[t]) != fingerprint(scope, {side: declared[t][side]})
        ]
        limits = [as_sx(scope.translate(held[time][side])) for time in edited]
        if edited and by_value:
            raise InputError("their rule takes a Param by value that has changed since. Leave out value().")
        if len(edited) < len(scope.inventory.times):
            for time, limit in zip(edited, limits, strict=True):
                at_points.setdefault((time, line.point_of(time)), {})[side] = limit
        elif all(same(limit, limits[0]) for limit in limits):
            bounds[side] = limits[0]
        elif len(edited) == 2 and getattr(track.component, "_derivative", None):
            for time, limit in zip(edited, limits, strict=True):
                at_points.setdefault((time, line.point_of(time)), {})[side] = limit
        else:
            raise InputError(
                "they were set point by point, and say nothing of the times between. Use a bounds rule."
            )
    return bounds, at_points
