"""Controls in levels, their triggers, and constraints that only a share of the draws must keep."""

import math
from dataclasses import replace
from typing import Any

import casadi as ca

from epiopt.modelling.edits import as_rule
from epiopt.modelling.internals import as_initializer
from epiopt.modelling.marks import InLevels, Trigger
from epiopt.modelling.naming import label
from epiopt.problem.errors import InputError
from epiopt.problem.levels import MOST_LEVELS, NO_LEVEL, SAME, Levels
from epiopt.problem.text import listed, number, shortened
from epiopt.reading.scope import ModelScope
from epiopt.reading.variables import Variable


def read_levels(scope: ModelScope, variable: Variable) -> Variable:
    """With its levels, if it has any, and with bounds that reach no further than they do."""
    component, name = variable.track.component, variable.name
    mark = next((mark for mark in scope.marks.levels if mark.control is component), None)
    rule = next((mark for mark in scope.marks.triggers if mark.control is component), None)
    if variable.pinned or not (mark or rule or variable.domain):
        return variable
    if not any(hold.control is component for hold in scope.marks.holds):
        if mark is None and variable.domain:
            raise InputError(
                f"'{component.name}' has the domain {variable.domain}, which only a control that is held in "
                f"steps may have. Add epiopt.hold(m.{component.name}, step), or give it bounds instead.",
                about=name,
            )
        raise InputError(f"'{name}' has levels, so it needs a step: how often they may change.", about=name)
    mark = mark or InLevels(component)
    found = _rules(scope, variable, mark, _values(scope, variable, mark))
    watched = None
    if rule is not None:
        watched = scope.running(variable.track.rule(as_initializer(rule.rule)))
        words = rule.words or shortened(str(watched), 60)
        found = _thresholds(scope, name, rule, replace(found, trigger=words))
    lower = _tighter(scope, variable.lower, found.values[0], 1)
    upper = _tighter(scope, variable.upper, found.values[-1], -1)
    return replace(variable, lower=lower, upper=upper, levels=found, trigger=watched)


def _number(scope: ModelScope, given: Any, what: str, name: str) -> float:
    value = scope.symbols.value(scope.constant(given, f"{what} of '{name}'", of=name))
    if not math.isfinite(value):
        raise InputError(f"{what.capitalize()} of '{name}' must be a finite number, not {value}.", about=name)
    return value


def _steady(scope: ModelScope, bound: ca.SX) -> float:
    """NaN if it moves with time."""
    return scope.symbols.value(bound) if scope.symbols.kinds(bound) <= {"parameter"} else math.nan


def _tighter(scope: ModelScope, bound: ca.SX, level: float, sign: int) -> ca.SX:
    if sign * (_steady(scope, bound) - level) <= 0 and bound.is_constant():
        return ca.SX(level)
    return (ca.fmax if sign > 0 else ca.fmin)(bound, level)


def _values(scope: ModelScope, variable: Variable, mark: InLevels) -> Levels:
    name, (low, high) = variable.name, (_steady(scope, side) for side in (variable.lower, variable.upper))
    given = _domain(variable, low, high) if mark.values is None else mark.values
    if not 2 <= len(given) <= MOST_LEVELS:
        raise InputError(f"'{name}' needs from 2 to {MOST_LEVELS} levels, not {len(given)}.", about=name)
    values = [_number(scope, x, "a level", name) for x in (given.values() if type(given) is dict else given)]
    names = list(map(str, given)) if type(given) is dict else [number(value, 10) for value in values]
    values, names = map(list, zip(*sorted(zip(values, names, strict=True)), strict=True))
    hair = SAME * max(map(abs, values))
    for k in range(1, len(values)):
        if values[k] - values[k - 1] <= 2 * hair:
            raise InputError(f"Two levels of '{name}' have the same value, {values[k]:g}.", about=name)
    beyond = [own for own, x in zip(names, values, strict=True) if x < low - hair or x > high + hair]
    if len(beyond) == len(values):
        raise InputError(f"No level of '{name}' lies within its bounds, {low:g} to {high:g}.", about=name)
    if beyond:
        scope.note(f"The bounds of '{name}', {low:g} to {high:g}, rule out its level {listed(beyond)}.")
    return Levels(tuple(names), tuple(values))


def _domain(variable: Variable, low: float, high: float) -> list[Any]:
    name, domain = variable.name, variable.domain
    if domain is None:
        raise InputError(f"'{name}' needs its levels: a list of values, or a table by name.", about=name)
    if domain.isfinite() and len(domain) <= MOST_LEVELS:
        return [value for value in domain if not (value < low or value > high)]
    if not high - low < MOST_LEVELS:
        raise InputError(
            f"'{name}' has the domain {domain}, so it needs constant bounds that leave it at most "
            f"{MOST_LEVELS} values. Otherwise make it continuous, or list them with epiopt.levels().",
            about=name,
        )
    return [value for value in range(math.ceil(low), math.floor(high) + 1) if value in domain]


def _rules(scope: ModelScope, variable: Variable, mark: InLevels, levels: Levels) -> Levels:
    name = variable.name
    if mark.least_duration is not None:
        if (least := _number(scope, mark.least_duration, "the least duration", name)) < 0:
            raise InputError(f"The least duration of '{name}' is negative: {least:g}.", about=name)
        levels = replace(levels, least_duration=least)
    if mark.most_changes is not None:
        if (most := _number(scope, mark.most_changes, "the number of changes", name)) < 0 or most % 1:
            raise InputError(
                f"The most changes of '{name}' must be a whole number, 0 or more, not {most:g}.", about=name
            )
        levels = replace(levels, most_changes=most)
    first = as_rule(mark.initial)(variable.track.component.parent_block(), *variable.track.rest)
    if first is None:
        return levels
    if isinstance(first, str):
        place = levels.names.index(first) if first in levels.names else NO_LEVEL
    else:
        place = int(levels.place(first := _number(scope, first, "the initial level", name)))
    if place == NO_LEVEL:
        raise InputError(
            f"The initial level of '{name}' is {first!r}, but its levels are {listed(levels.names, 12)}.",
            about=name,
        )
    return replace(levels, before=levels.values[place])


def _thresholds(scope: ModelScope, name: str, mark: Trigger, levels: Levels) -> Levels:
    on, off = (
        None if given is None else tuple(_number(scope, value, "a threshold", name) for value in given)
        for given in (mark.on, mark.off)
    )
    for word, given in (("on", on), ("off", off)):
        if given is not None and len(given) != len(levels.names) - 1:
            raise InputError(
                f"'{name}' needs one '{word}' for each level but its lowest, so for "
                f"{listed(levels.names[1:])}, but has {len(given)}.",
                about=name,
            )
    for level, starts, ends in zip(levels.names[1:], on or (), off or (), strict=False):
        if ends > starts:
            raise InputError(
                f"The level {level} of '{name}' is off at {ends:g}, which is above its on, {starts:g}.",
                about=name,
            )
    return replace(levels, on=on, off=off)


def read_chances(scope: ModelScope) -> dict[str, float]:
    """By the name of the whole Constraint. A later mark replaces an earlier one."""
    found = {}
    for mark in (mark for mark in scope.marks.chances if mark.constraint.active):
        name = label(mark.constraint)
        found[name] = share = _number(scope, mark.probability, "the probability", name)
        if not 0 < share <= 1:
            hint = f" For {share:g}%, write {share / 100:g}." if 1 < share <= 100 else ""
            raise InputError(
                f"The probability of '{name}' must be above 0 and at most 1, not {share:g}.{hint}", about=name
            )
    return {name: share for name, share in found.items() if share < 1}
