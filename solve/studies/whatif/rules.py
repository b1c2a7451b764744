"""A control's rule, from text to an expression of a Problem's symbols."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import Any

import casadi as ca

from epiopt.errors import InputError
from epiopt.files.expressions import ExpressionError, Node, parse
from epiopt.files.scalar import OPERATORS, evaluate
from epiopt.problem import Problem, Signal, stack

RAMP = 1e-8  # the relative width over which a softened condition on states turns
_FUNCTIONS = {name: getattr(ca, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")}
_FUNCTIONS |= {"abs": ca.fabs, "min": ca.fmin, "max": ca.fmax}


def _where(condition: Any, yes: Any, no: Any) -> ca.SX:
    """A condition between 0 and 1 blends the two. The branch that is not taken may be undefined."""
    weight = ca.SX(condition)
    return ca.if_else(weight >= 1, yes, ca.if_else(weight <= 0, no, weight * yes + (1 - weight) * no))


class Rules:
    """Compiles rules. Each switch at a fixed time becomes a knot of `problem`, where the replay restarts."""

    def __init__(self, problem: Problem, constants: Mapping[str, float], soften: bool = False) -> None:
        self.problem = problem
        self._soften = soften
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
            return ca.SX(self._value(parse(text)))
        except ExpressionError as error:
            raise InputError(
                f"The policy '{name}={text}', at character {error.position + 1} of its rule: {error}"
            ) from None

    def _value(self, tree: Node) -> Any:
        names = dict(self._names)

        def without_comparisons(node: Node) -> Node:
            if node.kind != "compare":
                return replace(node, parts=tuple(map(without_comparisons, node.parts)))
            sides = pairwise(ca.SX(self._value(part)) for part in node.parts)
            tests = [self._test(a, sign, b) for (a, b), sign in zip(sides, node.operators, strict=True)]
            key = f"#{len(names)}"
            names[key] = reduce(OPERATORS["*"], tests)
            return Node("name", node.position, key)

        return evaluate(without_comparisons(tree), names, _FUNCTIONS | {"where": _where})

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
        if self._soften and sign != "==" and ca.depends_on(lead, problem.symbols("states")):
            width = (
                RAMP * (ca.fabs(left) + ca.fabs(right)) / 2
                + 1e-12 * (left.is_zero() or right.is_zero())
                + 1e-300
            )
            return (1 + ca.tanh(8 * lead / width)) / 2
        return OPERATORS[sign](left, right)
