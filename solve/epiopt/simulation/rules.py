"""A control's rule, from text to an expression of a Problem's symbols."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise, product
from typing import Any

import casadi as ca
import numpy as np

from epiopt.formats.expressions.evaluator import OPERATORS, Evaluator, works_on_groups
from epiopt.formats.expressions.syntax import ExpressionError, Node, canonical, parse
from epiopt.formats.expressions.terms import (
    FIXED,
    Axis,
    Point,
    Term,
    derive,
    elementwise,
    indices,
    members,
    numbers,
    shape,
)
from epiopt.formats.tables.dates import Calendar
from epiopt.problem.definition import Problem, Signal, stack
from epiopt.problem.errors import InputError, suggest
from epiopt.problem.names import Member
from epiopt.problem.symbols import substitute

Labels = tuple[str, ...]
Family = dict[Labels, Any]  # a name's value for each of its members: a number, or a running expression


def has_threshold(rule: str) -> bool:
    with suppress(ExpressionError):  # compiling it will say what is wrong
        return any(node.kind == "compare" and set(node.operators) != {"=="} for node in parse(rule).walk())
    return False


class Rules:
    """Compiles rules. Each switch at a fixed time becomes a knot of `problem`, where the replay restarts."""

    def __init__(self, problem: Problem, constants: Mapping[str, float], ramp: float = 0.0) -> None:
        """A `ramp` softens conditions on states: they turn over that relative width."""
        self.problem, self._ramp = problem, ramp
        steered = [item.symbol for item in problem.states if item.steered]
        self.unknown = stack([*steered, problem.symbols("controls"), problem.symbols("algebraics")])
        values = {
            **{name: x for name, x in problem.outputs.items() if not ca.depends_on(x, self.unknown)},
            **constants,
            **{item.name: item.symbol for item in problem.states if not item.steered},
        }
        self.families: dict[str, Family] = {}
        for name, value in values.items():
            stem, labels = problem.members[name]
            self.families.setdefault(canonical(stem), {})[tuple(map(canonical, labels))] = value

    def compile(self, name: str, text: str) -> ca.SX:
        try:
            return _Rule(self, parse(text), self.problem.members[name].labels).value()
        except ExpressionError as error:
            place = f"The policy '{name}={text}', at character {error.position + 1} of its rule"
            raise InputError(f"{place}: {error}") from error

    def test(self, left: ca.SX, sign: str, right: ca.SX) -> ca.SX:
        """1 where a comparison holds, and 0 elsewhere."""
        problem = self.problem
        lead = left - right if sign in (">", ">=") else right - left  # positive where it holds
        slope = ca.jacobian(lead, problem.time)
        offset = ca.substitute(lead, problem.time, ca.SX(0))
        if sign != "==" and slope.is_constant() and offset.is_constant() and float(ca.densify(slope)):
            values = (0.0, 1.0) if float(slope) > 0 else (1.0, 0.0)
            signal = Signal(ca.SX.sym("rule"), (len(problem.knots),), values)
            self.problem = replace(
                problem, knots=(*problem.knots, -offset / slope), signals=(*problem.signals, signal)
            )
            return signal.symbol
        if self._ramp and sign != "==" and ca.depends_on(lead, problem.symbols("states")):
            at_zero = 1e-4 if left.is_zero() or right.is_zero() else 0.0
            width = self._ramp * (ca.fabs(left) + ca.fabs(right)) / 2 + at_zero * self._ramp + 1e-300
            return (1 + ca.tanh(8 * lead / width)) / 2
        return OPERATORS[sign](left, right)


class _Rule(Evaluator):
    """One rule, for one member of a control. Outside sums and their like, a name means that same member."""

    def __init__(self, rules: Rules, tree: Node, labels: Labels) -> None:
        super().__init__(Calendar.of(rules.problem))
        self._rules, self._tree, self._labels = rules, tree, tuple(map(canonical, labels))
        self._whole = {inner for node in tree.walk() if works_on_groups(node) for inner in node.walk()}

    def value(self) -> ca.SX:
        term = self.visit(self._tree)
        places = {members(term.axes, index): index for index in indices(term.axes)}
        if term.axes and self._labels not in places:
            raise self._tree.error(f"wrong shape: this is {shape(term.axes)}. Use sum(...), or pick a group.")
        return ca.SX(Point(None, self._rules.problem.time)(term, places.get(self._labels, ())))

    def visit(self, node: Node) -> Term:
        term = self._member(node) or super().visit(node)
        if term.uses <= FIXED and not all(map(math.isfinite, numbers(term, None))):
            raise node.error("this has no finite value.")
        return term

    def _member(self, node: Node) -> Term | None:
        """One member by its labels, which a Pyomo model need not give in every combination."""
        if node.kind != "index" or node.parts[0].kind != "name":
            return None
        name, *labels = (canonical(part.text) for part in node.parts)
        value = self._rules.families.get(name, {}).get(tuple(labels))
        return None if value is None else _term({(): value})

    def knows(self, name: str) -> bool:
        return canonical(name) in self._rules.families

    def lookup(self, node: Node) -> Term:
        if not self.knows(node.text):
            raise node.error(f"unknown name '{node.text}'.{suggest(node.text, self._rules.families)}")
        family = self._rules.families[canonical(node.text)]
        is_own = self._labels in family and node not in self._whole
        return _term({(): family[self._labels]} if is_own else family)

    def compare(self, node: Node) -> Term:
        def holds(*sides: Any) -> Any:
            tests = zip(pairwise(map(ca.SX, sides)), node.operators, strict=True)
            return _simplest(math.prod(self._rules.test(a, sign, b) for (a, b), sign in tests))

        return elementwise(holds, [self.visit(part) for part in node.parts])

    def where(self, condition: Node, yes: Node, no: Node) -> Term:
        return elementwise(_blend, [self.visit(part) for part in (condition, yes, no)])

    def rate(self, operand: Node) -> Term:
        problem = self._rules.problem
        rates = {state.symbol.element_hash(): state.rate for state in problem.states}

        def rate_of(value: Any) -> ca.SX:
            if (rate := rates.get(ca.SX(value).element_hash())) is None:
                raise operand.error("in a rule, rate takes the name of a state.")
            if ca.depends_on(rate, self._rules.unknown):
                raise operand.error("this rate depends on a control, so a rule cannot use it.")
            return rate

        return self._each(rate_of, operand)

    def over_time(self, call: Node) -> Term:
        if call.text != "initial":
            raise call.error(
                f"a rule knows only the start and the present, so it cannot use {call.text}(...)."
            )

        def at_start(value: Any) -> ca.SX:
            problem = self._rules.problem
            knots = problem.timing(np.full(len(problem.choices), np.inf))[0]
            signals = problem.signal_values(knots, np.array([problem.start]))[0]
            pairs = [
                (problem.time, problem.start),
                *((s.symbol, x) for s, x in zip(problem.signals, signals, strict=True)),
            ]
            pairs += [(state.symbol, state.initial) for state in problem.states if state.initial is not None]
            if problem.depends(first := substitute(value, pairs), "states"):
                raise call.error("the problem leaves this initial value open.")
            return first

        return self._each(at_start, call.parts[0])

    def _each(self, change: Callable[[Any], ca.SX], operand: Node) -> Term:
        """A change of each member, made now, so that its faults are reported."""
        term, point = self.visit(operand), Point(None, self._rules.problem.time)
        changed = {index: _simplest(change(point(term, index))) for index in indices(term.axes)}
        return derive(lambda _, index: changed[index], term.axes, [term])


def _term(family: Family) -> Term:
    """An array with an axis for each label; or with a single axis, if some combinations are missing."""
    uses = "state" if ca.SX in map(type, family.values()) else "data"
    columns = [tuple(dict.fromkeys(column)) for column in zip(*family, strict=False)]
    if set(product(*columns)) != set(family):
        family = {(Member("", labels).label,): value for labels, value in family.items()}
        columns = [tuple(label for (label,) in family)]
    axes = tuple(Axis(", ".join(column[:3]) + (", ..." if column[3:] else ""), column) for column in columns)
    return Term(lambda _, index: family[members(axes, index)], axes, frozenset({uses}))


def _simplest(value: ca.SX) -> Any:
    return float(value) if value.is_constant() else value


def _blend(condition: Any, yes: Any, no: Any) -> Any:
    """A condition between 0 and 1 blends the two. The branch that is not taken may be undefined."""
    weight = ca.SX(condition)
    mixed = weight * yes + (1 - weight) * no
    return _simplest(ca.if_else(weight >= 1, yes, ca.if_else(weight <= 0, no, mixed)))
