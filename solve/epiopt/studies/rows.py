"""A table with a column per parameter: the draws of an ensemble, or the points of a sweep."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from epiopt.formats.tables import Table, read_table
from epiopt.formats.tables.numbers import as_text
from epiopt.formats.tables.samplers import is_summary_header, read_heading, statistic_among, without_warmup
from epiopt.formats.text import fold
from epiopt.problem.errors import InputError
from epiopt.problem.text import listed, shown
from epiopt.studies.columns import parameters_of, spelling

# Columns that name a row, as samplers and spreadsheets add them, or remark on it.
_LABEL = re.compile(r"\.?(draw|sample|chain|iteration|id|index|row|run|name|label|scenario)|unnamed: \d+")
_REMARK = re.compile(r"(note|remark|comment|description|source)s?")

Build = Callable[[dict[str, Any]], object]


@dataclass(frozen=True)
class Rows:
    origin: str  # the file, for messages
    columns: dict[str, list[Any]]
    labels: list[str]  # empty text where the table has none
    places: list[str]  # such as "draws.csv, line 3"
    notes: tuple[str, ...] = ()  # on the rows and columns that are passed over

    def values(self, row: int) -> dict[str, Any]:
        return {name: column[row] for name, column in self.columns.items()}


@dataclass(frozen=True)
class _Given:
    """A file or a table in memory, whose columns are read only if they are needed."""

    origin: str
    headers: list[str]
    places: list[str]
    row_names: list[str]  # a DataFrame's index, or a first column without a header
    text: Callable[[str], list[str]]
    values: Callable[[str, Any], list[Any]]  # of a column, for a parameter with that default
    notes: tuple[str, ...] = ()


def read_rows(
    table: Any,
    parameters: Mapping[str, Any],
    extra: Iterable[str] = (),
    build: Build | None = None,
    are_draws: bool = True,
) -> Rows:
    """From a file, a DataFrame or a mapping of columns. Headers get the spelling of the parameters.

    `build` makes the model with some values set. It shows which other columns the model takes.
    """
    known = {**parameters, **dict.fromkeys(extra, 0.0)}
    is_file = isinstance(table, str | PathLike)
    given = _from_file(Path(table).expanduser(), known) if is_file else _from_memory(table)
    unknown = [header for header in given.headers if spelling(header, known) not in known]
    labels = [header for header in unknown if _LABEL.fullmatch(fold(header))]
    remarks = [header for header in unknown if _REMARK.fullmatch(fold(header))]
    headers = [header for header in given.headers if header not in (*labels, *remarks)]
    if len(unknown) == len(given.headers) and is_summary_header(headers):
        raise InputError(f"{given.origin}: this is a summary of draws. Give the draws, one in each row.")
    leading = [header for header in given.headers[:1] if header in unknown and header not in remarks]
    _refuse_statistics(given, [*leading, *labels], are_draws)
    first = {
        name: given.values(header, known[name])[0]
        for header in headers
        if (name := spelling(header, known)) in parameters and name not in extra
    }
    try:
        names = parameters_of(headers, known, partial(_takes, build, given, first))
    except InputError as error:
        raise InputError(f"{given.places[0]}: {error}") from None
    columns: dict[str, list[Any]] = {}
    for header in filter(names.__contains__, headers):
        if (name := names[header]) in columns:
            raise InputError(f"{given.origin}: two columns set '{shown(name)}'. Remove one.")
        columns[name] = given.values(header, known.get(name))
    spare = [f"'{shown(header)}'" for header in headers if header not in names]
    if not columns.keys() - set(extra):
        hint = (
            f" It has {listed(spare)}, and the problem has {listed(parameters) or 'none'}." if spare else ""
        )
        raise InputError(f"{given.origin}: no column names a parameter.{hint}")
    texts = [given.text(header) for header in labels]
    row_labels = [" ".join(column[row] for column in texts).strip() for row in range(len(given.places))]
    notes = (*given.notes, *_notes(Path(given.origin).name, headers, names))
    return Rows(given.origin, columns, row_labels, given.places, notes)


def _takes(build: Build | None, given: _Given, others: dict[str, Any], header: str) -> bool:
    """Whether the model takes a name that it does not list, as build(**keywords) and large tables do."""
    if build is None:
        return False
    with suppress(InputError):
        build(others | {read_heading(header).stem: given.values(header, None)[0]})
        return True
    return False


def _notes(origin: str, headers: list[str], names: dict[str, str]) -> list[str]:
    notes = []
    if spare := dict.fromkeys(read_heading(header).stem for header in headers if header not in names):
        columns = listed((f"'{shown(stem)}'" for stem in spare), 30)
        notes.append(f"{origin}: the problem has no parameter for {columns}, so that is passed over.")
    numbered = [
        f"'{shown(header)}' is {name}"
        for header, name in names.items()
        if read_heading(fold(header)).index != read_heading(fold(name)).index
    ]
    if numbered:
        notes.append(f"{origin}: numbered columns follow the groups' order, so {listed(numbered, 4)}.")
    return notes


def _refuse_statistics(given: _Given, labels: list[str], are_draws: bool) -> None:
    for header, names in [("", given.row_names), *((header, given.text(header)) for header in labels)]:
        row = statistic_among(names, centres_are_cases=not are_draws or fold(header) == "scenario")
        if row is not None:
            raise InputError(
                f"{given.places[row]}: this row is called '{shown(names[row])}', and a summary is no "
                f"{'draw' if are_draws else 'point'}. Remove it if it sums up others, and rename it if it "
                "is a case of its own."
            )


def _from_file(path: Path, known: Mapping[str, Any]) -> _Given:
    # In a summary the parameters name the rows, and the header is the one with the statistics.
    table = without_warmup(read_table(path, expect=[*known, "mean", "sd", "stddev", "median", "50%"]))
    places = [table.grid.place(row, whole_path=True) for row in table.rows]
    row_names = [as_text(row[0]) for row in table.rows] if table.header[0] == "" else []
    return _Given(
        str(path), table.columns, places, row_names, table.text, partial(_values, table), table.notes
    )


def _values(table: Table, header: str, default: Any) -> list[Any]:
    if isinstance(default, str | bool):
        return table.text(header)
    try:
        return table.numbers(header).tolist()
    except InputError:
        if default is None:
            return table.text(header)  # the model decides whether it takes text
        if table.has_dates(header):
            return [as_text(day) for day in table.time_cells(header).days()]
        raise


def _from_memory(table: Any) -> _Given:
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
    return _Given(
        "The table",
        list(columns),
        [f"Row {row + 1} of the table" for row in range(count)],
        [str(name) for name in getattr(table, "index", ())],
        lambda header: [str(cell) for cell in columns[header]],
        lambda header, default: columns[header],
    )
