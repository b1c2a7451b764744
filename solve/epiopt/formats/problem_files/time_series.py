"""A parameter that follows a table through time."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from epiopt import modelling
from epiopt.formats.expressions.terms import Axes, Index, Point, Term, element_name, indices
from epiopt.formats.problem_files.data import read_series
from epiopt.formats.problem_files.document import Item
from epiopt.formats.problem_files.scope import Scope
from epiopt.formats.tables import Readings
from epiopt.formats.tables.dates import Calendar
from epiopt.formats.text import fold
from epiopt.problem.errors import suggest
from epiopt.problem.text import listed, shown

_INTERPOLATIONS = ("linear", "step")


def is_series(item: Item) -> bool:
    over = item.get("over") if isinstance(item.value, dict) else None
    return over is not None and (
        over.value == "time" or (isinstance(over.value, list) and "time" in over.plain())
    )


def series(scope: Scope, name: str, item: Item) -> Term:
    how = fold(entry.text()) if (entry := item.get("interpolate")) else "linear"
    if how not in _INTERPOLATIONS:
        raise item.value["interpolate"].error(f"unknown way '{shown(how)}'.{suggest(how, _INTERPOLATIONS)}")
    axes = _groups(scope, item.value["over"])
    found, curves = read_series(scope, item, axes), {}
    for index in indices(axes):
        member = element_name(name, axes, index)
        if index not in found:
            raise item.error(f"{item.value['file'].file().name} has no rows for {member}.")
        own = found[index]
        known = ~np.isnan(own.values)
        if not known.any():
            raise item.error(f"{own.places[0]}: a value is missing, as is every other of {member}.")
        curve = modelling.series(own.times[known].tolist(), own.values[known].tolist(), how)
        curves[index] = replace(curve, name=member)
    scope.coverage.append(partial(_check, scope, item, list(found.values()), how))

    def element(point: Point, index: Index) -> Any:
        return curves[index](point.t)

    return Term(element, axes, frozenset({"time", "data"}))


def _groups(scope: Scope, over: Item) -> Axes:
    groups = [part for part in over.value if part.value != "time"] if isinstance(over.value, list) else []
    return scope.axes(over.holding(groups)) if groups else ()


def _check(scope: Scope, item: Item, found: list[Readings], how: str) -> None:
    """Once the horizon is known: that the data cover it, without a gap."""
    notes: list[str] = []
    for own in found:
        start = _start(scope, own)
        gaps = _gaps_outside(scope, item, own, start, how)
        _check_coverage(scope, item, own, start, how)
        if start > scope.start:
            first = shown(own.written[int(np.searchsorted(own.times, start))])
            notes.append(
                f"the first value of {item.name}, at {first}, is held back to the start of that day."
            )
        if gaps:
            notes.append(f"{item.name} has no value outside the horizon at {listed(map(shown, gaps), 4)}.")
        if scope.infinite:
            notes.append(
                f"the horizon is infinite, so {item.name} keeps its last value after time {own.times[-1]:g}."
            )
    for note in list(dict.fromkeys(notes))[:5]:
        scope.note(item, note)


def _start(scope: Scope, own: Readings) -> float:
    """From when values are needed. A daily report that is stamped 17:00 speaks for its morning too."""
    first, *later = own.times[~np.isnan(own.values)].tolist()
    if own.dated and scope.date and first > scope.start:
        calendar = Calendar.of(scope)
        is_first_day = calendar.day_of(first).date() == scope.date.date()
        if is_first_day and (not later or calendar.day_of(later[0]).date() > scope.date.date()):
            return float(first)
    return scope.start


def _gaps_outside(scope: Scope, item: Item, own: Readings, start: float, how: str) -> list[str]:
    """The times that have no value. One that matters to the horizon is refused."""
    if how == "step":
        matters = (own.times < scope.latest) & (np.append(own.times[1:], math.inf) > start)
    else:
        matters = (start <= own.times) & (own.times <= scope.latest)
    gaps = np.flatnonzero(np.isnan(own.values))
    for k in gaps[matters[gaps]]:
        raise item.error(
            f"{own.places[k]}: a value is missing at {shown(own.written[k])}, within {scope.horizon}. "
            "Fill it in, or remove the row."
        )
    return [own.written[k] for k in gaps]


def _check_coverage(scope: Scope, item: Item, own: Readings, start: float, how: str) -> None:
    known = np.flatnonzero(~np.isnan(own.values))
    first, last = own.times[known[0]], own.times[known[-1]]
    span = f"from {shown(own.written[known[0]])} to {shown(own.written[known[-1]])}"
    span += f" (times {first:g} to {last:g})" if own.dated else ""
    if how == "step" and len(own.times) > 1:
        # The last step lasts as long as the one before it, as a week's figure does.
        last = np.append(own.times, 2 * own.times[-1] - own.times[-2])[known[-1] + 1]
    slack = 1e-9 * max(1.0, abs(last))
    if first > start + slack or (last < scope.latest - slack and not scope.infinite):
        unbounded = scope.latest == math.inf and not scope.infinite
        hint = "Give the end time a max." if unbounded else "Add rows, or change [time]."
        raise item.error(f"the data run {span}, which does not cover {scope.horizon}. {hint}")
