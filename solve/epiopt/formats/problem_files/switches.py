"""`where`: a switch between two expressions at a time."""

import operator
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import pyomo.core as pyo

from epiopt.formats.expressions.evaluator import OPERATORS
from epiopt.formats.expressions.syntax import Node
from epiopt.formats.expressions.terms import CONSTANT, FIXED, TIME, Point, Term, derive, elementwise, numbers
from epiopt.formats.problem_files.hazards import check
from epiopt.formats.problem_files.scope import Scope

Visit = Callable[[Node], Term]


def where(scope: Scope, visit: Visit, condition: Node, yes: Node, no: Node) -> Term:
    if condition.kind != "compare":
        raise condition.error("where starts with a condition on the time, such as where(t < 10, a, b).")
    result, other = visit(yes), visit(no)
    hazards = {True: result.hazards, False: other.hazards}
    tests = [
        _test(scope, visit, *pair, sign)
        for pair, sign in zip(pairwise(condition.parts), condition.operators, strict=True)
    ]
    for test in tests:
        result = elementwise(_choose, [test, result, other])
    if any("choice" in test.uses for test in tests):
        return replace(result, hazards=())
    # Only the branch that is taken at the start has to have a value there.
    first = {bool(x) for x in numbers(elementwise(_all, tests), scope.m, scope.start)}
    return replace(result, hazards=hazards[first.pop()] if len(first) == 1 else ())


def _test(scope: Scope, visit: Visit, left: Node, right: Node, sign: str) -> Term:
    """A comparison, as one of the time itself with a threshold."""
    sides = [check(scope, visit(left)), check(scope, visit(right))]
    gap = elementwise(operator.sub, sides)
    if gap.uses <= FIXED:
        return elementwise(lambda a, b: OPERATORS[sign](pyo.value(a), pyo.value(b)), sides)
    if "time" not in gap.uses or not gap.uses <= CONSTANT | {"time"}:
        raise left.error(
            "the condition may only use t, with parameters and choices. A switch on a state or a control "
            "has no derivative: use min or max, or a smooth step such as (1 + tanh(k * (I - level))) / 2."
        )
    if sign == "==":
        raise left.error("a single instant has no effect. Give an interval, such as 10 <= t <= 11.")
    if TIME in sides and not all(side.varies for side in sides):
        rising = sides[0] is TIME
        threshold = sides[1] if rising else sides[0]
    elif _is_linear(visit, left) and _is_linear(visit, right):
        zero, one = _at_time(gap, 0.0), _at_time(gap, 1.0)
        slopes = numbers(elementwise(operator.sub, [one, zero]), scope.m)
        if not (all(slope > 0 for slope in slopes) or all(slope < 0 for slope in slopes)):
            raise left.error("write this condition as t < ... or t > ...")
        threshold, rising = elementwise(lambda a, b: a / (a - b), [zero, one]), slopes[0] > 0
    else:
        raise left.error("write this condition as t < ... or t > ..., with a constant on the other side.")
    compare = OPERATORS[sign if rising else sign.translate(str.maketrans("<>", "><"))]
    return elementwise(compare, [TIME, threshold])


def _is_linear(visit: Visit, node: Node) -> bool:
    if node.kind not in ("sum", "negate", "product"):
        return node.text == "t" or not visit(node).varies
    varying = [k for k, part in enumerate(node.parts) if visit(part).varies]
    if node.kind == "product" and (
        len(varying) > 1 or any(k and node.operators[k - 1] != "*" for k in varying)
    ):
        return False
    return all(_is_linear(visit, node.parts[k]) for k in varying)


def _at_time(term: Term, t: float) -> Term:
    fixed = derive(lambda point, index: Point(point.m, t)(term, index), term.axes, [term])
    return replace(fixed, uses=term.uses - {"time"})


def _all(*tests: Any) -> float:
    return float(all(pyo.value(test) for test in tests))


def _choose(test: Any, yes: Any, no: Any) -> Any:
    return (yes if test else no) if isinstance(test, bool) else pyo.Expr_if(test, yes, no)
