"""How samplers and statistical packages write draws, and how they write summaries, which are not draws."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

from epiopt.formats.tables.numbers import as_text, readings
from epiopt.formats.tables.table import Table, is_total
from epiopt.formats.text import fold

_SPREAD = re.compile(
    r"sd|s\.d\.|std|st(an)?d?(ard)?\.? ?(dev(iation)?|err(or)?)\.?|(naive|time-series) se|se mean|sem"
    r"|variance|iqr|count|mcse.*|n eff|ess( bulk| tail)?|r ?hat"
)
_CENTRE = re.compile(
    r"(posterior )?(mean|median|mode)|average|avg|(hdi |hpd |eti )?[\d.]+ ?%|[qp] ?\d+\.5|q\d\d"
)
_WITH_CENTRE = re.compile(
    r"(min|max)(\.|imum)?|(lower|upper|hdi|hpd|ci|cri)\b.*|(1st|3rd) qu\.?|se|var|mad|n|q5"
)
# ArviZ heads a column with a tuple of its group, its name and its coordinates, or of the last two.
_TUPLE = re.compile(r"\((?:'(?P<group>posterior)', )?'(?P<name>[^']+)'(?:, (?P<coordinates>.+))?\)")
_INDEXED = re.compile(
    r"(?P<stem>[^\[\].]+?)(?:\s*\[(?P<listed>.+)\]|\.(?P<dotted>.+?)\.?|__(?P<lined>\d[\d_]*))"
)


@dataclass(frozen=True)
class Heading:
    """A column's name apart from its index, such as theta and (1, 2) of theta.1.2."""

    stem: str
    index: tuple[str, ...] = ()


def read_heading(text: str) -> Heading:
    if (found := _TUPLE.fullmatch(text)) and (
        found["group"] or not found["coordinates"] or "[" in found["name"]
    ):
        coordinates = re.findall(r"'([^']*)'|(?<![\w.])(\d+)", found["coordinates"] or "")
        heading = read_heading(found["name"])
        return Heading(heading.stem, tuple(map("".join, coordinates)) or heading.index)
    if found := _INDEXED.fullmatch(text):
        parts = (
            re.split(r"[._]", found["dotted"] or found["lined"])
            if not found["listed"]
            else found["listed"].split(",")
        )
        return Heading(found["stem"], tuple(part.strip(" '\"") for part in parts))
    return Heading(text)


def by_position(indices: Sequence[tuple[str, ...]], elements: Sequence[str]) -> list[str] | None:
    """The elements, listed row by row, that numbers from 0 or from 1 stand for, if they number just those."""
    if not all(part.isdecimal() for index in indices for part in index) or len(indices) != len(elements):
        return None
    numbers = [tuple(map(int, index)) for index in indices]
    first = min(map(min, numbers))
    sizes = [len(set(column)) for column in zip(*numbers, strict=False)]
    order = list(product(*(range(first, first + size) for size in sizes)))
    rows = {element.partition(",")[0] for element in elements}
    if first > 1 or sorted(numbers) != order or sizes[0] != len(rows):
        return None
    return list(map(dict(zip(order, elements, strict=True)).__getitem__, numbers))


def is_summary_header(headings: Iterable[str]) -> bool:
    """Whether the columns are statistics, as in the summaries of Stan and ArviZ."""
    names = [fold(heading) for heading in headings]
    return any(map(_CENTRE.fullmatch, names)) and (
        any(map(_SPREAD.fullmatch, names)) or sum(bool(_CENTRE.fullmatch(name)) for name in names) > 1
    )


def statistic_among(labels: Sequence[str], centres_are_cases: bool) -> int | None:
    """The first row whose label says that it sums up draws.

    A median may be a scenario between "low" and "high". It is none among numbered draws or other statistics,
    nor below all the other rows.
    """
    names = {label: fold(label) for label in labels if label.endswith("%") or (label and not readings(label))}
    found = {label for label, name in names.items() if _SPREAD.fullmatch(name) or is_total(name)}
    centres = {label for label, name in names.items() if _CENTRE.fullmatch(name)}
    others = [name for label, name in names.items() if label not in centres]
    are_numbered = len(set(labels)) > len(names)
    if are_numbered or (not centres_are_cases and all(map(_WITH_CENTRE.fullmatch, others))):
        found |= centres
    elif others and labels[-1] in centres and names[labels[-1]].isalpha():
        found.add(labels[-1])
    return next((k for k, label in enumerate(labels) if label in found), None)


def without_warmup(table: Table) -> Table:
    """CmdStan may save the warm-up, which runs from each chain's header to a comment that ends it."""
    ends = [row.line for row in table.grid.comments if as_text(row[0]) == "# Adaptation terminated"]
    headers = [row.line for row in table.grid.rows if row.cells == table.header.cells] if ends else []
    # Chains that were joined without their headers do not show where a warm-up begins.
    spans = [(start, min((end for end in ends if end > start), default=start)) for start in headers]
    warmup = [row for row in table.rows if any(start < row.line < end for start, end in spans)]
    return table.without(warmup, "the sampler's warm-up")
