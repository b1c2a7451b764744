"""A matrix as rows and columns, with or without labels on either side. It is never transposed."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epiopt.formats.tables.bands import is_band, read_bands
from epiopt.formats.tables.files import only, sheets
from epiopt.formats.tables.grid import Grid, Row
from epiopt.formats.tables.labels import Labels, match, members_among, refuse_merged_rows, require_every
from epiopt.formats.tables.numbers import Cell, as_text, readings
from epiopt.formats.tables.query import EVERY_ROW, Query, check_sums, repeated
from epiopt.formats.tables.table import HEADER_WITHIN, Table, is_total, is_units
from epiopt.formats.text import fold
from epiopt.problem.text import shown

_LONG = 'For a table with a row for each entry, give by = ["...", "..."] and column.'


def read_matrix(
    path: Path, rows: Labels, columns: Labels, sheet: str | None = None, query: Query = EVERY_ROW
) -> NDArray[np.float64]:
    grid = _grid(path, rows, columns, sheet, query)
    if _is_long(grid, rows, columns):
        raise grid.error(None, f"two columns hold labels. {_LONG}")
    header, body = _body(grid, rows, columns, query)
    width = max(len(row.cells) for row in body)
    if header and len(header.cells) == len(columns) == width - 1 and header[0] != "":
        header = replace(header, cells=("", *header.cells))  # R leaves out the corner
    side, data = _sides(header, body, width, rows, columns)
    is_headed = header is not None and not _is_numbering([header[k] for k in data], columns)
    if (side is None and len(body) != len(rows)) or (not is_headed and len(data) != len(columns)):
        raise grid.error(body[0], _wrong_size(body, data, rows, columns))

    down: Sequence[int | None] = range(len(rows))
    across: Sequence[int | None] = range(len(columns))
    if side is not None:
        down = _down(Table(grid, header or Row(0, ()), tuple(body)), side, data, rows, query)
        if list(rows) == list(columns):
            refuse_merged_rows(grid, [(row, row[side]) for row in body], down)
    if header and is_headed:
        if len(data) < len(columns):
            raise grid.error(body[0], _wrong_size(body, data, rows, columns))
        across = _across(grid, header, data, columns, query)
    if is_headed == (side is None) and list(rows) == list(columns) and list(down) != list(across):
        bare = "rows" if side is None else "columns"
        raise grid.error(
            header or body[0],
            f"the labels are in another order than the groups, and the {bare} have none, so they could "
            f"follow either order. Label the {bare} too.",
        )
    entries = [
        (i, j, (row, position))
        for i, row in zip(down, body, strict=True)
        for j, position in zip(across, data, strict=True)
        if i is not None and j is not None
    ]
    matrix = np.zeros((len(rows), len(columns)))
    numbers = grid.numbers([cell for _, _, cell in entries], "the matrix")
    np.add.at(matrix, ([i for i, _, _ in entries], [j for _, j, _ in entries]), numbers)
    return matrix


def _grid(path: Path, rows: Labels, columns: Labels, sheet: str | None, query: Query) -> Grid:
    if not query.select:
        grids = sheets(path, sheet)
        grid = only([grid for grid in grids if _could_hold(grid, rows, columns)] or grids)
        above = [row for row in grid.comments[:HEADER_WITHIN] if row.line < grid.rows[0].line]
        headers = [row for row in above if _has_all(row.uncommented.cells, columns)]
        if headers and not _has_all(grid.rows[0].cells, columns):
            return grid.with_header(headers[-1].uncommented)
        return grid
    table = query.table(path, columns, sheet)
    query.tell(table.notes)
    spent = set(map(table.position, query.select))
    spent = {k for k in spent if not _has_all([row[k] for row in table.rows], rows)}
    kept = (
        replace(row, cells=tuple(cell for k, cell in enumerate(row.cells) if k not in spent))
        for row in (table.header, *table.rows)
    )
    return replace(table.grid, rows=tuple(kept), comments=(), footnotes=())


def _is_long(grid: Grid, rows: Labels, columns: Labels) -> bool:
    if len(grid.rows) <= len(rows) * len(columns) or 1 in (len(rows), len(columns)):
        return False
    texts = [[row[k] for row in grid.rows[1:] if not readings(row[k])] for k in range(10)]
    return sum(_has_all(cells, rows) or _has_all(cells, columns) for cells in texts) > 1


def _could_hold(grid: Grid, rows: Labels, columns: Labels) -> bool:
    return sum(_count_numbers(row.cells) >= len(columns) for row in grid.rows[:1000]) >= len(rows)


def _count_numbers(cells: Sequence[Cell]) -> int:
    return sum(bool(readings(cell)) for cell in cells)


def _has_all(cells: Sequence[Cell], labels: Labels) -> bool:
    """Whether the cells name every member. Plain numbers do so only if they are where the bands begin."""
    members = members_among(cells, labels)
    if len(set(members.values())) < len(labels):
        return False
    if set(map(fold, labels)) <= {fold(as_text(cell)) for cell in cells} or not all(map(is_band, labels)):
        return True
    lows = {band.low for band in read_bands(map(as_text, members)).values()}
    return lows >= {band.low for band in read_bands(labels).values()}


def _is_numbering(cells: Sequence[Cell], labels: Labels) -> bool:
    """Whether these are only the labels that R or pandas make up: 0, 1, ... or V1, V2, ..."""
    texts = [as_text(cell) for cell in cells]
    if set(map(fold, texts)) == set(map(fold, labels)):
        return False
    forms = ("{}", "V{}", "X{}", "[,{}]", "[{},]")
    return any(
        texts == [form.format(k + first) for k in range(len(labels))] for form in forms for first in (0, 1)
    )


def _body(grid: Grid, rows: Labels, columns: Labels, query: Query) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the rows of numbers."""
    totals = [row for row in grid.rows if is_total(row[0], rows)]
    lines = [row for row in grid.rows if not is_total(row[0], rows) and not is_units(row)]
    for k, row in enumerate(lines[:HEADER_WITHIN]):
        numbers = _count_numbers(row.cells)
        if _has_all(row.cells, columns) or _is_numbering(row.cells[-len(columns) :], columns):
            is_header = len(lines) - k > len(rows) or not numbers  # else a row that happens to read 1, 2
            header, body = (row, lines[k + 1 :]) if is_header else (None, lines[k:])
        elif numbers >= min(2, len(columns)) and numbers >= row.filled / 2:
            header = lines[k - 1] if k and lines[k - 1].filled >= max(2, len(columns)) else None
            body = lines[k:]
        else:
            continue
        if not body:
            raise grid.error(header, "there are no rows below the header.")
        query.tell((*grid.notes(header or body[0], len(body[0].cells)), *grid.left_out(totals, "a total")))
        return header, body
    raise grid.error(None, f"there is no matrix of {len(rows)} by {len(columns)} numbers. {_LONG}")


