"""A table with a column per parameter: the draws of an ensemble, or the points of a sweep."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from epiopt.formats.tables import read_table
from epiopt.formats.tables.table import is_total
from epiopt.formats.text import fold
from epiopt.problem.errors import InputError
from epiopt.problem.text import shown

# Columns that name a row, as samplers and spreadsheets add them, or remark on it. Any other is a parameter.
_LABEL = re.compile(r"\.?(draw|sample|chain|iteration|id|index|row|run|name|label|scenario)|unnamed: \d+")
_REMARK = re.compile(r"(note|remark|comment|description|source)s?")


@dataclass(frozen=True)
class Rows:
    origin: str  # the file, for messages
    columns: dict[str, list[Any]]
    labels: list[str]  # empty text where the table has none
    places: list[str]  # such as "draws.csv, line 3"

    def values(self, row: int) -> dict[str, Any]:
        return {name: column[row] for name, column in self.columns.items()}


def read_rows(table: Any, parameters: Mapping[str, Any], extra: Iterable[str] = ()) -> Rows:
    """From a file, a DataFrame or a mapping of columns. Headers get the spelling of the parameters."""
    known = {**parameters, **dict.fromkeys(extra, 0.0)}
    is_file = isinstance(table, str | PathLike)
    origin, given, places = _from_file(Path(table).expanduser(), known) if is_file else _from_memory(table)
    columns: dict[str, list[Any]] = {}
    labels = []
    for header, column in given.items():
        name = _spelling(header, known)
        if _is_label(name, known):
            labels.append(column)
        elif name not in known and _REMARK.fullmatch(fold(name)):
            continue
        elif name in columns:
            raise InputError(f"{origin}: two columns set '{shown(name)}'. Remove one.")
        else:
            columns[name] = column
    if not columns.keys() - set(extra):
        raise InputError(f"{origin}: no column names a parameter.")
    names = [" ".join(str(column[row]) for column in labels).strip() for row in range(len(places))]
    for name, place in zip(names, places, strict=True):
        if is_file and is_total(name):
            raise InputError(
                f"{place}: this row is called '{shown(name)}'. Remove it if it sums up the others, and "
                "rename it if it is a case of its own."
            )
    return Rows(origin, columns, names, places)


def _spelling(header: str, known: Mapping[str, Any]) -> str:
    alike = [name for name in known if fold(name) == fold(header)]
    return alike[0] if header not in known and len(alike) == 1 else header


def _is_label(name: str, known: Mapping[str, Any]) -> bool:
    return name not in known and _LABEL.fullmatch(fold(name)) is not None


def _from_file(path: Path, known: Mapping[str, Any]) -> tuple[str, dict[str, list[Any]], list[str]]:
    table = read_table(path, expect=known)
    columns: dict[str, list[Any]] = {}
    for header in table.columns:
        name = _spelling(header, known)
        if _is_label(name, known) or isinstance(known.get(name), str | bool):
            columns[header] = table.text(header)
            continue
        try:
            columns[header] = table.numbers(header).tolist()
        except InputError:
            if known.get(name) is not None:
                raise
            columns[header] = table.text(header)  # the model decides whether it takes text
    word = "row" if table.grid.sheet else "line"
    return str(path), columns, [f"{path}, {word} {row.line}" for row in table.rows]


def _from_memory(table: Any) -> tuple[str, dict[str, list[Any]], list[str]]:
    if not hasattr(table, "items"):
        raise InputError(
            f"A table is a file, a DataFrame or a mapping of columns, not {type(table).__name__}."
        )
    columns: dict[str, list[Any]] = {}
    for header, column in table.items():
        if str(header) in columns:
            raise InputError(f"The table has two columns called '{shown(header)}'.")
        if isinstance(column, str | Mapping) or not isinstance(column, Iterable):
            raise InputError(f"The column '{shown(header)}' must be a list of values, one per row.")
        columns[str(header)] = [cell.tolist() if hasattr(cell, "tolist") else cell for cell in column]
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        sizes = ", ".join(f"'{shown(name)}' has {len(column)}" for name, column in columns.items())
        raise InputError(f"The table's columns differ in length: {sizes}.")
    if not (count := max(lengths, default=0)):
        raise InputError("The table has no rows.")
    return "The table", columns, [f"Row {row + 1} of the table" for row in range(count)]
