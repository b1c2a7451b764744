"""Pass the files' parameters on to the Python model that they extend."""

from functools import partial
from typing import Any

from epiopt import modelling
from epiopt.errors import InputError
from epiopt.files.document import Item
from epiopt.files.expressions import canonical, parse
from epiopt.files.parameters import find_element, written_value
from epiopt.files.quantities import restricted
from epiopt.files.scope import Scope
from epiopt.files.spec import ELEMENT, Spec
from epiopt.files.terms import FIXED, Point, Term, element_name, indices, numbers
from epiopt.reading.components import settable


def stem(name: str) -> str:
    return match[1] if (match := ELEMENT.fullmatch(name)) else name


def is_literal(spec: Spec, name: str, item: Item) -> bool:
    """Whether the value goes to the Python model as it is written."""
    if not isinstance(item.value, str | dict):
        return not isinstance(item.value, list) or name in spec.base.keywords
    if isinstance(spec.base.keywords.get(name), str):
        return True
    if isinstance(item.value, str) and name in spec.base.keywords and spec.base.keywords[name] is None:
        try:  # a default of None does not say whether text is meant: it is, unless it reads as a formula
            tree = parse(item.value)
        except InputError:
            return True
        return tree.kind == "name" and not spec.section_of(tree.text) and tree.text not in spec.base.keywords
    return False


def build_base(spec: Spec, values: dict[str, Any]) -> Any:
    """The Python model. If it refuses a value, the error shows the line that gave it."""
    assert spec.extends is not None
    try:
        return spec.base.build(values)
    except InputError as error:
        culprits = [item for name, item in spec["parameters"].items() if f"'{name}'" in str(error)]
        raise (culprits[0] if culprits else spec.extends).error(str(error)) from None


def passed_on(scope: Scope) -> dict[str, Item]:
    """The entries of [parameters] that belong to the Python model."""
    theirs = {canonical(stem(name)): stem(name) for name in (*scope.spec.base.keywords, *settable(scope.m))}
    return {
        theirs[canonical(stem(name))] + name[len(stem(name)) :]: item
        for name, item in scope.spec["parameters"].items()
        if canonical(stem(name)) in theirs
    }


def define_formulas(scope: Scope, entries: dict[str, Item]) -> dict[str, Term]:
    """Let formulas stand for the parameters that they set. Returns the Python model's own terms for those."""
    originals = {}
    for name, item in entries.items():
        if not is_literal(scope.spec, name, item):
            originals[name] = scope.lookup(stem(name)) if scope.knows(stem(name)) else Term(lambda *_: None)
    for name, original in originals.items():
        scope.define(name, partial(_formula, scope, entries[name], original, name == stem(name)))
    return originals


def _formula(scope: Scope, item: Item, original: Term, is_whole: bool) -> Term:
    hint = "The Python model takes a number here: give yours a new name, and replace the entries that use it."
    if isinstance(item.value, dict) and (over := item.get("over")) and over.value == "time":
        raise item.error(f"this cannot become a time series. {hint}")
    axes = original.axes if is_whole else ()
    term = restricted(scope, written_value(scope, item, axes), item, FIXED, hint)
    if axes and term.axes != axes:
        raise item.error("wrong shape: the Python model has this parameter over other groups.")
    return original if not term.uses and "parameter" in original.uses and scope.settled and is_whole else term


def values_of(scope: Scope, entries: dict[str, Item], originals: dict[str, Term]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, item in entries.items():
        if name not in originals:
            values[name] = item.plain() if name in scope.spec.base.keywords else item.number()
            continue
        term = scope.lookup(name)
        found = numbers(term, scope.m)
        if not term.axes:
            values[name] = found[0]
        elif name in scope.spec.base.keywords:
            raise item.error("build() takes this as a keyword, so give it as a plain list.")
        else:
            values |= {
                element_name(name, term.axes, at): x for at, x in zip(indices(term.axes), found, strict=True)
            }
    return values


def tie(scope: Scope, entries: dict[str, Item], originals: dict[str, Term]) -> None:
    """Make the Python model's Params follow their formulas, so that sensitivities are whole."""
    for name, original in originals.items():
        term, point = scope.lookup(name), Point(scope.m)
        if "parameter" not in term.uses or term is original:
            continue
        if "parameter" not in original.uses:
            scope.note(
                entries[name],
                f"build() takes {name} as a plain number, so sensitivities leave out its effect.",
            )
        elif match := ELEMENT.fullmatch(name):
            modelling.follow(
                point(original, find_element(original.axes, match[2], entries[name])), point(term)
            )
        else:
            for index in indices(term.axes):
                modelling.follow(point(original, index), point(term, index))
