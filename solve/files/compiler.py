"""From the tree of an expression to a Term, with its names, shapes and use of time checked."""

import math
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import reduce
from typing import Any

import pyomo.core as pyo

from epiopt import modelling
from epiopt.errors import InputError, suggest
from epiopt.files import arrays, switches, totals
from epiopt.files.document import Item, Located
from epiopt.files.expressions import ExpressionError, Node, canonical, parse, render
from epiopt.files.hazards import FAULTS, MOST_EXPONENT, check, guarded
from epiopt.files.scalar import OPERATORS, check_arguments
from epiopt.files.scope import Handle, Scope
from epiopt.files.terms import (
    CONSTANT,
    FIXED,
    TIME,
    Term,
    constant,
    count,
    elementwise,
    numbers,
    select,
    shape,
)
from epiopt.tables.dates import as_datetime, unit_length

MOST_TOTALS = 1000
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(pyo, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
    "abs": abs,
    "min": lambda *values: reduce(modelling.minimum, values),
    "max": lambda *values: reduce(modelling.maximum, values),
    "final_size": lambda *values: modelling.final_size(*values),
}
_ARRAYS = {"sum": arrays.total, "transpose": arrays.transpose, "diag": arrays.diagonal}
_OVER_TIME = ("integral", "peak", "initial", "final", "at")
FUNCTIONS = (*_ELEMENTWISE, *_ARRAYS, *_OVER_TIME, "spectral_radius", "where", "rate")
_OTHER_NAMES = {"ln": "log", "ifelse": "where", "if": "where", "integrate": "integral", "int": "integral"}
_OTHER_NAMES |= {"maximum": "max", "minimum": "min", "der": "rate", "diff": "rate", "deriv": "rate"}


def compile_item(scope: Scope, item: Item, infinite: bool = False) -> Term:
    """The term for a number or an expression."""
    if item.value in ("inf", "-inf"):
        item = item.holding(float(item.value))
    if not isinstance(item.value, str):
        return constant(item.number(infinite))
    with item.blame():
        return Compiler(scope, item).visit(parse(item.value))


def compile_time(scope: Scope, item: Item, infinite: bool = False) -> Term:
    """The term for a moment, which may be given as a date."""
    if isinstance(item.value, str) and len(item.value) == 10 and item.value[4] == item.value[7] == "-":
        item = item.holding(_as_date(item.value))
    if isinstance(item.value, date):
        if scope.date is None:
            raise item.error("a date needs the date of the start, such as date = 2020-03-01 under [time].")
        with item.blame():
            return constant(scope.start + (as_datetime(item.value) - scope.date) / unit_length(scope.unit))
    term = check(scope, compile_item(scope, item, infinite))
    if term.axes or not term.uses <= CONSTANT:
        raise item.error("a time is a single number, or an expression of parameters and choices.")
    return term


def _as_date(text: str) -> date | str:
    try:
        return date.fromisoformat(text)
    except ValueError:
        return text


@contextmanager
def _at(node: Node) -> Iterator[None]:
    try:
        yield
    except (Located, ExpressionError):
        raise
    except InputError as error:
        raise node.error(str(error)) from None


