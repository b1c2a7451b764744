"""Groups and parameters: numbers, formulas, tables and time series."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import pyomo.core as pyo

from epiopt.formats import tables
from epiopt.formats.expressions.terms import (
    FIXED,
    Axes,
    Axis,
    Index,
    Point,
    Term,
    count,
    element_name,
    indices,
    numbers,
    rule,
)
from epiopt.formats.problem_files.compiler import compile_item
from epiopt.formats.problem_files.data import file_of, query_of, sheet_of
from epiopt.formats.problem_files.document import Item
from epiopt.formats.problem_files.quantities import quantity, restricted
from epiopt.formats.problem_files.reciprocity import check_reciprocity
from epiopt.formats.problem_files.scope import Handle, Scope
from epiopt.formats.problem_files.spec import DATA_KEYS, ELEMENT, stem
from epiopt.formats.problem_files.time_series import is_series, series
from epiopt.formats.text import fold
from epiopt.problem.text import shown

MOST_MEMBERS = 200
MOST_MUTABLE = 64  # entries of a table that is typed in; each costs a sensitivity


def read_groups(scope: Scope) -> None:
    for name, item in scope.spec["groups"].items():
        if isinstance(item.value, dict):
            column = item.need("column", "Name the column that lists the groups.").text()
            with item.blame():
                labels = tables.read_labels(
                    file_of(scope, item), column, sheet_of(item), query_of(scope, item, ())
                )
        elif isinstance(item.value, list) and all(type(part.value) in (str, int) for part in item.value):
            labels = [str(part.value).strip() for part in item.value]
        else:
            raise item.error(
                'a group is a list such as ["young", "old"], or { file = "...", column = "..." }.'
            )
        if not 1 <= len(labels) <= MOST_MEMBERS:
            raise item.error(f"a group has from 1 member to the limit of {MOST_MEMBERS}, not {len(labels)}.")
        for k, label in enumerate(labels):
            if not (label.isprintable() and 0 < len(label) <= 100):
                raise item.error(
                    f"'{shown(label)}' cannot be a label, which is 1 to 100 printable characters."
                )
            if fold(label) in map(fold, labels[:k]):
                raise item.error(f"the label '{label}' appears twice.")
        if name in scope.groups and scope.groups[name].labels != labels:
            raise item.error(f"the Python model already has the group '{name}', and a file cannot change it.")
        scope.groups.setdefault(name, Axis(name, tuple(labels)))


def _allow(item: Item, keys: tuple[str, ...], kind: str) -> None:
    for key, part in item.value.items():
        if key not in keys:
            raise part.error(f"'{key}' has no meaning for {kind}.")


def define_parameter(scope: Scope, name: str, item: Item) -> None:
    scope.define(name, partial(_series if is_series(item) else _parameter, scope, name, item))


def written_value(scope: Scope, item: Item, axes: Axes | None = None) -> Term:
    """What an entry says, before any of its elements is set."""
    if not isinstance(item.value, dict):
        term = compile_item(scope, item) if axes is None and not isinstance(item.value, list) else None
        return term or quantity(scope, item, axes or ())
    axes = scope.axes(item.get("over")) or axes or ()
    if value := item.get("value"):
        _allow(item, ("over", "value", "population"), "a parameter with a value")
        return quantity(scope, value, axes)
    item.need("file", "Give a value, or a file to read it from.")
    if not axes:
        raise item.error("'over' is missing. Say what the file's rows are: a group, or \"time\".")
    data = _read_array(scope, item, axes)
    return Term(lambda point, index: float(data[index]), axes, frozenset({"data"}))


def _read_array(scope: Scope, item: Item, axes: Axes) -> Any:
    keys = ("over", *(key for key in DATA_KEYS if key != "time"), "population")
    _allow(item, keys, "a table over one group" if len(axes) == 1 else "a matrix")
    path, sheet, query = file_of(scope, item), sheet_of(item), query_of(scope, item, axes)
    groups = [axis.labels for axis in axes]
    with item.blame():
        if len(axes) == 2 and not (item.get("column") or item.get("by")):
            return tables.read_matrix(path, groups[0], groups[1], sheet, query)
        column = item.need("column", "Name the column that holds the values.").text()
        if len(axes) == 1:
            return tables.read_vector(path, column, axes[0].name, groups[0], sheet, query)
        item.need("by", 'Name the columns that hold the labels, as in by = ["from", "to"].')
        return tables.read_long(path, column, groups, sheet, query)


def find_element(axes: Axes, labels: str, item: Item) -> Index:
    """The element that `young` or `young,old` names. Labels may hold commas themselves."""
    cuts = [k for k, character in enumerate(labels) if character == ","]
    readings = [[labels]] if len(axes) == 1 else [[labels[:k], labels[k + 1 :]] for k in cuts] if axes else []
    readings = [[label.strip().strip("\"'") for label in reading] for reading in readings]
    if not readings:
        raise item.error("give a label for each of its groups." if axes else "this parameter has no groups.")
    best = max(readings, key=lambda reading: reading[0] in axes[0].labels)
    with item.blame():
        return tuple(axis.find(label) for axis, label in zip(axes, best, strict=True))


def _parameter(scope: Scope, name: str, item: Item) -> Term:
    hint = "Move it to [definitions]."
    term = written_value(scope, item)
    with item.blame():
        scope.spend((), count(term.axes) * term.size)
    if term.uses & {"time", "choice"} and not term.uses & {"state", "control", "total"}:
        return term  # a formula of a time series or a choice, as when an edit has made one of a parameter
    term = restricted(scope, term, item, FIXED, hint)
    edits = {
        find_element(term.axes, match[2], entry): restricted(scope, quantity(scope, entry, ()), entry, FIXED)
        for key, entry in scope.spec["parameters"].items()
        if (match := ELEMENT.fullmatch(key)) and match[1] == name
    }
    if edits:
        # What is set stays a parameter of the model, which an ensemble can vary without building it again.
        kept = term.uses - {"data"} if len(edits) < count(term.axes) else frozenset()
        whole, uses = term, kept.union(*(edit.uses for edit in edits.values()))
        term = replace(term, uses=uses, element=lambda p, at: p(edits[at]) if at in edits else p(whole, at))
    values = dict(zip(indices(term.axes), numbers(term, scope.m), strict=True))
    for index, value in values.items():
        if not math.isfinite(value):
            raise item.error(
                f"{element_name(name, term.axes, index)} works out to {value}, not a finite number."
            )
        if len(term.axes) < 2 or count(term.axes) <= MOST_MUTABLE:
            scope.values[element_name(name, term.axes, index)] = value

    if isinstance(item.value, dict) and item.get("population"):
        # Later, since the population may itself be worked out from this matrix.
        scope.coverage.append(partial(check_reciprocity, scope, name, item, term))

    stands_alone = scope.spec.stands_alone(name)
    if "parameter" in term.uses and not stands_alone:
        return _derived(scope, name, item, term)
    mutable = stands_alone or (not term.uses and count(term.axes) <= MOST_MUTABLE)
    start = rule(term.axes, False, lambda point, index: values[index])
    handle = Handle(
        scope.add(
            name, pyo.Param(*scope.sets(term.axes), initialize=start, mutable=mutable, within=pyo.Reals), item
        ),
        term.axes,
    )
    if mutable:
        return handle.term("parameter")
    return Term(lambda point, index: values[index], term.axes, frozenset({"data"}))


def _derived(scope: Scope, name: str, item: Item, term: Term) -> Term:
    formula = rule(term.axes, False, lambda point, index: point(term, index), equation=False)
    handle = Handle(scope.add(name, pyo.Expression(*scope.sets(term.axes), rule=formula), item), term.axes)

    def element(point: Point, index: Index) -> Any:
        named = handle.get(point, index)
        return named if point.equation else named.expr

    return replace(term, element=element, depth=1)


def _series(scope: Scope, name: str, item: Item) -> Term:
    _allow(item, ("over", *DATA_KEYS, "interpolate"), "a time series")
    for key, entry in scope.spec["parameters"].items():
        if key != name and stem(key) == name:
            raise entry.error(f"{name} is a time series, of which no single element can be set.")
    return series(scope, name, item)
