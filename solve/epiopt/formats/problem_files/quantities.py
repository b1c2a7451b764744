"""Values that may differ by group: one expression for all, a list in order, or a table by label."""

import math
from dataclasses import replace
from typing import Any

from epiopt.formats.expressions.terms import Axes, Point, Term, derive, numbers, spread
from epiopt.formats.problem_files.compiler import compile_item
from epiopt.formats.problem_files.document import Item
from epiopt.formats.problem_files.hazards import check
from epiopt.formats.problem_files.scope import Scope

_KINDS = {
    "state": "a state",
    "control": "a control",
    "time": "the time",
    "total": "an integral, a peak or a final value",
    "choice": "a choice",
}


def quantity(scope: Scope, item: Item, axes: Axes, infinite: bool = False) -> Term:
    if not isinstance(item.value, list | dict):
        with item.blame():
            return spread(compile_item(scope, item, infinite), axes)
    parts = by_group(item, axes)
    if axes[1:] and not all(isinstance(part.value, list | dict) for part in parts):
        raise item.error("wrong shape: a matrix is a list of rows, such as [[1, 2], [3, 4]].")
    terms = [quantity(scope, part, axes[1:], infinite) for part in parts]
    with item.blame():
        whole = derive(lambda point, index: point(terms[index[0]], index[1:]), (), terms)
    return replace(whole, axes=axes, size=max(term.size for term in terms))


def by_group(item: Item, axes: Axes) -> list[Item]:
    """The entries of a list or a table, in the order of the first axis."""
    if not axes:
        raise item.error('this must be one number or expression. For a value per group, add over = "GROUP".')
    axis, parts = axes[0], item.value
    if isinstance(parts, dict):
        by_position = {}
        for label, part in parts.items():
            with part.blame():
                by_position[axis.find(label)] = part
        if missing := [label for k, label in enumerate(axis.labels) if k not in by_position]:
            raise item.error(f"there is no value for the group '{missing[0]}'.")
        parts = [by_position[k] for k in range(len(axis.members))]
    if len(parts) != len(axis.members):
        raise item.error(
            f"wrong shape: there are {len(parts)} values, but '{axis.name}' has {len(axis.members)} groups."
        )
    return parts


def restricted(scope: Scope, term: Term, item: Item, allowed: frozenset[str], hint: str = "") -> Term:
    """The term, if it uses only what is allowed and has a value."""
    for use, kind in _KINDS.items():
        if use in term.uses - allowed:
            raise item.error(f"this must be a constant, but it depends on {kind}. {hint}".strip())
    return check(scope, term)


def single(scope: Scope, item: Item, allowed: frozenset[str], positive: bool = False) -> Any:
    term = restricted(scope, quantity(scope, item, ()), item, allowed)
    (value,) = numbers(term, scope.m)
    if not math.isfinite(value) or (positive and value <= 0):
        raise item.error(f"this must be {'above zero' if positive else 'a finite number'}, not {value:g}.")
    return Point(scope.m)(term)
