"""The [constraints] and [objective] sections."""

import math
from itertools import pairwise
from numbers import Real
from typing import Any

import pyomo.environ as pyo

from epiopt.files.compiler import TIME, Compiler, compile_item, compile_time
from epiopt.files.document import Item
from epiopt.files.expressions import Node, parse
from epiopt.files.hazards import check, constant_hazards
from epiopt.files.scalar import OPERATORS
from epiopt.files.scope import Scope
from epiopt.files.terms import CONSTANT, FIXED, Index, Point, Term, elementwise, numbers, rule, shape, spread

During = tuple[Term, Term]


def read_constraint(scope: Scope, name: str, item: Item) -> None:
    entry, during = item, None
    if isinstance(item.value, dict):
        entry, during = item.need("rule", 'Give the comparison, as in rule = "u <= 0.2".'), item.get("during")
    if not isinstance(entry.value, str):
        raise entry.error('a constraint is a comparison in quotation marks, such as "I <= 0.1".')
    with entry.blame():
        tree = parse(entry.value)
        _check_comparison(tree)
        sides = [Compiler(scope, entry).visit(part) for part in tree.parts]
        whole = elementwise(lambda *values: values, sides)
        sides = [spread(side, whole.axes) for side in sides]
    if during and not whole.varies:
        raise during.error("this rule does not vary in time, so `during` has no meaning for it.")
    interval = _interval(scope, during) if during else None
    for (left, right), sign in zip(pairwise(sides), tree.operators, strict=True):
        if whole.uses <= FIXED | {"time"}:
            raise entry.error("this has no state, control or choice in it, so no policy can affect it.")
        add_relation(scope, name, entry, left, sign, right, interval)


def _check_comparison(tree: Node) -> None:
    if tree.kind != "compare":
        raise tree.error('a constraint needs <=, >= or ==, as in "I <= 0.1".')
    for sign in tree.operators:
        if sign in ("<", ">"):
            raise tree.error(
                f"write '{sign}=': under a strict '{sign}' there is no best policy, only ever closer ones."
            )


def _interval(scope: Scope, item: Item) -> During:
    if not isinstance(item.value, list) or len(item.value) != 2:
        raise item.error("give a start and an end, such as during = [10, 12].")
    first, last = (compile_time(scope, part, infinite=True) for part in item.value)
    if first.uses | last.uses <= FIXED:
        (begin,), (end,) = numbers(first, scope.m), numbers(last, scope.m)
        if not begin < end:
            hint = " For a single moment, write at(e, time) in the rule." * (begin == end)
            raise item.error(f"the start, {begin:g}, must come before the end, {end:g}.{hint}")
        if begin >= scope.latest or end <= scope.start:
            raise item.error(f"{begin:g} to {end:g} is outside {scope.horizon}.")
    return first, last


def add_relation(
    scope: Scope, name: str, item: Item, left: Term, sign: str, right: Term, during: During | None = None
) -> None:
    gap = elementwise(lambda a, b: a - b, [left, right])
    if gap.uses <= FIXED:  # a link of a chain between two constants
        if not all(OPERATORS[sign](value, 0) for value in numbers(check(scope, gap), scope.m)):
            raise item.error("the limits of this chain contradict each other.")
        return
    late = during is not None and numbers(during[0], scope.m)[0] > scope.start
    check(scope, constant_hazards(gap) if late else gap)
    if gap.varies:
        gap.ready()
    edges = [
        (edge, outside)
        for edge, outside in zip(during or (), "<>", strict=False)
        if math.isfinite(numbers(edge, scope.m)[0])
    ]

    def relation(point: Point, index: Index) -> Any:
        for edge, outside in edges:
            if edge.uses <= FIXED:
                limit = point(edge)
                if OPERATORS[outside](point.t, pyo.value(limit) if isinstance(point.t, Real) else limit):
                    return pyo.Constraint.Skip
        a, b = point(left, index), point(right, index)
        for edge, outside in edges:
            if (
                not edge.uses <= FIXED
            ):  # a rule cannot branch on a choice, so outside it says what always holds
                slack = {"<=": -1.0, ">=": 1.0, "==": 0.0}[sign]
                a, b = pyo.Expr_if(OPERATORS[outside](point(TIME), point(edge)), slack, a - b), 0.0
        result = OPERATORS[sign](a, b)
        if result is False:
            raise item.error(f"this can never hold{f' at time {point.t}' * gap.varies}, whatever the policy.")
        return pyo.Constraint.Skip if result is True else result

    sets = scope.sets(gap.axes, gap.varies)
    scope.add(name, pyo.Constraint(*sets, rule=rule(gap.axes, gap.varies, relation)), item)


def read_objective(scope: Scope) -> None:
    """Each file's objective in turn, as far back as `inherited` reaches."""
    objectives, model = scope.spec.objectives, scope.m
    old = next(model.component_data_objects(pyo.Objective, active=True), None)
    if not objectives:
        if old is None:
            raise Item(None, scope.spec.path).error(
                'the objective is missing. Add [objective] with minimize = "integral(u)", for example.'
            )
        return
    first = len(objectives) - 1
    while first and _weight(objectives[first][1]) is not None:
        first -= 1
    sense = None
    if old is not None:
        old.deactivate()
        if first == 0:
            name, sense = old.name, "minimize" if old.is_minimizing() else "maximize"
            term = Term(lambda point, index: point.m.find_component(name).expr, uses=frozenset({"total"}))
            scope.define("inherited", lambda term=term: term)  # type: ignore[misc]
    for new_sense, item in objectives[first:]:
        term = _objective(scope, item)
        if sense not in (None, new_sense) and (_weight(item) or 0) > 0:
            scope.note(
                item,
                f"the extended problem {str(sense)[:-1]}es `inherited`, and this {new_sense[:-1]}es it. "
                "To keep its aim, write -inherited.",
            )
        sense = new_sense
        scope.define("inherited", lambda term=term: term)  # type: ignore[misc]
    objective = pyo.Objective(rule=lambda m: Point(m)(term), sense=getattr(pyo, str(sense)))
    scope.add("objective", objective, item)


def _objective(scope: Scope, item: Item) -> Term:
    term = compile_item(scope, item)
    if term.varies:
        raise item.error(
            "this varies in time, but an objective is one number. Put the part that varies in integral(...), "
            "peak(...) or final(...)."
        )
    if term.axes:
        raise item.error(f"wrong shape: this is {shape(term.axes)}, but must be one number. Use sum(...).")
    if term.uses <= CONSTANT - {"choice"} and not isinstance(item.value, str) and item.value != 0:
        raise item.error('give an expression in quotation marks, such as "integral(u)".')
    return check(scope, term)


def _weight(item: Item) -> int | None:
    """The sign with which `inherited` is plainly added, 0 if it is used in another way, or None if it is not."""

    def sign(node: Node) -> int:
        if node.kind == "negate":
            return -sign(node.parts[0])
        if node.kind == "sum":
            signs = zip(("+", *node.operators), node.parts, strict=True)
            return sum(sign(part) * (1 if operator == "+" else -1) for operator, part in signs)
        if node.kind == "product" and set(node.operators) == {"*"}:
            return math.prod(1 if part.kind == "number" else sign(part) for part in node.parts) * uses(node)
        return int(node.kind == "name" and node.text == "inherited")

    def uses(node: Node) -> bool:
        return any(part.kind == "name" and part.text == "inherited" for part in node.walk())

    if not isinstance(item.value, str):
        return None
    with item.blame():
        tree = parse(item.value)
    return sign(tree) if uses(tree) else None
