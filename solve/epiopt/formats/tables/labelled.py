"""Lists of groups, and vectors and matrices over them. Labels in a file always decide the order."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epiopt.formats.tables.grid import Grid, Row, as_text
from epiopt.formats.tables.numbers import Cell, readings
from epiopt.formats.tables.table import HEADER_WITHIN, is_total, is_units, only, read_table, sheets
from epiopt.formats.text import fold
from epiopt.problem.errors import suggest
from epiopt.problem.text import shown

_MANGLED = re.compile(r"(?i)\d+-(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)|(oct|nov|dec)-\d\d")
_Labels = Sequence[str]


def _label(grid: Grid, row: Row, cell: Cell) -> str:
    if cell == "":
        raise grid.error(row, "a label is missing.")
    if isinstance(cell, datetime) or _MANGLED.fullmatch(as_text(cell)):
        raise grid.error(
            row,
            f"the label '{as_text(cell)}' is a date. Spreadsheets turn labels such as 5-9 into dates: "
            "format the cells as text and type it again.",
        )
    return " ".join(as_text(cell).split())


def read_labels(path: Path, column: str, sheet: str | None = None) -> list[str]:
    """The members of a group, in the file's order. A row of totals is not one."""
    table = read_table(path, [column], sheet).without_totals()
    position = table.position(column)
    labels: dict[str, str] = {}
    for row in table.rows:
        label = _label(table.grid, row, row[position])
        if fold(label) in labels:
            raise table.grid.error(row, f"the label '{shown(label)}' appears twice.")
        labels[fold(label)] = label
    return list(labels.values())


def _order(grid: Grid, found: list[tuple[Row, Cell]], labels: _Labels) -> list[int]:
    """Where each of the labels stands among those found."""
    keys = {fold(label): label for label in labels}
    positions: dict[str, int] = {}
    for position, (row, cell) in enumerate(found):
        text = _label(grid, row, cell)
        if fold(text) not in keys:
            raise grid.error(row, f"'{shown(text)}' is not one of the groups.{suggest(text, labels)}")
        if positions.setdefault(fold(text), position) != position:
            raise grid.error(row, f"the label '{shown(text)}' appears twice.")
    if missing := [label for key, label in keys.items() if key not in positions]:
        raise grid.error(None, f"there is no entry for the group '{shown(missing[0])}'.")
    return [positions[key] for key in keys]


def read_vector(
    path: Path, column: str, group: str, labels: _Labels, sheet: str | None = None
) -> NDArray[np.float64]:
    """A number for each label. Rows count in order only in a file that has no labels at all."""
    table = read_table(path, [column], sheet).without_totals(labels)
    values, keys = table.numbers(column), set(map(fold, labels))
    orders, candidates = [], []
    for position in set(range(len(table.header.cells))) - {table.position(column)}:
        cells = [row[position] for row in table.rows]
        shared = len(keys & {fold(as_text(cell)) for cell in cells})
        named = fold(as_text(table.header[position])) == fold(group)
        worded = all(cell != "" for cell in cells) and not all(map(readings, cells))
        if shared == len(keys) == len(cells):
            orders.append((named, _order(table.grid, list(zip(table.rows, cells, strict=True)), labels)))
        elif named or worded or shared > len(keys) / 2:
            candidates.append((shared, named, -position, cells))
    if orders:
        best = [order for named, order in orders if named] or [order for _, order in orders]
        if any(order != best[0] for order in best):
            raise table.grid.error(table.header, f"two columns could be the labels. Call one '{group}'.")
        return values[best[0]]
    if candidates:
        return values[_order(table.grid, list(zip(table.rows, max(candidates)[-1], strict=True)), labels)]
    if len(values) != len(labels):
        raise table.grid.error(None, f"there are {len(values)} rows, but '{group}' has {len(labels)} groups.")
    return values


def _is_numbering(cells: Sequence[Cell], labels: _Labels) -> bool:
    """Whether these are only the labels that R or pandas make up: 0, 1, ... or V1, V2, ..."""
    texts = [as_text(cell) for cell in cells]
    if set(map(fold, texts)) == set(map(fold, labels)):
        return False
    forms = ("{}", "V{}", "X{}", "[,{}]", "[{},]")
    return any(
        texts == [form.format(k + first) for k in range(len(labels))] for form in forms for first in (0, 1)
    )


