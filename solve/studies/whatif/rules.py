"""A control's rule, from text to an expression of a Problem's symbols."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import Any

import casadi as ca

from epiopt.errors import InputError
from epiopt.files.expressions import ExpressionError, Node, parse
from epiopt.files.scalar import OPERATORS, check_arguments, evaluate
from epiopt.problem import Problem, Signal, stack
from epiopt.report.words import families, family

_FUNCTIONS = {name: getattr(ca, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")}
_FUNCTIONS |= {"abs": ca.fabs, "min": ca.fmin, "max": ca.fmax}


def _where(condition: Any, yes: Any, no: Any) -> ca.SX:
    """A condition between 0 and 1 blends the two. The branch that is not taken may be undefined."""
    weight = ca.SX(condition)
    return ca.if_else(weight >= 1, yes, ca.if_else(weight <= 0, no, weight * yes + (1 - weight) * no))


class Rules:
    """Compiles rules. Each switch at a fixed time becomes a knot of `problem`, where the replay restarts."""

    def __init__(self, problem: Problem, constants: Mapping[str, float], ramp: float = 0.0) -> None:
        """A `ramp` softens conditions on states: they turn over that relative width."""
        self.problem = problem
        self._ramp = ramp
        free = [item.symbol for item in problem.states if item.steered]
        unknown = stack([*free, problem.symbols("controls"), problem.symbols("algebraics")])
        self._names: dict[str, Any] = {
            **{name: value for name, value in problem.outputs.items() if not ca.depends_on(value, unknown)},
            **constants,
            **{item.name: item.symbol for item in problem.states if not item.steered},
            "t": problem.time,
        }

    def compile(self, name: str, text: str) -> ca.SX:
        try:
            return ca.SX(self._value(parse(text), name.removeprefix(family(name))))
        except ExpressionError as error:
            raise InputError(
                f"The policy '{name}={text}', at character {error.position + 1} of its rule: {error}"
            ) from None

    def _value(self, tree: Node, label: str) -> Any:
        """A group's name stands for its member with this label, such as "[old]"."""
        members = {family(name): value for name, value in self._names.items() if name == family(name) + label}
        names = self._names | members

        def simplified(node: Node) -> Node:
            if node.kind == "compare":
                sides = pairwise(ca.SX(self._value(part, label)) for part in node.parts)
                tests = [self._test(a, sign, b) for (a, b), sign in zip(sides, node.operators, strict=True)]
                value = reduce(OPERATORS["*"], tests)
            elif node.kind == "call" and node.text == "sum":
                check_arguments(node)
                value = sum(self._value(node.parts[0], each) for each in self._labels(node))
            else:
                return replace(node, parts=tuple(map(simplified, node.parts)))
            key = f"#{len(names)}"
            names[key] = value
            return Node("name", node.position, key)

        return evaluate(simplified(tree), names, _FUNCTIONS | {"where": _where})

    def _labels(self, call: Node) -> list[str]:
        groups = families(name for name in self._names if name != family(name))
        for node in call.walk():
            if node.kind == "name" and node.text in groups:
                return [name.removeprefix(node.text) for name in groups[node.text]]
        raise call.error("sum needs something that varies by group.")

    def _test(self, left: ca.SX, sign: str, right: ca.SX) -> ca.SX:
        problem = self.problem
        lead = left - right if ">" in sign else right - left  # positive where the condition holds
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
            width = (
                self._ramp * (ca.fabs(left) + ca.fabs(right)) / 2
                + 1e-4 * self._ramp * (left.is_zero() or right.is_zero())
                + 1e-300
            )
            return (1 + ca.tanh(8 * lead / width)) / 2
        return OPERATORS[sign](left, right)
