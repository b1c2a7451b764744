"""A file as rows of cells, before anything is known about headers or numbers."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path

from epiopt.formats.tables.numbers import Cell, NotANumber, as_text, marks_of, parse_numbers, readings
from epiopt.problem.errors import InputError
from epiopt.problem.text import listed, shown

MOST_MEGABYTES = 20
MOST_CELLS = 2_000_000
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])$")
_FOOTNOTE = re.compile(r"(?i)\*|©|(data )?(sources?|notes?|quellen?|generated|exported|end of)\b")


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[Cell, ...]  # without trailing blanks
    quoted: bool = False  # whether its line starts with a quotation mark

    def __getitem__(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def has_numbers(self) -> bool:
        return any(map(readings, self.cells))

    @property
    def uncommented(self) -> "Row":
        return replace(self, cells=(as_text(self[0]).lstrip("# "), *self.cells[1:]))


@dataclass(frozen=True)
class Grid:
    path: Path
    rows: tuple[Row, ...]  # without blank rows, comments and footnotes
    delimiter: str  # empty for a workbook
    sheet: str = ""
    comments: tuple[Row, ...] = ()
    footnotes: tuple[Row, ...] = ()
    epoch: datetime = datetime(1899, 12, 30)  # from which a spreadsheet counts days

    def lines(self, rows: Sequence[Row]) -> str:
        """Such as "lines 3 and 4"."""
        word = ("row" if self.sheet else "line") + ("s" if len(rows) > 1 else "")
        return f"{word} {listed(str(row.line) for row in rows)}"

    def place(self, *rows: Row, whole_path: bool = False) -> str:
        sheet = f", sheet '{shown(self.sheet)}'" if self.sheet else ""
        return (
            f"{self.path if whole_path else self.path.name}{sheet}{f', {self.lines(rows)}' if rows else ''}"
        )

    def error(self, row: Row | None, message: str) -> InputError:
        return InputError(f"{self.place(*filter(None, [row]), whole_path=True)}: {message}")

    def left_out(self, rows: Sequence[Row], reason: str) -> tuple[str, ...]:
        """The note that names rows which are not used, if there are any."""
        if not rows:
            return ()
        return (f"{self.place(*rows)} {'are' if rows[1:] else 'is'} left out, as {reason}.",)

    def notes(self, first: Row, width: int) -> tuple[str, ...]:
        """On what could be data, and is no part of the table of that width which begins at `first`."""
        titles = [row for row in self.rows if row.line < first.line and row.has_numbers]
        struck = [row for row in self.comments if len(row.cells) == width and row.uncommented.has_numbers]
        return (
            *self.left_out(titles, "text above the table"),
            *self.left_out([row for row in struck if row.line > first.line], "commented out"),
            *self.left_out(self.footnotes, "text below the table"),
        )

    def with_header(self, comment: Row) -> "Grid":
        """The grid with a comment as one of its rows: a header that starts with '#', as NumPy writes it."""
        if self.delimiter == " " and comment[0] == "":
            comment = replace(comment, cells=comment.cells[1:])
        return replace(self, rows=tuple(sorted([comment, *self.rows], key=lambda row: row.line)))

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that the file proves."""
        return marks_of(cell for row in self.rows for cell in row.cells)

    def numbers(self, cells: Sequence[tuple[Row, int]], what: str) -> list[float]:
        """The cells as numbers, all read with one decimal mark."""
        try:
            return parse_numbers([row[column] for row, column in cells], self.delimiter, lambda: self.marks)
        except NotANumber as error:
            raise self.error(cells[error.position][0], f"in {what}, {error.reason}") from None


def filled(grid: Grid, lines: Iterable[tuple[int, list[Cell], bool]]) -> Grid:
    """An empty grid with these rows, each given by its line, its cells and whether it is quoted."""
    rows: list[Row] = []
    comments: list[Row] = []
    footnotes: list[Row] = []
    count = 0
    for line, cells, quoted in lines:
        count += len(cells) or 1
        if count > MOST_CELLS:
            raise InputError(f"{grid.path}: the table has more than the limit of {MOST_CELLS:,} cells.")
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            row = Row(line, tuple(cells), quoted)
            (comments if _is_comment(row) else rows).append(row)
    while len(rows) > 1 and _is_footnote(rows[-1], rows[-2]):
        footnotes.append(rows.pop())
    if margin := min(map(_indent, rows), default=0):
        rows = [replace(row, cells=row.cells[margin:]) for row in rows]
        comments = [replace(row, cells=row.cells[min(margin, _indent(row)) :]) for row in comments]
    return replace(grid, rows=tuple(rows), comments=tuple(comments), footnotes=tuple(footnotes[::-1]))


def _indent(row: Row) -> int:
    return next(k for k, cell in enumerate(row.cells) if cell != "")


def _is_comment(row: Row) -> bool:
    first = as_text(row[_indent(row)])
    return first.startswith(("#", "```")) and not _SPREADSHEET_ERROR.match(first)


def _is_footnote(row: Row, above: Row) -> bool:
    """Only what is plainly prose: a last row that merely lacks its value must be reported, not dropped."""
    first, *rest = (cell for cell in row.cells if cell != "")
    if not isinstance(first, str):
        return False
    if _FOOTNOTE.match(first):
        return ":" in first or not any(map(readings, rest))
    return not rest and len(first.split()) > 4 and row.line > above.line + 1
