"""The keys with which an entry of a problem file reads a table."""

from datetime import date
from pathlib import Path

from epiopt.formats import tables
from epiopt.formats.expressions.terms import Axes, Index
from epiopt.formats.problem_files.document import Item
from epiopt.formats.problem_files.scope import Scope
from epiopt.formats.tables import Query, Readings
from epiopt.formats.tables.dates import Calendar
from epiopt.formats.tables.query import Wanted
from epiopt.formats.text import fold
from epiopt.problem.text import counted, listed


def read_series(scope: Scope, item: Item, axes: Axes) -> dict[Index, Readings]:
    """A series for each member of the axes that has rows; without axes, one under the index ()."""
    columns = None
    if item.get("time") or item.get("column"):
        columns = (
            item.need("time", "Name the column that holds the times or dates.").text(),
            item.need("column", "Name the column that holds the values.").text(),
        )
    if axes:
        item.need("by", f"Name the column that holds the labels of {listed(axis.name for axis in axes)}.")
    groups, query = [axis.labels for axis in axes], query_of(scope, item, axes)
    with item.blame():
        return tables.read_series(
            file_of(scope, item), columns, groups, Calendar.of(scope), sheet_of(item), query
        )


def file_of(scope: Scope, item: Item) -> Path:
    path = item.need("file").file()
    if path not in scope.files:
        scope.files.append(path)
    return path


def sheet_of(item: Item) -> str | None:
    return sheet.text() if (sheet := item.get("sheet")) else None


def query_of(scope: Scope, item: Item, axes: Axes) -> Query:
    select, by, combine = map(item.get, ("select", "by", "combine"))
    wanted = select.table(None, 'select = { region = "North" }') if select else {}
    columns = [part.text() for part in _parts(by)] if by else []
    if by and not axes:
        raise by.error("this is over no group, so there are no labels to find. To pick rows, use select.")
    if by and (len(columns) != len(axes) or len(set(map(fold, columns))) < len(axes)):
        names = listed(axis.name for axis in axes)
        raise by.error(f"name {counted(len(axes), 'column')}, with the labels of {names}.")
    if combine and fold(combine.text()) != "sum":
        raise combine.error('the only way to combine rows is "sum".')
    said: set[str] = set()

    def note(message: str) -> None:
        if message not in said:  # the members of a group often have the same to tell
            said.add(message)
            scope.note(item, message)

    return Query({name: _values(part) for name, part in wanted.items()}, columns, bool(combine), note)


def _parts(item: Item) -> list[Item]:
    return item.value if isinstance(item.value, list) else [item]


def _values(item: Item) -> list[Wanted]:
    if isinstance(item.value, dict):
        dotted = f"{item.name}.{next(iter(item.value), '')}"
        raise item.error(f'a column with a dot in its name goes in quotation marks: "{dotted}" = ...')
    parts = _parts(item)
    if not parts or not all(isinstance(part.value, str | int | float | date) for part in parts):
        raise item.error("give the text, number or date of the rows to keep, or a list of them.")
    return [part.value for part in parts]
