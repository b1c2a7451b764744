"""Named columns under a header."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epiopt.formats.tables.dates import as_datetime, is_date, parse_dates, unit_length
from epiopt.formats.tables.grid import Grid, Row, as_text, read_grids
from epiopt.formats.tables.numbers import Cell, NotANumber, readings
from epiopt.formats.text import fold
from epiopt.problem.errors import InputError, suggest
from epiopt.problem.text import shown

HEADER_WITHIN = 100  # rows from the top
_TOTAL = re.compile(r"(grand )?totals?:?|sum|all ages|gesamt|insgesamt|summe")
_SERIAL_ZERO = datetime(1899, 12, 30)  # from which spreadsheets count days


@dataclass(frozen=True)
class Table:
    grid: Grid
    header: Row
    rows: tuple[Row, ...]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def columns(self) -> list[str]:
        return [as_text(cell) for cell in self.header.cells if cell != ""]

    def find(self, name: str) -> str | None:
        """The column of that name: spelt exactly so, or else differing only in case and spacing."""
        same = [column for column in self.columns if column == name]
        same = same or [column for column in self.columns if fold(column) == fold(name)]
        if len(same) > 1:
            raise self.grid.error(self.header, f"{len(same)} columns are called '{shown(name)}'. Rename one.")
        return same[0] if same else None

    def position(self, column: str) -> int:
        found = self.find(column)
        if found is None:
            hint = suggest(column, map(shown, self.columns))
            raise self.grid.error(self.header, f"there is no column '{shown(column)}'.{hint}")
        return [as_text(cell) for cell in self.header.cells].index(found)

    def text(self, column: str) -> list[str]:
        position = self.position(column)
        return [as_text(row[position]) for row in self.rows]

    def numbers(self, column: str) -> NDArray[np.float64]:
        position = self.position(column)
        return np.array(
            self.grid.numbers([(row, position) for row in self.rows], f"column '{shown(column)}'")
        )

    def times(self, column: str, start_date: date | str | None, unit: str | None) -> NDArray[np.float64]:
        """A column of numbers as it is, or one of dates as the time since `start_date`, in `unit`."""
        if not self.has_dates(column, start_date):
            return self.numbers(column)
        position = self.position(column)
        try:
            if self.has_dates(column):
                days = parse_dates([row[position] for row in self.rows])
            else:
                days = [_SERIAL_ZERO + timedelta(days=serial) for serial in self.numbers(column)]
        except NotANumber as error:
            message = f"in column '{shown(column)}', {error.reason}"
            raise self.grid.error(self.rows[error.position], message) from None
        if not start_date:
            raise self.grid.error(
                self.rows[0],
                f"column '{shown(column)}' holds dates, so the problem must say on which date it starts, "
                f"such as date = {min(days):%Y-%m-%d} under [time].",
            )
        try:
            length = unit_length(unit)
        except InputError as error:
            raise self.grid.error(None, str(error)) from None
        return np.array([(day - as_datetime(start_date)) / length for day in days])

    def has_dates(self, column: str, start_date: date | str | None = None) -> bool:
        """Whether a column holds dates. Near `start_date`, a spreadsheet's serial numbers count as such."""
        first = self.rows[0][self.position(column)]
        if not readings(first):
            return is_date(first)
        if re.fullmatch(r"(19|20)\d{6}", as_text(first)):
            return is_date(first)
        serial = (as_datetime(start_date) - _SERIAL_ZERO).days if start_date else 0
        return serial > 20_000 and bool(np.all(abs(self.numbers(column) - serial) < 10_000))

    def without_totals(self, labels: Iterable[str] = ()) -> "Table":
        """The table without rows of totals, unless one of the labels is called so."""
        rows = [row for row in self.rows if not any(is_total(cell, labels) for cell in row.cells)]
        return replace(self, rows=tuple(rows or self.rows))


def is_total(cell: Cell, labels: Iterable[str] = ()) -> bool:
    key = fold(as_text(cell))
    return _TOTAL.fullmatch(key) is not None and key not in map(fold, labels)


def is_units(row: Row) -> bool:
    """Whether a row only gives units, such as (days) or [%]."""
    return all(re.fullmatch(r"|\(\D*\)|\[\D*\]|-|%", as_text(cell)) for cell in row.cells)


def read_table(path: str | PathLike[str], expect: Iterable[str] = (), sheet: str | None = None) -> Table:
    """Read a table. The names in `expect` help to find its header below title rows, and its sheet."""
    wanted = {fold(name) for name in expect}
    grids = sheets(Path(path), sheet)
    scores = [max(_score(row, wanted) for row in grid.rows[:HEADER_WITHIN]) for grid in grids]
    grid = only([grid for grid, score in zip(grids, scores, strict=True) if score == max(scores)])
    top = _header(grid, wanted, max(scores))
    header = grid.rows[top]
    rows = tuple(row for row in grid.rows[top + 1 :] if row.cells != header.cells)
    rows = rows[1:] if rows and is_units(rows[0]) else rows
    if not rows:
        raise grid.error(header, "there are no rows below the header.")
    for row in rows:
        # A remark beside the table is harmless; a surplus number means that the cells have shifted.
        surplus = row.cells[len(header.cells) :]
        if surplus and (readings(surplus[0]) or (grid.delimiter and surplus[0] != "")):
            hint = " If a value holds a comma, quote it or use semicolons." if grid.delimiter == "," else ""
            counts = f"{len(row.cells)} cells, but the header on line {header.line} has {len(header.cells)}"
            raise grid.error(row, f"this row has {counts}.{hint}")
    return Table(grid, header, rows)


def sheets(path: Path, sheet: str | None) -> list[Grid]:
    grids = read_grids(path)
    if sheet is None or grids[0].delimiter:
        return grids
    if named := [grid for grid in grids if fold(grid.sheet) == fold(sheet)]:
        return named
    raise InputError(f"{path}: there is no sheet '{shown(sheet)}'.{suggest(sheet, (g.sheet for g in grids))}")


def only(grids: list[Grid]) -> Grid:
    if len(grids) > 1:
        names = " or ".join(f"'{shown(grid.sheet)}'" for grid in grids[:5])
        raise InputError(
            f"{grids[0].path}: the table could be on sheet {names}. Keep one, or in a problem file add "
            f'sheet = "{shown(grids[0].sheet)}".'
        )
    return grids[0]


def _score(row: Row, wanted: set[str]) -> int:
    return len(wanted & {fold(as_text(cell)) for cell in row.cells}) if wanted else 0


def _header(grid: Grid, wanted: set[str], score: int) -> int:
    """Of the rows with the most expected names, the first that is as wide as the data."""
    width = Counter(len(row.cells) for row in reversed(grid.rows[:1000])).most_common(1)[0][0]
    top = grid.rows[:HEADER_WITHIN]
    named = [k for k, row in enumerate(top) if _score(row, wanted) == score]
    wide = [k for k in named if len(top[k].cells) >= width and top[k].filled >= width - 1]
    if score:
        return (wide or named)[0]
    # Without names to go by: the widest row above the first number, and the last of equals.
    data = next((k for k, row in enumerate(top) if k in wide and any(map(readings, row.cells))), None)
    if data:
        return max(range(data), key=lambda k: (top[k].filled, k))
    return (wide or named)[0]