def _wrong_size(body: list[Row], data: list[int], rows: Labels, columns: Labels) -> str:
    found = f"{len(body)} rows of {len(data)} numbers"
    hint = f" {_LONG}" if len(body) >= len(rows) * len(columns) else ""
    return f"the matrix has {found}, but the groups need {len(rows)} of {len(columns)}.{hint}"


def _sides(
    header: Row | None, body: list[Row], width: int, rows: Labels, columns: Labels
) -> tuple[int | None, list[int]]:
    """Which column holds the rows' labels, if one does, and which hold the matrix."""
    cells = {
        k: [row[k] for row in body] for k in range(width) if not (header and is_total(header[k], columns))
    }
    cells = {k: column for k, column in cells.items() if any(cell != "" for cell in column)}
    heads = members_among(header.cells, columns) if header else {}
    others = [k for k in cells if not (header and header[k] in heads)]
    worded = [k for k in others if _count_numbers(cells[k]) < len(body) / 2]
    data = [k for k in cells if k not in worded]
    spare = others if len(data) > len(columns) else worded
    numbering = [k for k in spare[:1] if _is_numbering(cells[k], rows)]
    side = next((k for k in spare if k not in numbering and _has_all(cells[k], rows)), None)
    if side is None:
        side = next((k for k in worded if k not in numbering and "" not in cells[k]), None)
    return side, [k for k in data if k != side and k not in numbering]


def _down(table: Table, side: int, data: list[int], labels: Labels, query: Query) -> list[int | None]:
    """The member that each row belongs to."""
    members = match(table.grid, [(row, row[side]) for row in table.rows], labels, query)
    sums = [
        [row for row, own in zip(table.rows, members, strict=True) if own == k] for k in range(len(labels))
    ]
    for rows in sums:
        if len(rows) > 1 and not query.adds:
            raise repeated(table, rows[0], rows[1], f"the label '{shown(as_text(rows[1][side]))}'", data)
    check_sums(table, sums, data)
    require_every(table.grid, members, labels)
    return members


def _across(grid: Grid, header: Row, data: list[int], labels: Labels, query: Query) -> list[int | None]:
    """The member that each column belongs to."""
    members = match(grid, [(header, header[k]) for k in data], labels, query)
    names = [fold(as_text(header[k])) for k in data]
    for k, member in enumerate(members):
        if names[k] in names[:k] or (member is not None and member in members[:k] and not query.adds):
            raise grid.error(header, f"the label '{shown(as_text(header[data[k]]))}' appears twice.")
    require_every(grid, members, labels)
    return members
