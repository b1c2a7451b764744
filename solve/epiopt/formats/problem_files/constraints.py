"""The [constraints] and [objective] sections."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from numbers import Real
from typing import Any

import pyomo.core as pyo

from epiopt import modelling
from epiopt.formats.expressions.evaluator import OPERATORS
from epiopt.formats.expressions.syntax import Node, parse
from epiopt.formats.expressions.terms import (
    FIXED,
    TIME,
    Index,
    Point,
    Term,
    elementwise,
    numbers,
    rule,
    shape,
    spread,
)
from epiopt.formats.problem_files.compiler import Compiler, compile_item, compile_time
from epiopt.formats.problem_files.document import Item
from epiopt.formats.problem_files.hazards import check, constant_hazards
from epiopt.formats.problem_files.quantities import single
from epiopt.formats.problem_files.scope import Scope
from epiopt.formats.problem_files.spec import sense_of

During = tuple[Term, Term]


def read_constraint(scope: Scope, name: str, item: Item) -> None:
    entry, during, probability = item, None, None
    if isinstance(item.value, dict):
        entry, during = item.need("rule", 'Give the comparison, as in rule = "u <= 0.2".'), item.get("during")
        if (given := item.get("probability")) and given.value is not False:
            probability = single(scope, given, FIXED)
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
        constraint = add_relation(scope, name, entry, left, sign, right, interval)
        if probability is not None and constraint is not None:
            modelling.chance(constraint, probability)


def _check_comparison(tree: Node) -> None:
    if tree.kind != "compare":
        raise tree.error('a constraint needs <=, >= or ==, as in "I <= 0.1".')
    for sign in tree.operators:
        if sign in ("<", ">"):
            raise tree.error(f"write '{sign}=': under a strict '{sign}' there is no best policy.")


def _interval(scope: Scope, item: Item) -> During:
    if not isinstance(item.value, list) or len(item.value) != 2:
        raise item.error("give a start and an end, such as during = [10, 12].")
    first, last = (compile_time(scope, part, infinite=True) for part in item.value)
    if first.uses | last.uses <= FIXED:
        (begin,), (end,) = numbers(first, scope.m), numbers(last, scope.m)
        if not begin < end:
            hint = " For a single moment, write at(e, time) in the rule." if begin == end else ""
            raise item.error(f"the start, {begin:g}, must come before the end, {end:g}.{hint}")
        if begin >= scope.latest or end <= scope.start:
            raise item.error(f"{begin:g} to {end:g} is outside {scope.horizon}.")
    return first, last


def add_relation(
    scope: Scope, name: str, item: Item, left: Term, sign: str, right: Term, during: During | None = None
) -> Any:
    """Returns the Constraint, or None if both sides are constants."""
    gap = elementwise(lambda a, b: a - b, [left, right])
    if gap.uses <= FIXED:  # a link of a chain between two constants
        if not all(OPERATORS[sign](value, 0) for value in numbers(check(scope, gap), scope.m)):
            raise item.error("the limits of this chain contradict each other.")
        return None
    late = during is not None and numbers(during[0], scope.m)[0] > scope.start
    check(scope, constant_hazards(gap) if late else gap)
    edges = [
        (edge, outside)
        for edge, outside in zip(during or (), "<>", strict=False)
        if math.isfinite(numbers(edge, scope.m)[0])
    ]

    def relation(point: Point, index: Index) -> Any:
        for edge, outside in edges:
            if edge.uses <= FIXED:
                limit = Point(point.m)(edge)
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
            when = f" at time {point.t}" if gap.varies else ""
            raise item.error(f"this can never hold{when}, whatever the policy.")
        return pyo.Constraint.Skip if result is True else result

    with item.blame():
        scope.spend(gap.axes, gap.size)
    sets = scope.sets(gap.axes, gap.varies)
    constraint = pyo.Constraint(*sets, rule=rule(gap.axes, gap.varies, relation))
    scope.add(name, constraint, item)
    return constraint


def define_inherited(scope: Scope) -> None:
    """In each file, `inherited` is the objective that the problem had before that file."""
    old = next(scope.m.component_data_objects(pyo.Objective, active=True), None)
    make: Callable[[], Term] | None = None
    sense = None
    if old is not None:
        name, sense = old.name, "minimize" if old.is_minimizing() else "maximize"
        make = partial(
            Term, lambda point, index: point.m.find_component(name).expr, uses=frozenset({"total"})
        )
    for path in reversed(scope.spec.files):
        if make is not None:
            scope.define(f"inherited({path})", make)
        if path not in scope.spec.objectives:
            continue
        item = scope.spec.objectives[path]
        if sense not in (None, sense_of(item)) and _weight(item) > 0:
            turn = f"the extended problem {sense}s `inherited`, and this {sense_of(item)}s it."
            scope.note(item, f"{turn} To keep its aim, write -inherited.")
        scope.define(f"objective({path})", partial(_objective, scope, item))
        make, sense = partial(scope.lookup, f"objective({path})"), sense_of(item)


def read_objective(scope: Scope) -> None:
    olds = list(scope.m.component_data_objects(pyo.Objective, active=True))
    if not scope.spec.objectives:
        if olds or scope.spec.purpose != "solve":
            return
        raise Item(None, scope.spec.path).error(
            'the objective is missing. Add [objective] with minimize = "integral(u)", for example.'
        )
    path, item = list(scope.spec.objectives.items())[-1]
    term = scope.lookup(f"objective({path})")
    for old in olds:
        old.deactivate()
    objective = pyo.Objective(rule=lambda m: Point(m)(term), sense=getattr(pyo, sense_of(item)))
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
    return check(scope, term)


def _weight(item: Item) -> int:
    """The sign with which `inherited` is plainly added, or 0."""

    def sign(node: Node) -> int:
        signs = [sign(part) for part in node.parts]
        if node.kind == "negate":
            return -signs[0]
        if node.kind == "sum":
            return sum(-s if op == "-" else s for op, s in zip(("+", *node.operators), signs, strict=True))
        if node.kind == "product" and all(
            s or p.kind == "number" for s, p in zip(signs, node.parts, strict=True)
        ):
            return sum(signs)
        return int(node.kind == "name" and node.text == "inherited")

    with item.blame():
        return sign(parse(item.value)) if isinstance(item.value, str) else 0
