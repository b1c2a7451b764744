"""A file as rows of cells, before anything is known about headers or numbers."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from epiopt.formats.tables.numbers import Ambiguous, Cell, NotANumber, marks_of, parse_numbers
from epiopt.formats.text import INVISIBLE, decode, read_bytes
from epiopt.problem.errors import InputError
from epiopt.problem.text import shown
from epiopt.problem.threads import muted

MOST_MEGABYTES = 20
MOST_CELLS = 2_000_000
_NOTE = re.compile(r"(?i)#|\*|©|(data )?(sources?|notes?|quellen?|generated|exported|end of)\b")


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[Cell, ...]  # without trailing blanks

    def __getitem__(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return sum(cell != "" for cell in self.cells)


@dataclass(frozen=True)
class Grid:
    path: Path
    rows: tuple[Row, ...]  # without blank rows, comments and footnotes
    delimiter: str  # empty for a workbook
    sheet: str = ""

    def error(self, row: Row | None, message: str) -> InputError:
        sheet = f", sheet '{shown(self.sheet)}'" if self.sheet else ""
        line = f", {'row' if self.sheet else 'line'} {row.line}" if row else ""
        return InputError(f"{self.path}{sheet}{line}: {message}")

    @cached_property
    def _marks(self) -> set[str]:
        return marks_of(cell for row in self.rows for cell in row.cells)

    def numbers(self, cells: list[tuple[Row, int]], what: str) -> list[float]:
        """The cells as numbers, all read with one decimal mark."""
        try:
            return parse_numbers([row[column] for row, column in cells], self.delimiter, lambda: self._marks)
        except (Ambiguous, NotANumber) as error:
            raise self.error(cells[error.position][0], f"in {what}, {error.reason}") from None


def as_text(cell: Cell) -> str:
    if isinstance(cell, datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def read_grids(path: Path) -> list[Grid]:
    """One grid for a text file, and one for each visible sheet with content in a workbook."""
    data = read_bytes(path, MOST_MEGABYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: old or encrypted Excel files cannot be read. Save it as .xlsx or .csv.")
    grids = (
        _workbook(path, data) if data.startswith(b"PK\x03\x04") else [_delimited(path, decode(data, path))]
    )
    if not any(grid.rows for grid in grids):
        raise InputError(f"{path}: the file is empty.")
    return [grid for grid in grids if grid.rows]


def _delimited(path: Path, text: str) -> Grid:
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(text)
    text = re.sub(r"(?m)^# .*", "", text) if re.search(r'(?m)^# .*"', text) else text
    reader = _reader(text, delimiter)

    def numbered() -> Iterator[tuple[int, list[str]]]:
        line = 1
        for cells in reader:
            if reader.line_num - line > 20:
                raise InputError(f"{path}, line {line}: a quotation mark is never closed.")
            yield line, cells
            line = reader.line_num + 1

    try:
        return Grid(path, _rows(path, numbered()), delimiter)
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: this is not a table ({error}).") from None


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _delimiter(text: str) -> str:
    """The first of tab, semicolon, bar and comma that splits most lines. Commas may also be decimal marks."""
    lines = list(islice((line for line in text.split("\n") if line.strip() and line[0] != "#"), 200))
    # Titles and footnotes are prose, so the lines that end in a digit get the first vote.
    for sample in ([line for line in lines if re.search(r"\d[\W_]*$", line)], lines):
        for delimiter in "\t;|,":
            try:
                widths = Counter(len(cells) > 1 for cells in _reader("\n".join(sample), delimiter))
            except csv.Error:
                continue
            if widths[True] > widths[False]:
                return delimiter
    spaced = sum(bool(re.search(r"\S +[-+]?\d*\.?\d+([eE][-+]?\d+)? *$", line[-80:])) for line in lines)
    grouped = all(re.fullmatch(r"\d{1,3}( \d{3})*(\.\d+)?", line.strip()) for line in lines[-2:])
    same = len({len(line.split()) for line in lines[1:]}) == 1 and len(lines[0].split()) > 1
    return " " if spaced > len(lines) / 2 and same and not grouped else ","


def _workbook(path: Path, data: bytes) -> list[Grid]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 5 * MOST_MEGABYTES * 2**20:
                raise InputError(f"{path}: unpacked, it passes the limit of {5 * MOST_MEGABYTES} MB.")
        with muted(Warning):  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            grids = []
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # some writers state a wrong size
                    rows = _rows(path, enumerate(sheet.iter_rows(values_only=True), start=1))
                    grids.append(Grid(path, rows, "", sheet.title))
            return grids
    except InputError:
        raise
    except (
        Exception
    ) as error:  # a damaged workbook fails in zipfile, the XML parser or openpyxl, in many ways
        raise InputError(
            f"{path}: this is not an .xlsx workbook that can be read ({shown(error)})."
        ) from None


def _cell(value: object) -> Cell:
    if isinstance(value, datetime):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    text = "" if value is None else str(value).strip().strip(INVISIBLE)
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _rows(path: Path, numbered: Iterable[tuple[int, Iterable[object]]]) -> tuple[Row, ...]:
    rows, count = [], 0
    for line, values in numbered:
        cells = [_cell(value) for value in values]
        count += len(cells) or 1
        if count > MOST_CELLS:
            raise InputError(f"{path}: the table has more than the limit of {MOST_CELLS:,} cells.")
        while cells and cells[-1] == "":
            cells.pop()
        if cells and not _is_comment(cells):
            rows.append(Row(line, tuple(cells)))
    while len(rows) > 1 and _is_footnote(rows[-1], rows[-2]):
        rows.pop()
    margin = min((next(k for k, cell in enumerate(row.cells) if cell != "") for row in rows), default=0)
    return tuple(Row(row.line, row.cells[margin:]) for row in rows)


def _is_comment(cells: list[Cell]) -> bool:
    return len(cells) == 1 and re.match(r"#(\s|$)|```", as_text(cells[0])) is not None


def _is_footnote(row: Row, above: Row) -> bool:
    """Only what is plainly prose: a last row that merely lacks its value must be reported, not dropped."""
    first, *rest = (cell for cell in row.cells if cell != "")
    if not isinstance(first, str):
        return False
    if _NOTE.match(first):
        return ":" in first or not any(re.fullmatch(r"[-+\d.,eE ]+", as_text(cell)) for cell in rest)
    return not rest and len(first.split()) > 4 and row.line > above.line + 1