def _body(grid: Grid, rows: _Labels, columns: _Labels) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the rows of numbers."""
    lines = [row for row in grid.rows if not is_total(row[0], rows) and not is_units(row)]
    keys = set(map(fold, columns))
    for k, row in enumerate(lines[:HEADER_WITHIN]):
        numbers = sum(bool(readings(cell)) for cell in row.cells)
        labelled = keys <= {fold(as_text(cell)) for cell in row.cells}
        if labelled or _is_numbering(row.cells[-len(columns) :], columns):
            if len(lines) - k > len(rows) or not numbers:  # else a first row that happens to read 1, 2
                return row, lines[k + 1 :]
            return None, lines[k:]
        if numbers >= min(2, len(columns)) and numbers >= row.filled / 2:
            above = lines[k - 1] if k and lines[k - 1].filled >= max(2, len(columns)) else None
            return above, lines[k:]
    raise grid.error(None, f"there is no matrix of {len(rows)} by {len(columns)} numbers.")


def read_matrix(path: Path, rows: _Labels, columns: _Labels, sheet: str | None = None) -> NDArray[np.float64]:
    """A matrix, with or without labels on either side. It is never transposed."""
    grids = sheets(path, sheet)
    grid = only([grid for grid in grids if _could_hold(grid, rows, columns)] or grids)
    header, body = _body(grid, rows, columns)
    if not body:
        raise grid.error(header, "there are no rows below the header.")
    width = max(len(row.cells) for row in body)
    if header and len(header.cells) == len(columns) == width - 1 and header[0] != "":
        header = replace(header, cells=("", *header.cells))  # R leaves out the corner
    side, data = _sides(header, body, width, rows, columns)

    down = across = None
    if side is not None:
        down = _order(grid, [(row, row[side]) for row in body], rows)
    if (len(body), len(data)) != (len(rows), len(columns)):
        found = f"{len(body)} rows of {len(data)} numbers"
        raise grid.error(
            body[0], f"the matrix has {found}, but the groups need {len(rows)} of {len(columns)}."
        )
    if header and not _is_numbering([header[k] for k in data], columns):
        across = _order(grid, [(header, header[k]) for k in data], columns)
    given = down or across
    if (down is None or across is None) and given and given != sorted(given) and list(rows) == list(columns):
        bare = "rows" if down is None else "columns"
        raise grid.error(
            header or body[0],
            f"the labels are in another order than the groups, and the {bare} have none, so they could "
            f"follow either order. Label the {bare} too.",
        )
    cells = [(row, column) for row in body for column in data]
    matrix = np.reshape(grid.numbers(cells, "the matrix"), (len(rows), len(columns)))
    return matrix[down or slice(None)][:, across or slice(None)]


def _sides(
    header: Row | None, body: list[Row], width: int, rows: _Labels, columns: _Labels
) -> tuple[int | None, list[int]]:
    """Which column holds the rows' labels, if one does, and which hold the matrix."""
    cells = {
        k: [row[k] for row in body] for k in range(width) if not (header and is_total(header[k], columns))
    }
    cells = {k: column for k, column in cells.items() if any(cell != "" for cell in column)}
    headed = [k for k in cells if header and fold(as_text(header[k])) in map(fold, columns)]
    others = [k for k in cells if k not in headed]
    worded = [k for k in others if sum(bool(readings(cell)) for cell in cells[k]) < len(body) / 2]
    data = [k for k in cells if k not in worded]
    spare = others if len(data) > len(columns) else worded
    side = next((k for k in spare if {fold(as_text(c)) for c in cells[k]} == set(map(fold, rows))), None)
    data = [k for k in data if k != side]
    numbering = [k for k in spare[:1] if k != side and _is_numbering(cells[k], rows)]
    if side is None:
        side = next((k for k in worded if k not in numbering and "" not in cells[k]), None)
    return side, [k for k in data if k not in numbering]


def _could_hold(grid: Grid, rows: _Labels, columns: _Labels) -> bool:
    return sum(sum(bool(readings(cell)) for cell in row.cells) >= len(columns) for row in grid.rows) >= len(
        rows
    )
