"""Numbers that sum up a whole path: integrals, peaks, and values at one time."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.dae import Integral

from epiopt import modelling
from epiopt.files.hazards import check, constant_hazards
from epiopt.files.scope import Scope
from epiopt.files.terms import VARYING, Index, Point, Term, element_name, indices


def _at_time(term: Term, index: Index) -> Callable[[Any, Any], Any]:
    return lambda m, t: Point(m, t)(term, index)


def _total(scope: Scope, term: Term, element: Callable[[Point, Index], Any]) -> Term:
    """At any one time a total is unknown, so there a choice stands in for it, which must equal it."""
    stand_ins: dict[Index, str] = {}

    def lift() -> None:
        for index in [] if stand_ins else indices(term.axes):
            name = stand_ins[index] = scope.add("_total", pyo.Var())
            scope.add(f"{name}_is", pyo.Constraint(rule=equality(name, index)))

    def equality(name: str, index: Index) -> Callable[[Any], Any]:
        return lambda m: m.component(name) == element(Point(m), index)

    def either(point: Point, index: Index) -> Any:
        return element(point, index) if point.t is None else point.m.component(stand_ins[index])

    uses = term.uses - VARYING | {"total"}
    return Term(either, term.axes, uses, 1, term.depth + 1, constant_hazards(term).hazards, (lift,))


def integral(scope: Scope, term: Term) -> Term:
    time, term = scope.time, check(scope, term).ready()
    names = {
        index: scope.add("_integral", Integral(time, wrt=time, rule=_at_time(term, index)))
        for index in indices(term.axes)
    }
    return _total(scope, term, lambda point, index: point.m.component(names[index]))


def peak(scope: Scope, term: Term, title: str) -> Term:
    if not term.varies:
        return term
    term, names = check(scope, term).ready(), {}
    for index in indices(term.axes):
        top = modelling.peak(scope.m, _at_time(term, index))
        modelling.label(top, element_name(title, term.axes, index))
        names[index] = top.local_name
    return Term(lambda point, index: point.m.component(names[index]), term.axes, frozenset({"total"}))


def sample(scope: Scope, term: Term, time: Term | str) -> Term:
    """The term at a time, which may be "first" or "last"."""
    if not term.varies:
        return term
    term = (check(scope, term) if time == "first" else term).ready()
    when = getattr(scope.time, time)() if isinstance(time, str) else Point(scope.m)(time)
    names = {
        index: modelling.at(scope.m, _at_time(term, index), when).local_name for index in indices(term.axes)
    }
    return _total(scope, term, lambda point, index: point.m.component(names[index]))
