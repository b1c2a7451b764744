"""Lists of groups, and tables with a row for each entry. Labels in a file always decide the order."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epiopt.formats.tables.bands import is_band, read_bands
from epiopt.formats.tables.grid import Row
from epiopt.formats.tables.labels import (
    Labels,
    could_be_label,
    label_in,
    match,
    members_among,
    refuse_merged_rows,
    require_every,
)
from epiopt.formats.tables.numbers import Cell, as_text, readings
from epiopt.formats.tables.query import EVERY_ROW, Query, check_sums, repeated
from epiopt.formats.tables.table import Table, is_total
from epiopt.formats.text import fold
from epiopt.problem.text import listed, shown

Array = NDArray[np.float64]
_SAYS_AGE = re.compile(r"(?<![a-z])(age(s|grp|group|band)?|alter|età|edad)(?![a-z])")


def read_labels(path: Path, column: str, sheet: str | None = None, query: Query = EVERY_ROW) -> list[str]:
    """The members of a group, in the file's order. A row of totals is not one."""
    table = query.table(path, [column], sheet)
    position = table.position(column)
    table = table.without_totals(position, lambda cell: cell != "" and not is_total(cell))
    rows: dict[str, Row] = {}
    for row in table.rows:
        label = label_in(table.grid, row, row[position])
        if (first := rows.setdefault(fold(label), row)) is not row:
            raise repeated(table, first, row, f"the label '{shown(label)}'", (), can_add=False)
    query.tell(table.notes)
    return [label_in(table.grid, row, row[position]) for row in table.rows]


def read_vector(
    path: Path, column: str, group: str, labels: Labels, sheet: str | None = None, query: Query = EVERY_ROW
) -> Array:
    """A number for each label. Rows count in order only in a file that has no labels for them."""
    table = query.table(path, [column], sheet)
    values = table.position(column)
    position = table.position(query.by[0]) if query.by else _label_column(table, values, group, labels)
    if position is not None:
        return _by_labels(table, column, [(position, labels)], query)
    table = table.without([row for row in table.rows if any(map(is_total, row.cells))], "a total")
    if len(table) != len(labels):
        raise table.grid.error(None, f"there are {len(table)} rows, but '{group}' has {len(labels)} groups.")
    query.tell(table.notes)
    if any(row.filled > 1 for row in table.rows):
        query.note(f"no column of {path.name} has the labels of '{group}', so its rows count in order.")
    return table.numbers(column)


def read_long(path: Path, column: str, groups: Sequence[Labels], sheet: str | None, query: Query) -> Array:
    """An array over the groups, from a table in which the columns `query.by` hold their labels."""
    table = query.table(path, [column], sheet)
    return _by_labels(table, column, list(zip(map(table.position, query.by), groups, strict=True)), query)


def _by_labels(table: Table, column: str, keys: list[tuple[int, Labels]], query: Query) -> Array:
    grid, values = table.grid, table.position(column)
    for position, labels in keys:
        table = table.without_totals(position, partial(could_be_label, labels=labels))
    homes = [match(grid, [(row, row[k]) for row in table.rows], labels, query) for k, labels in keys]
    entries: dict[tuple[int | None, ...], list[Row]] = defaultdict(list)
    for row, index in zip(table.rows, zip(*homes, strict=True), strict=True):
        if None not in index:
            entries[index].append(row)
    for rows in entries.values():
        if len(rows) > 1 and not query.adds:
            label = ", ".join(shown(as_text(rows[0][k])) for k, _ in keys)
            raise repeated(table, rows[0], rows[1], f"the label '{label}'", [values])
    check_sums(table, entries.values(), [values])
    for (_, labels), own in zip(keys, homes, strict=True):
        require_every(grid, own, labels)
    if len(keys) == 2 and keys[0][1] == keys[1][1]:
        refuse_merged_rows(grid, [(row, row[keys[0][0]]) for row in table.rows], homes[0])
    array = np.zeros([len(labels) for _, labels in keys])
    for index in product(*map(range, array.shape)):
        if index not in entries:
            pair = listed(f"'{shown(labels[k])}'" for k, (_, labels) in zip(index, keys, strict=True))
            raise grid.error(None, f"there is no row for {pair}. Add one, with 0 if that is the value.")
    numbers = grid.numbers(
        [(row, values) for rows in entries.values() for row in rows], f"column '{shown(column)}'"
    )
    indices = [index for index, rows in entries.items() for _ in rows]
    np.add.at(array, tuple(np.array(indices).T), numbers)
    query.tell(table.notes)
    return array


def _label_column(table: Table, values: int, group: str, labels: Labels) -> int | None:
    """The column with most of the labels; or one that should have them, so that its fault is reported."""
    whole: list[tuple[bool, int, list[int | None]]] = []
    doubtful: list[tuple[int, bool, int]] = []
    for position in (k for k in range(len(table.header.cells)) if k != values):
        cells = [row[position] for row in table.rows]
        members, heading = members_among(cells, labels), fold(as_text(table.header[position]))
        named, shared = heading == fold(group), len(set(members.values()))
        are_numbers = all(map(readings, dict.fromkeys(cells)))
        says_age = _SAYS_AGE.search(heading) is not None
        # Other numbers, such as a column of deaths, could fall in the age bands by chance.
        if are_numbers and not (named or says_age) and len(members) > shared:
            continue
        if shared == len(labels):
            whole.append((named or says_age, position, [members.get(cell) for cell in cells]))
        elif named or shared > len(labels) / 2 or (not are_numbers and "" not in cells):
            doubtful.append((shared, named, -position))
        elif are_numbers and says_age and not _are_in_order(cells, labels):
            doubtful.append((shared, True, -position))
    if whole:
        whole = [each for each in whole if each[0]] or whole
        if any(order != whole[0][2] for _, _, order in whole):
            names = listed(f"'{shown(as_text(table.header[k]))}'" for _, k, _ in whole)
            raise table.grid.error(
                table.header, f'{names} could each be the labels. Name one with by = "...".'
            )
        return whole[0][1]
    return -max(doubtful)[2] if doubtful else None


def _are_in_order(ages: Sequence[Cell], labels: Labels) -> bool:
    """Whether ages that are not the labels still bear out that the rows are in the groups' order."""
    numbers = [max(readings(cell).values()) for cell in ages]
    if not all(map(is_band, labels)):
        return numbers == sorted(set(numbers))
    bands = list(read_bands(labels).values())
    are_codes = bands == sorted(bands) and numbers == [numbers[0] + k for k in range(len(bands))]
    are_limits = numbers[0] == bands[0].low  # which would have matched, had they been the groups' own
    inside = all(band.low <= age <= band.high for age, band in zip(numbers, bands, strict=False))
    return are_codes or (inside and not are_limits)
