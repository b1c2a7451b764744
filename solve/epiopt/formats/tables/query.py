"""Which rows of a table are wanted, and what becomes of several for one time or label."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from itertools import combinations
from pathlib import Path

from epiopt.formats.tables.bands import is_band, is_bare, read_bands
from epiopt.formats.tables.grid import Row
from epiopt.formats.tables.numbers import Cell, as_text, is_gap, readings
from epiopt.formats.tables.table import Table, is_total, read_table
from epiopt.formats.text import fold
from epiopt.problem.errors import InputError, suggest
from epiopt.problem.text import listed, shown

Wanted = str | float | bool | date
_EVERYONE = re.compile(r"(all|both|total)( \w+)?|overall|persons")


@dataclass(frozen=True)
class Query:
    select: Mapping[str, Sequence[Wanted]] = field(default_factory=dict)  # by column, the values to keep
    by: Sequence[str] = ()  # for each group, the column with its labels
    adds: bool = False  # whether rows that share a time or a group are summed
    note: Callable[[str], None] = lambda message: None

    def table(self, path: Path, expect: Iterable[str], sheet: str | None) -> Table:
        """The selected rows of a file."""
        table = read_table(path, [*expect, *self.select, *self.by], sheet)
        for k, (column, values) in enumerate(self.select.items()):
            among = f" among the rows selected by {_quoted(list(self.select)[:k])}" if k else ""
            position = table.position(column)
            kept = {cell for value in values for cell in _cells_with(table, column, value, among)}
            table = replace(table, rows=tuple(row for row in table.rows if row[position] in kept))
        return table

    def tell(self, notes: Iterable[str]) -> None:
        for note in notes:
            self.note(note)


EVERY_ROW = Query()


def _quoted(names: Iterable[Cell]) -> str:
    return listed(f"'{shown(as_text(name))}'" for name in names)


def _cells_with(table: Table, column: str, value: Wanted, among: str) -> set[Cell]:
    """The cells of a column that mean a value: as it is spelt, or else in other case, or as a number."""
    position = table.position(column)
    cells = list(dict.fromkeys(row[position] for row in table.rows))
    text = value.isoformat() if isinstance(value, date) else str(value)
    if isinstance(value, date) and table.has_dates(column):
        days = zip(table.rows, table.time_cells(column).days(), strict=True)
        found = {
            row[position] for row, day in days if value == (day if type(value) is datetime else day.date())
        }
    elif isinstance(value, str | bool | date):
        found = {cell for cell in cells if fold(as_text(cell)) == fold(text)}
        found = found or {cell for cell in cells if readings(text) and readings(cell) == readings(text)}
    else:
        found = {cell for cell in cells if next(iter(readings(cell).values()), None) == value}
    if not found:
        hint = suggest(text, (shown(as_text(cell)) for cell in cells[:2000]))
        raise table.grid.error(None, f"no row has '{shown(text)}' in column '{shown(column)}'{among}.{hint}")
    return found


def repeated(
    table: Table, first: Row, second: Row, what: str, values: Collection[int], can_add: bool = True
) -> InputError:
    """The error for two rows where one is needed. `values` are the positions of the numbers to be read."""
    others = [k for k, name in enumerate(table.header.cells) if name != "" and k not in values]
    differing = sorted((k for k in others if first[k] != second[k]), key=lambda k: bool(readings(first[k])))
    advice = "Remove one"
    if differing:
        name, value = (shown(as_text(row[differing[0]])) for row in (table.header, first))
        key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else f'"{name}"'
        advice = f"The rows differ in {_quoted(table.header[k] for k in differing)}. "
        advice += f'Pick one, as with select = {{ {key} = "{value}" }}'
    if can_add:
        advice += ', or add them up with combine = "sum"'
    return table.grid.error(
        second, f"{what} appears twice, here and on {table.grid.lines([first])}. {advice}."
    )


def check_sums(table: Table, sums: Iterable[Sequence[Row]], values: Collection[int]) -> None:
    """Refuse a sum in which one row contains another: a total and its parts, or ages that overlap."""
    sums = [rows for rows in sums if len(rows) > 1]
    for position in (k for k in range(len(table.header.cells)) if k not in values):
        cells = {row[position] for rows in sums for row in rows}
        words = {cell for cell in cells if isinstance(cell, str) and not cell.replace(".", "").isdigit()}
        totals = {word for word in words if is_total(word) or _EVERYONE.fullmatch(fold(word))}
        bands = read_bands(word for word in words if is_band(word) and not is_bare(word))
        for rows in sums if totals or bands else ():
            found = {as_text(row[position]): row for row in rows if not is_gap(row[position])}
            pairs = [(total, part) for total in found if total in totals for part in found if part != total]
            ages = combinations([text for text in found if text in bands], 2)
            pairs += [(one, other) for one, other in ages if bands[one].overlaps(bands[other])]
            if pairs:
                raise table.grid.error(
                    found[pairs[0][0]],
                    f"in column {_quoted([table.header[position]])}, {_quoted(pairs[0])} overlap, so their "
                    "sum would count some twice. Say with select which rows to add.",
                )
