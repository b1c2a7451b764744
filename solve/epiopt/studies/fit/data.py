"""From the observations as they were given to the rows that a likelihood counts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any

import numpy as np

from epiopt.formats.tables.dates import Calendar
from epiopt.modelling.marks import Observation
from epiopt.problem.definition import Array
from epiopt.problem.errors import InputError
from epiopt.problem.text import counted, listed, number

COUNTS = ("poisson", "negbin")
MOST_ROWS = 50_000
ROUNDING = 1e-9  # of the span, by which a row may miss an end of the horizon


@dataclass(frozen=True, eq=False)
class Rows:
    """A level at `ends`; or, where there is a start, the increase from then."""

    series: Array  # the place of each one's Observation
    starts: Array  # NaN for a level
    ends: Array
    values: Array
    places: Array

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, which: Any) -> "Rows":
        return Rows(*(getattr(self, item.name)[which] for item in fields(self)))


def joined(parts: Sequence[Rows]) -> Rows:
    return Rows(*(np.concatenate([getattr(part, item.name) for part in parts]) for item in fields(Rows)))


@dataclass(frozen=True, eq=False)
class Data:
    observations: Sequence[Observation]
    used: Rows
    held_out: Rows
    skipped: list[int]  # empty cells, for each observation
    notes: list[str] = field(default_factory=list)

    def describe(self, rows: Rows, row: int) -> str:
        """The beginning of a message about a row."""
        return f"{rows.places[row]}: in '{self.observations[rows.series[row]].member.name}',"


def read_data(observations: Sequence[Observation], calendar: Calendar, end: float, until: float) -> Data:
    """Rows after `until` are held out. `end` is that of the horizon."""
    if sum(len(item.values) for item in observations) > MOST_ROWS:
        raise InputError(f"The observations have more than the limit of {MOST_ROWS:,} rows.")
    parts, skipped, notes = [], [], list[str]()
    for place, item in enumerate(observations):
        rows, gaps = _within(item, _as_given(item, place, calendar), calendar.start, end, notes)
        _check_values(item, rows[rows.ends <= until], notes)
        parts.append(rows)
        skipped.append(gaps)
    every = joined(parts)
    return Data(observations, every[every.ends <= until], every[every.ends > until], skipped, notes)


def _as_given(item: Observation, place: int, calendar: Calendar) -> Rows:
    name = item.member.name
    try:
        times = np.array([calendar.time_of(t) if isinstance(t, datetime) else t for t in item.times], float)
    except InputError:
        raise InputError(
            f"'{name}' has dates, so give the model one: epiopt.describe(m, date=...)."
        ) from None
    given = Rows(
        np.full(len(times), place),
        np.full(len(times), np.nan),
        times,
        *map(np.array, (item.values, item.places)),
    )
    rows = given[np.argsort(times, kind="stable")]
    for row in np.flatnonzero(np.diff(rows.ends) == 0)[:1]:
        raise InputError(f"{rows.places[row + 1]}: in '{name}', {rows.places[row]} has the same time.")
    for row in np.flatnonzero(np.isinf(rows.values))[:1]:
        raise InputError(f"{rows.places[row]}: in '{name}', the value is not a finite number.")
    return rows


def _within(item: Observation, rows: Rows, start: float, end: float, notes: list[str]) -> tuple[Rows, int]:
    """The rows that the horizon covers, as levels or increases; and how many of them are empty."""
    name, slack = item.member.name, ROUNDING * np.abs(rows.ends - start).max(initial=0)
    inside = (rows.ends >= start - slack) & (rows.ends <= end + slack)
    is_empty = np.isnan(rows.values)
    if outside := int(np.sum(~inside & ~is_empty)):
        notes.append(f"'{name}' has {counted(outside, 'row')} outside the horizon, which the fit leaves out.")
    starts, values, kept = rows.starts, rows.values, inside & ~is_empty
    if item.measures == "increase":
        widths = np.diff(rows.ends)
        starts = np.maximum(rows.ends - np.append(widths[:1] if len(widths) else np.inf, widths), start)
        for row in np.flatnonzero(kept & (rows.ends <= start + slack)):
            notes.append(
                f"{rows.places[row]} counts what came before the horizon, so '{name}' leaves it out."
            )
            kept[row] = False
        if len(long := rows.places[1:][kept[1:] & (widths > 1.5 * np.median(widths if len(widths) else 0))]):
            notes.append(
                f"In '{name}', {listed(long, 3)} follows a gap, and is taken as the increase over all of it. "
                "If reports are missing instead, add rows with empty cells."
            )
    elif item.measures == "cumulative":
        # The first total holds all that came before the data, so it only serves as the base of the second.
        known = np.flatnonzero(kept)
        starts, values = starts.copy(), values.copy()
        starts[known[1:]], values[known[1:]] = (
            np.maximum(rows.ends[known[:-1]], start),
            np.diff(values[known]),
        )
        kept[known[:1]] = False
    within = Rows(rows.series, starts, np.clip(rows.ends, start, end), values, rows.places)
    return within[kept], int(np.sum(inside & is_empty))


def _check_values(item: Observation, rows: Rows, notes: list[str]) -> None:
    name, is_total = item.member.name, item.measures == "cumulative"
    remedy = "Correct it, leave the cell empty, or use normal noise."
    if item.noise in COUNTS:
        for row in np.flatnonzero(rows.values < 0)[:1]:
            value = rows.values[row]
            fault = f"the total falls by {number(-value)}" if is_total else f"the count is {number(value)}"
            raise InputError(
                f"{rows.places[row]}: in '{name}', {fault}, but a count cannot be negative. {remedy}"
            )
        if len(broken := rows.places[np.abs(rows.values - np.round(rows.values)) > 1e-6]):
            notes.append(
                f"'{name}' is fitted as counts, but {broken[0]} is no whole number. For rates or averages "
                f"the intervals of {item.noise} noise are not right; use lognormal noise."
            )
    elif item.noise == "lognormal":
        for row in np.flatnonzero(rows.values <= 0)[:1]:
            fault = f"the {'increase' if is_total else 'value'} is {number(rows.values[row])}"
            raise InputError(
                f"{rows.places[row]}: in '{name}', {fault}, but lognormal noise is never zero or negative. "
                "Leave the cell empty, or use negbin noise for counts."
            )
