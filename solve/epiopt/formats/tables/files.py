"""From a text file or a workbook to grids."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from epiopt.formats.tables.grid import MOST_MEGABYTES, Grid, filled
from epiopt.formats.tables.numbers import Cell
from epiopt.formats.text import INVISIBLE, decode, fold, read_bytes
from epiopt.problem.errors import InputError, suggest
from epiopt.problem.text import shown
from epiopt.problem.threads import muted


def sheets(path: Path, sheet: str | None) -> list[Grid]:
    """One grid for a text file. For a workbook, the sheet of that name, or each visible one with content."""
    grids = list(_grids(path, read_bytes(path, MOST_MEGABYTES)))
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


@lru_cache(maxsize=4)  # several entries may read one large file, and a model is built many times
def _grids(path: Path, data: bytes) -> tuple[Grid, ...]:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: old or encrypted Excel files cannot be read. Save it as .xlsx or .csv.")
    is_workbook = data.startswith(b"PK\x03\x04")
    grids = _workbook(path, data) if is_workbook else [_delimited(path, decode(data, path))]
    if not any(grid.rows for grid in grids):
        but = ", but for comments" if any(grid.comments for grid in grids) else ""
        raise InputError(f"{path}: the file is empty{but}.")
    return tuple(grid for grid in grids if grid.rows)


def _delimited(path: Path, text: str) -> Grid:
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text)
    lines = text[declared.end() - 1 if declared else 0 :].split("\n")
    # A lone quotation mark in a comment would swallow the lines below it.
    lines = [line.replace('"', "") if line[:1] == "#" and line.count('"') % 2 else line for line in lines]
    delimiter = declared[1] if declared else _delimiter(lines)
    reader = _reader(lines, delimiter)

    def numbered() -> Iterator[tuple[int, list[Cell], bool]]:
        line = 1
        for cells in reader:
            if reader.line_num - line > 20:
                raise InputError(f"{path}, line {line}: a quotation mark is never closed.")
            yield line, list(map(_text, cells)), lines[line - 1].startswith('"')
            line = reader.line_num + 1

    try:
        return filled(Grid(path, (), delimiter), numbered())
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: this is not a table ({error}).") from None


def _reader(lines: list[str], delimiter: str) -> Any:
    return csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)


def _widths(lines: list[str], delimiter: str) -> list[int]:
    try:
        return [len(cells) for cells in _reader([line.strip(" ") for line in lines], delimiter)]
    except csv.Error:
        return []


def _delimiter(every_line: list[str]) -> str:
    """The first of tab, semicolon, bar and comma that splits most lines. Commas may also be decimal marks."""
    lines = list(islice((line for line in every_line if line.strip() and line.lstrip()[0] != "#"), 200))
    # Titles and footnotes are prose, so the lines that end in a digit get the first vote.
    for sample in ([line for line in lines if re.search(r"\d[\W_]*$", line[-80:])], lines):
        for delimiter in "\t;|,":
            split = Counter(width > 1 for width in _widths(sample, delimiter))
            if split[True] > split[False]:
                return delimiter
    number = r"[-+]?\d*\.?\d+([eE][-+]?\d+)?|NA"
    spaced = sum(bool(re.search(rf'\S +({number}) *$|" +"', line[-80:])) for line in lines)
    grouped = all(re.fullmatch(r"\d{1,3}( \d{3})*(\.\d+)?", line.strip()) for line in lines[-2:])
    widths = _widths(lines, " ")
    same = len(set(widths[1:])) == 1 and (widths[0] > 1 or lines[0].startswith('"'))
    return " " if spaced > len(lines) / 2 and same and not grouped else ","


def _workbook(path: Path, data: bytes) -> list[Grid]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 5 * MOST_MEGABYTES * 2**20:
                raise InputError(f"{path}: unpacked, it passes the limit of {5 * MOST_MEGABYTES} MB.")
        with muted(Warning):  # about styles and extensions, which are not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=calculated)
                for calculated in (True, False)
            )
            return [
                filled(
                    Grid(path, (), "", sheet.title, epoch=values.epoch), _sheet(sheet, formulas[sheet.title])
                )
                for sheet in values.worksheets
                if sheet.sheet_state == "visible"
            ]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, the XML parser or openpyxl
        raise InputError(
            f"{path}: this is not an .xlsx workbook that can be read ({shown(error)})."
        ) from None


def _sheet(values: Any, formulas: Any) -> Iterator[tuple[int, list[Cell], bool]]:
    """A formula that was never calculated stays as its text, so that it cannot pass for a blank."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some writers state a wrong size
    rows = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    for line, (cells, written) in enumerate(rows, start=1):
        contents = (
            getattr(formula, "text", formula) if cell.value is None and cell.data_type == "n" else cell.value
            for cell, formula in zip(cells, written, strict=True)
        )
        yield line, list(map(_cell, contents)), False


def _cell(value: object) -> Cell:
    if isinstance(value, datetime):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else _text(str(value))


def _text(written: str) -> Cell:
    text = written.strip().strip(INVISIBLE)
    return text[2:-1] if text[:2] == '="' and text[-1] == '"' else text
