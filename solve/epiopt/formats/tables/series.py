"""Time series, from a table with a row for each time or with the times along its header."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epiopt.formats.tables.dates import Calendar, is_date
from epiopt.formats.tables.grid import Row
from epiopt.formats.tables.labels import Labels, match
from epiopt.formats.tables.numbers import as_text, is_gap, readings
from epiopt.formats.tables.query import Query, check_sums, repeated
from epiopt.formats.tables.table import Table
from epiopt.formats.tables.times import TimeCells
from epiopt.problem.text import counted, listed, shown

MOST_TIMES = 5000
Index = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Readings:
    times: NDArray[np.float64]  # in the problem's time, strictly increasing
    values: NDArray[np.float64]  # NaN where a cell is empty or says NA
    places: tuple[str, ...]  # of each value, such as "italy.csv, line 12"
    written: tuple[str, ...] = ()  # each time as the file has it
    dated: bool = False  # whether the file has dates


class _Entry(NamedTuple):
    row: Row
    position: int  # of its value
    time: float
    written: str


def read_series(
    path: Path,
    columns: tuple[str, str] | None,
    groups: Sequence[Labels],
    calendar: Calendar,
    sheet: str | None,
    query: Query,
) -> dict[Index, Readings]:
    """A series for each member that has rows. `columns` hold the times and the values of a long table."""
    table = query.table(path, columns or (), sheet)
    if columns:
        table = table.without_totals(
            table.position(columns[0]), lambda cell: bool(readings(cell)) or is_date(cell, columns[0])
        )
    table, indices = _members(table, groups, query)
    clock = table.time_cells(columns[0]) if columns else _header_times(table, query)
    times = clock.times(calendar).tolist()
    stamps = [(time, as_text(row[k])) for time, (row, k) in zip(times, clock.cells, strict=True)]
    if columns:
        positions = [table.position(columns[1])]
        entries = [_Entry(row, positions[0], *stamp) for row, stamp in zip(table.rows, stamps, strict=True)]
    else:
        positions = [k for _, k in clock.cells]
        entries = [_Entry(row, k, *at) for row in table.rows for k, at in zip(positions, stamps, strict=True)]
    series: dict[Index, dict[float, list[_Entry]]] = defaultdict(lambda: defaultdict(list))
    for entry in entries:
        series[indices[entry.row.line]][entry.time].append(entry)
    if max(map(len, series.values())) > MOST_TIMES:
        raise table.grid.error(None, f"a time series has at most the limit of {MOST_TIMES} rows.")

    filled = [(entry.row, entry.position) for entry in entries if not is_gap(entry.row[entry.position])]
    numbers = table.grid.numbers(filled, f"column '{shown(columns[1])}'" if columns else "the series")
    values = {(row.line, k): number for (row, k), number in zip(filled, numbers, strict=True)}
    query.tell((*table.notes, *clock.notes))
    dated, found = clock.are_dates(calendar.date), {}
    for index, by_time in sorted(series.items()):
        shared = [by_time[time] for time in sorted(by_time)]
        parts = [[values.get((each.row.line, each.position), np.nan) for each in own] for own in shared]
        if query.adds:
            _check_sums(table, shared, positions, query)
        else:
            _check_repeats(table, shared, parts, positions, query)
        # A sum has no value if a part has none, and that part is the one to point at.
        blamed = [own[int(np.isnan(part).argmax())] for own, part in zip(shared, parts, strict=True)]
        found[index] = Readings(
            np.array(sorted(by_time)),
            np.array([sum(part) if query.adds else part[0] for part in parts]),
            tuple(
                table.grid.place(e.row) + ("" if columns else f", column '{shown(e.written)}'")
                for e in blamed
            ),
            tuple(entry.written for entry in blamed),
            dated,
        )
    return found


def _members(table: Table, groups: Sequence[Labels], query: Query) -> tuple[Table, dict[int, Index]]:
    """The rows that belong to a member, and that member by each one's line."""
    indices: dict[int, Index] = {row.line: () for row in table.rows}
    for column, labels in zip(query.by, groups, strict=True):
        position = table.position(column)
        blank = [row for row in table.rows if row[position] == ""]
        table = table.without(blank, f"without a label in column '{shown(column)}'")
        homes = match(table.grid, [(row, row[position]) for row in table.rows], labels, query, whole=False)
        kept = [(row, home) for row, home in zip(table.rows, homes, strict=True) if home is not None]
        indices = {row.line: (*indices[row.line], home) for row, home in kept}
        table = replace(table, rows=tuple(row for row, _ in kept))
    return table, indices


def _header_times(table: Table, query: Query) -> TimeCells:
    """From the first date in the header to the last; or, if it has none, its numbers."""
    header = table.header
    found = [k for k, cell in enumerate(header.cells) if not readings(cell) and is_date(cell)]
    found = found or [k for k, cell in enumerate(header.cells) if readings(cell)]
    if not found:
        raise table.grid.error(
            header,
            "the header has no dates. Name the column of the times with 'time', and that of the values with "
            f"'column'. There are {listed((shown(name) for name in table.columns), 12)}.",
        )
    # A heading with a digit may be a date with a slip in it, which is better refused than passed over.
    while any(map(str.isdigit, as_text(header[found[-1] + 1])[:1])):
        found.append(found[-1] + 1)
    while found[0] and any(map(str.isdigit, as_text(header[found[0] - 1])[:1])):
        found.insert(0, found[0] - 1)
    if after := [f"'{shown(as_text(cell))}'" for cell in header.cells[found[-1] + 1 :] if cell != ""]:
        query.note(f"in {table.grid.place()}, what follows the times is left out: {listed(after)}.")
    return TimeCells(table.grid, [(header, k) for k in range(found[0], found[-1] + 1)], "")


def _check_sums(table: Table, shared: list[list[_Entry]], positions: list[int], query: Query) -> None:
    sums = {tuple(entry.row.line for entry in own): [entry.row for entry in own] for own in shared}
    check_sums(table, sums.values(), set(positions))
    usual = Counter(map(len, shared)).most_common(1)[0][0]
    if uneven := [shown(own[0].written) for own in shared if len(own) != usual]:
        query.note(
            f"most sums of {table.grid.place()} have {counted(usual, 'row')}, "
            f"but not those at {listed(uneven)}."
        )


def _check_repeats(
    table: Table, shared: list[list[_Entry]], parts: list[list[float]], positions: list[int], query: Query
) -> None:
    """Rows for one time must agree, and then count once."""
    for own, part in zip(shared, parts, strict=True):
        for entry, value in zip(own[1:], part[1:], strict=True):
            if not np.array_equal(value, part[0], equal_nan=True):
                what = f"the time {shown(entry.written)}"
                raise repeated(table, own[0].row, entry.row, what, set(positions))
    copies = {entry.row.line: entry.row for own in shared for entry in own[1:]}
    query.tell(table.grid.left_out(list(copies.values()), "the same value for the same time again"))
