"""Named columns under a header."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date
from itertools import islice
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epiopt.formats.tables.dates import Calendar, as_datetime
from epiopt.formats.tables.files import only, sheets
from epiopt.formats.tables.grid import Grid, Row
from epiopt.formats.tables.numbers import Cell, as_text, readings
from epiopt.formats.tables.times import TimeCells
from epiopt.formats.text import fold
from epiopt.problem.errors import suggest
from epiopt.problem.text import shown

HEADER_WITHIN = 100  # rows from the top
_TOTAL = re.compile(r"(grand )?totals?:?|totale|sum|all ages|gesamt|insgesamt|summe")


@dataclass(frozen=True)
class Table:
    grid: Grid
    header: Row
    rows: tuple[Row, ...]
    notes: tuple[str, ...] = ()  # on rows of the file that could be data, and are not among `rows`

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

    def time_cells(self, column: str) -> TimeCells:
        position = self.position(column)
        return TimeCells(self.grid, [(row, position) for row in self.rows], as_text(self.header[position]))

    def times(self, column: str, start_date: date | str | None, unit: str | None) -> NDArray[np.float64]:
        """A column of numbers as it is, or one of dates as the time since `start_date`, in `unit`."""
        day = as_datetime(start_date) if start_date else None
        return self.time_cells(column).times(Calendar(0.0, day, unit or ""))

    def has_dates(self, column: str, start_date: date | str | None = None) -> bool:
        """Whether a column holds dates. Near `start_date`, a spreadsheet's serial numbers count as such."""
        return self.time_cells(column).are_dates(as_datetime(start_date) if start_date else None)

    def without(self, rows: Iterable[Row], reason: str) -> "Table":
        """The table without some rows, and with a note that names them."""
        gone = {row.line: row for row in rows}
        kept = tuple(row for row in self.rows if row.line not in gone)
        if not kept:
            raise self.grid.error(self.rows[0], f"no row is left, as each is {reason}.")
        return replace(self, rows=kept, notes=self.notes + self.grid.left_out(list(gone.values()), reason))

    def without_totals(self, position: int, is_key: Callable[[Cell], bool]) -> "Table":
        """Without the rows that say Total, and have no time or label of their own at that position."""
        others = {cell for cell in {row[position] for row in self.rows} if not is_key(cell)}
        totals = [row for row in self.rows if row[position] in others and any(map(is_total, row.cells))]
        return self.without(totals, "a total")


def is_total(cell: Cell, labels: Iterable[str] = ()) -> bool:
    key = fold(as_text(cell))
    return _TOTAL.fullmatch(key) is not None and key not in map(fold, labels)


def is_units(row: Row) -> bool:
    """Whether a row only gives units, such as (days) or [%]."""
    return all(re.fullmatch(r"|\(\D*\)|\[\D*\]|-|%", as_text(cell)) for cell in row.cells)


def read_table(path: str | PathLike[str], expect: Iterable[str] = (), sheet: str | None = None) -> Table:
    """Read a table. The names in `expect` help to find its header below title rows, and its sheet."""
    wanted = {fold(name) for name in expect}
    grids = [_with_commented_header(grid, wanted) for grid in sheets(Path(path), sheet)]
    scores = [_scores(grid.rows, wanted) for grid in grids]
    best = max(map(max, scores))
    grid = only([grid for grid, own in zip(grids, scores, strict=True) if max(own) == best])
    top = _header(grid, next(own for own in scores if max(own) == best))
    header = grid.rows[top]
    rows = tuple(row for row in grid.rows[top + 1 :] if row.cells != header.cells)
    rows = rows[1:] if rows and is_units(rows[0]) else rows
    if not rows:  # then #1, #2 and so on are the rows' numbers
        rows = tuple(
            row for row in grid.comments if re.fullmatch(r"#\d+", as_text(row[0])) and row.filled > 1
        )
        grid = replace(grid, comments=())
    if not rows:
        raise grid.error(header, "there are no rows below the header.")
    notes = grid.notes(header, len(rows[0].cells))
    if _has_row_names(grid, header, rows):
        header = replace(header, cells=("", *header.cells))
        notes += (
            f"the header of {grid.place()} is one cell short, so each row's first is read as its name.",
        )
    for row in rows:
        # A remark beside the table is harmless; a surplus number means that the cells have shifted.
        surplus = row.cells[len(header.cells) :]
        if surplus and (readings(surplus[0]) or (grid.delimiter and surplus[0] != "")):
            hint = " If a value holds a comma, quote it or use semicolons." if grid.delimiter == "," else ""
            counts = f"{len(row.cells)} cells, but the header on line {header.line} has {len(header.cells)}"
            raise grid.error(row, f"this row has {counts}.{hint}")
    return Table(grid, header, rows, notes)


def _with_commented_header(grid: Grid, wanted: set[str]) -> Grid:
    """If no row has any of the names, a comment above the data may be the header."""
    above = [row for row in grid.comments if row.line < grid.rows[-1].line][:HEADER_WITHIN]
    if not above or any(_scores(grid.rows, wanted)):
        return grid
    scores = _scores([*above, *(row.uncommented for row in above)], wanted, 2 * HEADER_WITHIN)
    if not any(scores):
        return grid
    comment = above[scores.index(max(scores)) % len(above)]
    return grid.with_header(comment if fold(as_text(comment[0])) in wanted else comment.uncommented)


def _scores(rows: Iterable[Row], wanted: set[str], most: int = HEADER_WITHIN) -> list[int]:
    """How many of the names each of the first rows has."""
    top = [set(row.cells) for row in islice(rows, most)]
    names = {cell: fold(as_text(cell)) for cell in set().union(*top)}
    return [len(wanted & {names[cell] for cell in cells}) for cells in top]


def _header(grid: Grid, scores: list[int]) -> int:
    """Of the rows with the most expected names, the first that is as wide as the data."""
    width = Counter(len(row.cells) for row in reversed(grid.rows[:1000])).most_common(1)[0][0]
    top = grid.rows[:HEADER_WITHIN]
    named = [k for k, score in enumerate(scores) if score == max(scores)]
    wide = [k for k in named if len(top[k].cells) >= width and top[k].filled >= width - 1]
    if max(scores):
        return (wide or named)[0]
    # Without names to go by: the widest row above the first number, and the last of equals.
    data = next((k for k in wide if top[k].has_numbers), None)
    if data:
        return max(range(data), key=lambda k: (top[k].filled, k))
    return (wide or named)[0]


def _has_row_names(grid: Grid, header: Row, rows: tuple[Row, ...]) -> bool:
    """Whether this is R's write.table, whose rows start with a name that has no cell in the header."""
    if header[0] == "" or any(len(row.cells) != len(header.cells) + 1 for row in rows):
        return False
    quoted = all(row.quoted for row in rows)
    counted = all(as_text(row[0]) == str(k) for k, row in enumerate(rows, start=1))
    if grid.delimiter == "," and "." not in grid.marks:  # a decimal comma also makes one cell more
        return quoted and counted
    return quoted or counted