class Compiler:
    def __init__(self, scope: Scope, item: Item) -> None:
        self.scope, self.item = scope, item
        self._done: dict[Node, Term] = {}

    def visit(self, node: Node) -> Term:
        if node not in self._done:
            with _at(node):
                self._done[node] = getattr(self, f"_{node.kind}")(node)
        return self._done[node]

    def _number(self, node: Node) -> Term:
        return constant(float(node.text))

    def _name(self, node: Node) -> Term:
        if node.text == "t":
            return TIME
        if node.text == "inherited":
            if not self.scope.knows(f"inherited({self.item.path})"):
                raise node.error("`inherited` is the objective of the extended problem, and there is none.")
            return self.scope.lookup(f"inherited({self.item.path})")
        if not self.scope.knows(node.text):
            if node.text in ("pi", "π"):
                return constant(math.pi)
            if node.text in FUNCTIONS:
                raise node.error(f"'{node.text}' is a function: write {node.text}(...).")
        return self.scope.lookup(node.text)

    def _label(self, node: Node) -> Term:
        raise node.error('quoted text can only pick a group, as in I["old"].')

    def _compare(self, node: Node) -> Term:
        raise node.error("a comparison is not a number. To switch at a time, write where(t < 10, a, b).")

    def _negate(self, node: Node) -> Term:
        return elementwise(operator.neg, [self.visit(node.parts[0])])

    def _power(self, node: Node) -> Term:
        base, exponent = map(self.visit, node.parts)
        if exponent.uses <= FIXED and any(abs(x) > MOST_EXPONENT for x in numbers(exponent, self.scope.m)):
            raise node.error(f"the exponent is larger than the limit of {MOST_EXPONENT}.")
        return guarded(elementwise(operator.pow, [base, exponent]), "^", [base, exponent], self.item, node)

    def _sum(self, node: Node) -> Term:
        terms = [self.visit(node.parts[0])]
        signs: list[str] = []
        for sign, part in zip(node.operators, node.parts[1:], strict=True):
            term = self.visit(part)
            if sign == "@":
                with _at(part):
                    terms, signs = [arrays.matrix_product(_chain(terms, signs), term)], []
            else:
                terms.append(guarded(term, "/", [term], self.item, part) if sign == "/" else term)
                signs.append(sign)
        return _chain(terms, signs)

    _product = _sum

    def _index(self, node: Node) -> Term:
        term, labels = self.visit(node.parts[0]), node.parts[1:]
        if len(labels) > len(term.axes):
            hint = " For a value at one time, write at(e, time)." if term.varies else ""
            raise node.error(f"wrong shape: this is {shape(term.axes)}, so it has no such element.{hint}")
        index = []
        for axis, label in zip(term.axes, labels, strict=False):
            if label.kind not in ("label", "name", "number"):
                raise label.error(f'put the group in quotation marks, as in I["{axis.labels[0]}"].')
            with _at(label):
                index.append(axis.find(label.text))
        return select(term, tuple(index))

    def _call(self, node: Node) -> Term:
        name = node.text
        if name not in FUNCTIONS:
            hint = f" Write {_OTHER_NAMES[name]}(...)." if name in _OTHER_NAMES else suggest(name, FUNCTIONS)
            if self.scope.knows(name):
                hint = f" Write {name} * (...) to multiply, or at({name}, time) for its value at one time."
            raise node.error(f"unknown function '{name}'.{hint}")
        if name in ("min", "max") and len(node.parts) == 1 and (term := self.visit(node.parts[0])).axes:
            return arrays.extreme(term, _ELEMENTWISE[name])
        check_arguments(node)
        if name == "where":
            return switches.where(self.scope, self.visit, *node.parts)
        if name == "rate":
            return self._rate(node.parts[0])
        if name in _OVER_TIME:
            key = canonical(render(node))
            if self.scope.knows(key):
                return self.scope.lookup(key)
            if "inherited" in key or key not in self.scope.totals:
                self.scope.totals[key] = self._over_time(node)
            return self.scope.totals[key]
        terms = [self.visit(part) for part in node.parts]
        if name in _ARRAYS:
            return _ARRAYS[name](terms[0])
        if name == "spectral_radius":
            return arrays.spectral_radius(check(self.scope, terms[0]), self.scope.m)
        result = elementwise(_ELEMENTWISE[name], terms)
        return guarded(result, name, terms, self.item, node) if name in FAULTS else result

    def _over_time(self, node: Node) -> Term:
        scope, term = self.scope, self.visit(node.parts[0])
        if count(term.axes) > MOST_TOTALS:
            raise node.error(
                f"this has more than the limit of {MOST_TOTALS} elements. Put the sum inside it."
            )
        scope.spend(term.axes, term.size)
        if node.text == "integral":
            return totals.integral(scope, term)
        if node.text == "peak":
            return totals.peak(scope, term, render(node))
        if node.text != "at":
            return totals.sample(scope, term, "first" if node.text == "initial" else "last")
        time = check(scope, self.visit(node.parts[1]))
        if time.axes or not time.uses <= CONSTANT:
            raise node.parts[1].error(
                "a time is a single number, or an expression of parameters and choices."
            )
        if (
            time.uses <= FIXED
            and not scope.time.first() <= (when := numbers(time, scope.m)[0]) <= scope.latest
        ):
            raise node.parts[1].error(f"the time {when:g} is outside {scope.horizon}.")
        return totals.sample(scope, term, time)

    def _rate(self, node: Node) -> Term:
        if node.kind == "index":
            return self.visit(
                replace(node, parts=(Node("call", node.position, "rate", node.parts[:1]), *node.parts[1:]))
            )
        scope = self.scope
        self.visit(node)
        name = scope.spelling(node.text) if node.kind == "name" else ""
        if scope.knows(f"rate({name})"):
            return scope.lookup(f"rate({name})")
        if scope.roles.get(name) != "control":
            raise node.error("rate takes the name of a control or a state.")
        handle = scope.handles[name]
        slope = modelling.rate(scope.m.component(handle.component))
        return Handle(slope.local_name, handle.axes, handle.time_at).term("control")


def _chain(terms: list[Term], signs: list[str]) -> Term:
    def combine(result: Any, *values: Any) -> Any:
        for sign, value in zip(signs, values, strict=True):
            result = OPERATORS[sign](result, value)
        return result

    return elementwise(combine, terms) if signs else terms[0]
