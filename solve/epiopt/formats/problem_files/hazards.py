"""Logarithms of zero and their like, found before a solver meets them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from pyomo.core.expr.visitor import identify_variables

from epiopt.formats.expressions.syntax import Node
from epiopt.formats.expressions.terms import (
    FIXED,
    Hazard,
    Point,
    Term,
    element_name,
    elementwise,
    indices,
    number,
)
from epiopt.formats.problem_files.document import Item
from epiopt.formats.problem_files.scope import Scope

MOST_EXPONENT = 1000


def _power(base: float, exponent: float) -> str | None:
    if base == 0 and exponent < 0:
        return "this divides by zero"
    if base < 0 and exponent != round(exponent):
        return f"this raises a negative number, {base:g}, to a fractional power"
    return "this power is too large" if base and exponent * math.log(abs(base)) > 709 else None


FAULTS: dict[str, Callable[..., str | None]] = {
    "log": lambda x: None if x > 0 else f"this takes the log of {'zero' if x == 0 else f'{x:g}'}",
    "sqrt": lambda x: None if x >= 0 else f"this takes the square root of {x:g}",
    "exp": lambda x: None if x < 709 else f"exp({x:g}) is too large",
    "/": lambda x: None if x else "this divides by zero",
    "^": _power,
}


def guarded(term: Term, operation: str, operands: list[Term], item: Item, node: Node) -> Term:
    """The term, with a note of what could make this operation undefined."""
    if any(operand.uses & {"control", "choice", "total"} for operand in operands):
        return term  # for the optimiser to keep clear of
    hazard = Hazard(tuple(operands), FAULTS[operation], partial(item.error, position=node.position))
    return replace(term, hazards=(*term.hazards, hazard))


def constant_hazards(term: Term) -> Term:
    """The term without the hazards that depend on when it is evaluated."""
    kept = (hazard for hazard in term.hazards if all(operand.uses <= FIXED for operand in hazard.operands))
    return replace(term, hazards=tuple(kept))


def check(scope: Scope, term: Term) -> Term:
    """Refuse a term that has no value at the start."""
    point = Point(scope.m, scope.start)
    for hazard in term.hazards:
        values = elementwise(lambda *operands: operands, hazard.operands)
        for index in indices(values.axes):
            operands = point(values, index)
            if not all(
                id(var) in scope.starts for operand in operands for var in identify_variables(operand)
            ):
                continue
            known = [number(operand) for operand in operands]
            if all(map(math.isfinite, known)) and (fault := hazard.fault(*known)):
                group = f" for {element_name('', values.axes, index)}" if values.axes else ""
                when = " at the start. Start above zero, or add a small constant" if values.varies else ""
                raise hazard.error(f"{fault}{group}{when}.")
    return replace(term, hazards=())
