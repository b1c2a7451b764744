"""Pass the files' parameters on to the Python model that they extend."""

import math
from contextlib import suppress
from datetime import date
from functools import partial
from numbers import Real
from typing import Any

from epiopt import modelling
from epiopt.formats.expressions.syntax import canonical, parse
from epiopt.formats.expressions.terms import FIXED, Point, Term, constant, element_name, indices, numbers
from epiopt.formats.problem_files.document import Item
from epiopt.formats.problem_files.parameters import find_element, written_value
from epiopt.formats.problem_files.quantities import restricted
from epiopt.formats.problem_files.scope import Scope
from epiopt.formats.problem_files.spec import ELEMENT, ROLES, Spec, stem
from epiopt.formats.problem_files.time_series import is_series
from epiopt.modelling.naming import settable
from epiopt.problem.errors import InputError

RENAME = "Give yours a new name, and replace the entries that use the old one."


def _is_literal(spec: Spec, name: str, item: Item) -> bool:
    """Whether the value goes to the Python model as it is written."""
    if isinstance(item.value, date):  # a time, unless build() takes something other than a number there
        return name in spec.keywords and not isinstance(spec.keywords[name], Real)
    if not isinstance(item.value, str | dict):
        return not isinstance(item.value, list) or name in spec.keywords
    if isinstance(spec.keywords.get(name), str | bool):
        return True
    if isinstance(item.value, str) and name in spec.keywords and spec.keywords[name] is None:
        try:  # a default of None does not say whether text is meant: it is, unless it reads as a formula
            tree = parse(item.value)
        except InputError:
            return True
        return tree.kind == "name" and not spec.section_of(tree.text) and tree.text not in spec.keywords
    return False


def build_base(spec: Spec, values: dict[str, Any]) -> Any:
    """The Python model. If it refuses a value, the error shows the line that gave it."""
    assert spec.extends is not None
    try:
        return spec.base.build(values)
    except InputError as error:
        culprit = spec["parameters"].get(error.about or "", spec.extends)
        raise culprit.error(str(error)) from None


def passed_on(scope: Scope) -> dict[str, Item]:
    """The entries of [parameters] that belong to the Python model."""
    theirs = {canonical(stem(name)): stem(name) for name in (*scope.spec.keywords, *settable(scope.m))}
    return {
        theirs[canonical(stem(name))] + name[len(stem(name)) :]: item
        for name, item in scope.spec["parameters"].items()
        if canonical(stem(name)) in theirs
    }


def spare_keywords(scope: Scope, values: dict[str, Any]) -> dict[str, Any]:
    """The other plain numbers that the Python model accepts, as a `build(**keywords)` does."""
    spec, taken = scope.spec, passed_on(scope)
    plain = {
        name: item.value
        for name, item in spec["parameters"].items()
        if item.is_number() and name == stem(name) and name not in taken
    }
    unused = {name: value for name, value in plain.items() if canonical(name) not in spec.mentioned}
    for trial in filter(None, (plain, unused)):
        with suppress(InputError):
            spec.base.build(values | trial)
            return trial
    return {}


def literals(spec: Spec, entries: dict[str, Item]) -> dict[str, Any]:
    return {
        name: item.plain() if name in spec.keywords else item.number()
        for name, item in entries.items()
        if _is_literal(spec, name, item)
    }


def _define_formulas(scope: Scope, entries: dict[str, Item], is_set: bool) -> dict[str, Term]:
    """Let formulas stand for the parameters that they set. Returns the Python model's own terms for those."""
    originals = {
        name: scope.lookup(stem(name)) if scope.knows(stem(name)) else constant(math.nan)
        for name, item in entries.items()
        if not _is_literal(scope.spec, name, item)
    }
    for name, original in originals.items():
        scope.define(name, partial(_formula, scope, name, entries[name], original, is_set))
    return originals


def _formula(scope: Scope, name: str, item: Item, original: Term, is_set: bool) -> Term:
    if is_series(item):
        raise item.error(f"the Python model takes a number here, not a time series. {RENAME}")
    is_whole = name == stem(name)
    axes = original.axes if is_whole else ()
    hint = f"The Python model takes a number here. {RENAME}"
    term = restricted(scope, written_value(scope, item, axes), item, FIXED, hint)
    if axes and term.axes != axes:
        raise item.error("wrong shape: the Python model has this parameter over other groups.")
    # A formula of plain numbers, such as "1/7", only sets the Param.
    return original if is_set and is_whole and "parameter" in original.uses - term.uses else term


def work_out(scope: Scope, entries: dict[str, Item]) -> dict[str, Any]:
    """The values of the formulas, at the Python model's present values."""
    values: dict[str, Any] = {}
    formulas = _define_formulas(scope, entries, is_set=False)
    for section, role in ROLES.items():
        for name in scope.spec[section] if formulas else ():  # known only well enough to be refused
            scope.define(name, partial(constant, math.nan, role))
    for name in formulas:
        term = scope.lookup(name)
        found = numbers(term, scope.m)
        if not all(map(math.isfinite, found)):
            raise entries[name].error("this does not work out to a finite number.")
        if not term.axes:
            values[name] = found[0]
        elif name in scope.spec.keywords:
            raise entries[name].error("build() takes this as a keyword, so give it as a plain list.")
        else:
            elements = (element_name(name, term.axes, index) for index in indices(term.axes))
            values |= dict(zip(elements, found, strict=True))
    return values


def tie(scope: Scope, entries: dict[str, Item]) -> None:
    """Make the Python model's Params follow their formulas, so that sensitivities are whole."""
    for name, original in _define_formulas(scope, entries, is_set=True).items():
        term, point, item = scope.lookup(name), Point(scope.m), entries[name]
        if "parameter" not in term.uses or term is original:
            continue
        if "parameter" not in original.uses:
            scope.note(
                item, f"build() takes {name} as a plain number, so sensitivities leave out its effect."
            )
        elif match := ELEMENT.fullmatch(name):
            modelling.follow(point(original, find_element(original.axes, match[2], item)), point(term))
        else:
            for index in indices(term.axes):
                if not term.axes or element_name(name, term.axes, index) not in entries:
                    modelling.follow(point(original, index), point(term, index))
