"""From the tree of an expression to a Term. Problem files and the rules of a policy share all of this."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import casadi as ca
import pyomo.core as pyo

from epiopt import modelling
from epiopt.formats.expressions import arrays
from epiopt.formats.expressions.syntax import ExpressionError, Node, canonical, day_in, is_name
from epiopt.formats.expressions.terms import TIME, Term, constant, elementwise, select, shape
from epiopt.formats.tables.dates import Calendar
from epiopt.modelling.functions import FinalSize
from epiopt.problem.errors import NO_DELAYS, InputError, Located, suggest
from epiopt.problem.text import counted

OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
}
# Each function of numbers or Pyomo expressions, then of CasADi's.
_ELEMENTWISE: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    **{
        name: (getattr(pyo, name), getattr(ca, name)) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")
    },
    "abs": (abs, ca.fabs),
    "min": (modelling.minimum, ca.fmin),
    "max": (modelling.maximum, ca.fmax),
    "final_size": (modelling.final_size, lambda *values: FinalSize().evaluate(values, ca)),
}
_ARRAYS = {"transpose": arrays.transpose, "diag": arrays.diagonal}
_OVER_TIME = ("integral", "peak", "initial", "final", "at")
FUNCTIONS = (*_ELEMENTWISE, "sum", *_ARRAYS, *_OVER_TIME, "spectral_radius", "where", "rate")
_OTHER_NAMES = {"ln": "log", "ifelse": "where", "if": "where", "integrate": "integral", "int": "integral"}
_OTHER_NAMES |= {"maximum": "max", "minimum": "min", "der": "rate", "diff": "rate", "deriv": "rate"}
# The least and the most arguments; every other function takes one.
_ARGUMENTS = {
    "sum": (1, 2),
    "min": (2, 100),
    "max": (2, 100),
    "where": (3, 3),
    "final_size": (3, 3),
    "at": (2, 2),
}


def _check_arguments(call: Node) -> None:
    least, most = _ARGUMENTS.get(call.text, (1, 1))
    if not least <= len(call.parts) <= most:
        wanted = counted(least, "argument") if least == most else f"{least} to {most} arguments"
        hint = " For the maximum over time, write peak(...)." if call.text == "max" else ""
        raise call.error(f"{call.text} takes {wanted}, not {len(call.parts)}.{hint}")


def refuse_delay(time: Node) -> None:
    """For an expression that stands where a time is asked for."""
    for node in time.walk():
        if "-" in node.operators and node.parts[0].kind == "name" and node.parts[0].text == "t":
            raise time.error(f"this is a delay. {NO_DELAYS}")


def _apply(name: str, *values: Any) -> Any:
    for_pyomo, for_casadi = _ELEMENTWISE[name]
    function = for_casadi if ca.SX in map(type, values) else for_pyomo
    return reduce(function, values) if name in ("min", "max") else function(*values)


def works_on_groups(node: Node) -> bool:
    """Whether an operation needs all the members of its operands, rather than one at a time."""
    if node.kind == "call":
        is_extreme = node.text in ("min", "max") and len(node.parts) == 1
        return is_extreme or node.text in ("sum", *_ARRAYS, "spectral_radius")
    return node.kind == "index" or "@" in node.operators


@contextmanager
def _at(node: Node) -> Iterator[None]:
    try:
        yield
    except (Located, ExpressionError):
        raise
    except InputError as error:
        raise node.error(str(error)) from None


class Evaluator(ABC):
    """The operators and the functions. What names, conditions and time mean is for a subclass to say."""

    def __init__(self, calendar: Calendar, m: Any = None) -> None:
        self.calendar = calendar
        self.m = m  # the Pyomo model in which constants have their values, if they need one
        self._done: dict[Node, Term] = {}

    @abstractmethod
    def knows(self, name: str) -> bool: ...

    @abstractmethod
    def lookup(self, node: Node) -> Term: ...

    @abstractmethod
    def compare(self, node: Node) -> Term: ...

    @abstractmethod
    def where(self, condition: Node, yes: Node, no: Node) -> Term: ...

    @abstractmethod
    def rate(self, operand: Node) -> Term: ...

    @abstractmethod
    def over_time(self, call: Node) -> Term:
        """An integral, a peak, or a value at one time."""

    def is_group(self, name: str) -> bool:
        """Whether a name stands for a group, and for no value."""
        return False

    def guarded(self, term: Term, operation: str, operands: list[Term], node: Node) -> Term:
        """The result of an operation that is undefined for some operands."""
        return term

    def checked(self, term: Term) -> Term:
        """A term whose value is about to be used."""
        return term

    def shared(self, term: Term) -> Term:
        """A term that many elements will read, and that should therefore be worked out only once."""
        return term

    def radius(self, matrix: Term) -> Term:
        return arrays.spectral_radius(matrix, self.m)

    def matched(self, terms: list[Term]) -> list[Term]:
        """Operands, of which one may be spread over more groups so that the others fit it."""
        return terms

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
        if not self.knows(node.text):
            if node.text in ("pi", "π"):
                return constant(math.pi)
            if node.text in FUNCTIONS:
                raise node.error(f"'{node.text}' is a function: write {node.text}(...).")
        return self.lookup(node)

    def _date(self, node: Node) -> Term:
        if (day := day_in(node)) is None:
            raise node.error('quoted text can only pick a group, as in I["old"].')
        return constant(self.calendar.time_of(day))

    _label = _date

    def _compare(self, node: Node) -> Term:
        return self.compare(node)

    def _negate(self, node: Node) -> Term:
        return elementwise(operator.neg, [self.visit(node.parts[0])])

    def _power(self, node: Node) -> Term:
        operands = [self.visit(part) for part in node.parts]
        return self.guarded(elementwise(operator.pow, operands), "^", operands, node)

    def _sum(self, node: Node) -> Term:
        terms = [self.visit(node.parts[0])]
        signs: list[str] = []
        for sign, part in zip(node.operators, node.parts[1:], strict=True):
            term = self.visit(part)
            if sign == "@":
                with _at(part):
                    left, right = map(self.shared, (_chain(self.matched(terms), signs), term))
                    terms, signs = [self.shared(arrays.matrix_product(left, right))], []
            else:
                terms.append(self.guarded(term, "/", [term], part) if sign == "/" else term)
                signs.append(sign)
        return _chain(self.matched(terms), signs)

    _product = _sum

    def _index(self, node: Node) -> Term:
        term, labels = self.visit(node.parts[0]), node.parts[1:]
        if len(labels) > len(term.axes):
            refuse_delay(labels[-1])
            hint = " For a value at one time, write at(e, time)." if term.varies else ""
            raise node.error(f"wrong shape: this is {shape(term.axes)}, so it has no such element.{hint}")
        index = []
        for axis, label in zip(term.axes, labels, strict=False):
            if label.kind not in ("label", "name", "number", "date"):
                raise label.error(f'put the group in quotation marks, as in I["{axis.labels[0]}"].')
            with _at(label):
                index.append(axis.find(label.text))
        return select(term, tuple(index))

    def _call(self, node: Node) -> Term:
        name = node.text
        if name not in FUNCTIONS:
            if name.lower() in ("delay", "delayed", "lag", "lagged", "lagvalue") and not self.knows(name):
                raise node.error(f"this is a delay. {NO_DELAYS}")
            if self.knows(name) and node.parts and self.lookup(replace(node, kind="name")).varies:
                refuse_delay(node.parts[0])
            hint = f" Write {_OTHER_NAMES[name]}(...)." if name in _OTHER_NAMES else suggest(name, FUNCTIONS)
            if self.knows(name):
                hint = f" Write {name} * (...) to multiply, or at({name}, time) for its value at one time."
            raise node.error(f"unknown function '{name}'.{hint}")
        if name in ("min", "max") and (gone := self._groups_in(node)):
            return self.shared(arrays.extreme(self.visit(node.parts[0]), gone, partial(_apply, name)))
        _check_arguments(node)
        if name == "sum":
            return self.shared(arrays.total(self.visit(node.parts[0]), self._groups_in(node)))
        if name == "where":
            return self.where(*node.parts)
        if name == "rate":
            return self.rate(node.parts[0])
        if name in _OVER_TIME:
            return self.over_time(node)
        terms = [self.visit(part) for part in node.parts]
        if name in _ARRAYS:
            return _ARRAYS[name](terms[0])
        if name == "spectral_radius":
            return self.radius(self.checked(terms[0]))
        return self.guarded(elementwise(partial(_apply, name), self.matched(terms)), name, terms, node)

    def _groups_in(self, call: Node) -> list[int]:
        """The positions of the axes along which sum, min or max works: the one that it names, or all."""
        if len(call.parts) != 2:
            return list(range(len(self.visit(call.parts[0]).axes))) if len(call.parts) == 1 else []
        group = call.parts[1]
        if call.text != "sum" and (group.kind != "name" or not self.is_group(group.text)):
            return []
        axes = self.visit(call.parts[0]).axes
        found = [k for k, axis in enumerate(axes) if canonical(axis.name) == canonical(group.text)]
        if len(found) > 1:
            raise group.error(f"this is {shape(axes)}, so '{group.text}' could be either. Use @ instead.")
        if not found or group.kind not in ("name", "label"):
            hint = f", such as {call.text}(..., {axes[-1].name})" if axes and is_name(axes[-1].name) else ""
            raise group.error(f"{call.text} needs one of the groups of {shape(axes)} here{hint}.")
        return found


def _chain(terms: list[Term], signs: list[str]) -> Term:
    def combine(result: Any, *values: Any) -> Any:
        for sign, value in zip(signs, values, strict=True):
            result = OPERATORS[sign](result, value)
        return result

    return elementwise(combine, terms) if signs else terms[0]
