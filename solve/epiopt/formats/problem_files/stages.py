"""States in `stages`. The name stands for the total, except in the outflows, which leave the last stage."""

import math
import random
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

from pyomo.core.expr.visitor import identify_variables, replace_expressions

from epiopt import modelling
from epiopt.formats.expressions.terms import FIXED, Axes, Index, Point, Term, indices, number, numbers, rule
from epiopt.formats.problem_files.document import Item
from epiopt.formats.problem_files.quantities import quantity, restricted
from epiopt.formats.problem_files.scope import Handle, Scope
from epiopt.modelling.erlang import MOST_STAGES, names_for

SIZES = (1e-9, 0.37, 1e12)  # of a state, at which its outflows must be in proportion


def declare(scope: Scope, name: str, item: Item, axes: Axes) -> Term:
    entry = item.value["stages"]
    (count,) = numbers(restricted(scope, quantity(scope, entry, ()), entry, FIXED), scope.m)
    if not (1 <= count <= MOST_STAGES and count.is_integer()):
        raise entry.error(f"this must be a whole number from 1 to {MOST_STAGES}, not {count:g}.")
    if rate := item.get("rate"):
        raise rate.error("a state in stages is changed by [flows] alone, which say what enters and leaves.")
    own = name if name.isascii() and name.isidentifier() else "state"
    while any(hasattr(scope.m, new) or new != name and scope.knows(new) for new in names_for(own)):
        own += "_"
    with item.blame():
        for _ in range(int(count)):
            scope.spend(axes)
    modelling.stages(scope.m, own, int(count), *scope.sets(axes))
    _, stage, _, leaving, *_ = names_for(own)
    for component, title in ((own, name), (stage, f"{name}_stage"), (leaving, f"_{name}_leaving")):
        modelling.label(scope.m.component(component), title)
        scope.origins[title] = item
    scope.starts.update(id(member) for member in scope.m.component(stage).values() if member.fixed)
    scope.handles[name] = total = Handle(own, axes, len(axes))
    scope.staged[name] = Handle(stage, axes, len(axes) + 1, (1,)), Handle(leaving, axes, len(axes))

    def element(point: Point, index: Index) -> Any:
        return point.supposed[name](index) if name in point.supposed else total.get(point, index)

    return Term(element, axes, frozenset({"state"}))


def _supposing(term: Term, name: str, value: Callable[[Point, Index], Any]) -> Term:
    def element(point: Point, index: Index) -> Any:
        supposed: dict[str, Callable[[Index], Any]] = {**point.supposed, name: partial(value, point)}
        return Point(point.m, point.t, point.equation, supposed)(term, index)

    return replace(term, element=element)


def from_last_stage(scope: Scope, name: str, outflow: Term) -> Term:
    return _supposing(outflow, name, scope.staged[name][1].get)


def per_head(scope: Scope, name: str, outflow: Term, item: Item) -> Term:
    """What each element loses for each one that it holds. That must not depend on how many it holds."""
    rate, chance = _supposing(outflow, name, lambda point, index: 1.0), random.Random(0)
    for t, size in product(scope.time, SIZES):
        others: dict[int, float] = {}
        held = {index: size * chance.uniform(1, 2) for index in indices(outflow.axes)}
        point = Point(scope.m, t, supposed={name: held.__getitem__})
        for index in indices(outflow.axes):
            lost, each = (_at_random(point(term, index), others, chance) for term in (outflow, rate))
            if math.isfinite(lost) and not math.isclose(lost, each * held[index], rel_tol=1e-9):
                raise item.error(
                    f"'{name}' has stages, so what leaves it must be in proportion to it, such as {name} / 4."
                )
    return rate


def _at_random(expression: Any, values: dict[int, float], chance: random.Random) -> float:
    for variable in identify_variables(expression):
        values.setdefault(id(variable), chance.uniform(0.1, 0.4))
    return number(replace_expressions(expression, values))


def set_stay(scope: Scope, name: str, inflow: Term, rate: Term) -> None:
    handle = scope.handles[name]
    rules = (rule(handle.axes, True, partial(_element, term)) for term in (inflow, rate))
    modelling.label(modelling.stay(scope.m.component(handle.component), *rules), f"{name}.rate")


def _element(term: Term, point: Point, index: Index) -> Any:
    return point(term, index)
