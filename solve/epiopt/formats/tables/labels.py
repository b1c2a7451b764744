"""Which member of a group each label in a file stands for."""

import math
import re
from collections.abc import Sequence
from datetime import datetime

from epiopt.formats.tables.bands import Misfit, is_band, read_bands, sort_into
from epiopt.formats.tables.grid import Grid, Row
from epiopt.formats.tables.numbers import Cell, as_text
from epiopt.formats.tables.query import Query
from epiopt.formats.text import fold
from epiopt.problem.errors import did_you_mean, suggest
from epiopt.problem.text import listed, shown

Labels = Sequence[str]
_MANGLED = re.compile(r"(?i)\d+-(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)|(oct|nov|dec)-\d\d")


def label_in(grid: Grid, row: Row, cell: Cell) -> str:
    if cell == "":
        raise grid.error(row, "a label is missing.")
    if isinstance(cell, datetime) or _MANGLED.fullmatch(as_text(cell)):
        raise grid.error(
            row,
            f"the label '{as_text(cell)}' is a date. Spreadsheets turn labels such as 5-9 into dates: "
            "format the cells as text and type it again.",
        )
    return " ".join(as_text(cell).split())


def could_be_label(cell: Cell, labels: Labels) -> bool:
    return fold(as_text(cell)) in map(fold, labels) or is_band(as_text(cell))


def _key(label: str) -> str:
    """The same for 3, 03 and 3.0."""
    return f"{float(label):.15g}" if re.fullmatch(r"\d{1,15}(\.\d*)?", label, re.ASCII) else fold(label)


def _homes(texts: Sequence[str], labels: Labels) -> dict[str, int | None]:
    """By spelling, and failing that by age. None is for a band that others make spare."""
    keys = {key(label): k for key in (_key, fold) for k, label in enumerate(labels)}
    spelt = {text: keys.get(fold(text), keys.get(_key(text))) for text in texts}
    found: dict[str, int | None] = {text: home for text, home in spelt.items() if home is not None}
    return found if len(found) == len(texts) else sort_into(texts, labels) | found


def members_among(cells: Sequence[Cell], labels: Labels) -> dict[Cell, int]:
    """The cells that stand for a member, with that member. It raises nothing, and so can find the labels."""
    texts = {cell: as_text(cell) for cell in cells}
    try:
        homes = _homes(list(dict.fromkeys(texts.values())), labels)
    except Misfit:
        return {cell: k for cell, text in texts.items() if (k := _homes_alone(text, labels)) is not None}
    return {cell: home for cell, text in texts.items() if (home := homes.get(text)) is not None}


def _homes_alone(text: str, labels: Labels) -> int | None:
    return next((k for k, label in enumerate(labels) if _key(label) == _key(text)), None)


def match(
    grid: Grid, found: Sequence[tuple[Row, Cell]], labels: Labels, query: Query, whole: bool = True
) -> list[int | None]:
    """The member that each cell stands for, or None if it is left out with a note.

    If `whole`, the file must have every member, and nothing else.
    """
    rows = {cell: row for row, cell in reversed(found)}
    texts = {cell: label_in(grid, rows[cell], cell) for cell in dict.fromkeys(cell for _, cell in found)}
    places = {text: rows[cell] for cell, text in texts.items()}
    try:
        homes = _homes(list(places), labels)
    except Misfit as misfit:
        raise grid.error(places[misfit.text], f"'{shown(misfit.text)}' {misfit.reason}") from None
    missing = [label for k, label in enumerate(labels) if k not in homes.values()]
    for text in (text for text in places if text not in homes):
        if whole or len(missing) == len(labels) or did_you_mean(text, missing):
            hint = suggest(text, missing) or " Leave such rows out with select."
            raise grid.error(places[text], f"'{shown(text)}' is not one of the groups.{hint}")
    _check_bands(grid, places, homes, labels, query)
    if unused := [f"'{shown(text)}'" for text in places if homes.get(text) is None]:
        query.note(f"no group takes {listed(unused)} of {grid.place()}, so that is left out.")
    return [homes.get(texts[cell]) for _, cell in found]


def require_every(grid: Grid, members: Sequence[int | None], labels: Labels) -> None:
    if missing := sorted(set(range(len(labels))) - set(members)):
        raise grid.error(None, f"there is no entry for the group '{shown(labels[missing[0]])}'.")


def _check_bands(
    grid: Grid, places: dict[str, Row], homes: dict[str, int | None], labels: Labels, query: Query
) -> None:
    bands, groups = read_bands(places), read_bands(labels)
    for k, label in enumerate(labels):
        own = {bands[text]: text for text, home in homes.items() if home == k and text in bands}
        if len(own) > 1 and not query.adds:
            first, second, *_ = own.values()
            raise grid.error(
                places[second],
                f"'{shown(first)}' and '{shown(second)}' both fall in the group '{label}'. "
                'If they are counts, add them up with combine = "sum".',
            )
        if own and label in groups and groups[label].high == math.inf > max(own).high:
            query.note(f"in {grid.place()}, the group '{label}' ends with '{shown(own[max(own)])}'.")


def refuse_merged_rows(grid: Grid, found: Sequence[tuple[Row, Cell]], members: Sequence[int | None]) -> None:
    """In a matrix of a group with itself, the rows of several age bands cannot simply be added."""
    first: dict[int, str] = {}
    for (row, cell), member in zip(found, members, strict=True):
        text = as_text(cell)
        if member is not None and fold(other := first.setdefault(member, text)) != fold(text):
            raise grid.error(
                row,
                f"the rows '{shown(other)}' and '{shown(text)}' fall in one group, but contacts per person "
                "do not add up: they need a mean, weighted by population. Make the matrix for these groups.",
            )
