"""A Python model as the base of a file: its parameters as the files set them, and its names."""

import math
from numbers import Real
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr.visitor import identify_variables, replace_expressions
from pyomo.dae import DerivativeVar, Integral

from epiopt.formats.expressions.terms import Axis, Index, Point, Term, constant, number
from epiopt.formats.problem_files.horizon import latest
from epiopt.formats.problem_files.scope import Handle, Scope
from epiopt.formats.tables.dates import as_datetime
from epiopt.modelling.internals import has_derivative
from epiopt.modelling.marks import gather, time_position, time_set
from epiopt.modelling.naming import is_private, label


def adopt(scope: Scope, keywords: dict[str, Any]) -> None:
    """Make the model's components, and the keywords that it was built with, usable in expressions."""
    model, marks = scope.m, gather(scope.m)
    time = time_set(model)
    scope.clock, scope.start = time.local_name, float(time.first())
    scope.unit, scope.date = marks.unit or "", as_datetime(marks.date) if marks.date else None
    scope.infinite = marks.cut is not None and marks.end is None
    scope.latest = math.inf if scope.infinite else time.last() if marks.end is None else latest(marks.end)
    for name, value in keywords.items():
        if isinstance(value, str | Real):
            scope.values[name] = value
        if isinstance(value, Real):
            scope.define(name, lambda value=value: constant(float(value), "data"))  # type: ignore[misc]
    for group in model.component_objects(pyo.Set, descend_into=False):
        if group is not time and group.isfinite() and group.dimen == 1:
            scope.groups[label(group)] = Axis(label(group), tuple(group))
    for group in model.component_objects(pyo.RangeSet, descend_into=False):
        if group is not time and group.isfinite():
            scope.groups[label(group)] = Axis(label(group), tuple(group))
    totals = {id(peak.variable) for peak in marks.peaks} | {id(at.variable) for at in marks.ats}
    for component in model.component_objects(descend_into=False):
        name = label(component)
        if isinstance(component, pyo.Var | pyo.Param | pyo.Expression) and not is_private(name):
            handle = _handle(scope, component)
            if handle is not None:
                _adopt(scope, name, component, handle, id(component) in totals)


def _handle(scope: Scope, component: Any) -> Handle | None:
    subsets = list(component.index_set().subsets()) if component.is_indexed() else []
    groups = [subset for subset in subsets if subset is not scope.time]
    if not all(group.isfinite() and group.dimen == 1 for group in groups):
        return None
    axes = tuple(
        Axis(group.local_name if group.parent_block() else "its index", tuple(group)) for group in groups
    )
    return Handle(component.local_name, axes, time_position(component))


def _adopt(scope: Scope, name: str, component: Any, handle: Handle, is_total: bool) -> None:
    timed = handle.time_at is not None
    scope.inherited[name] = "parameter" if isinstance(component, pyo.Param) else "definition"
    if isinstance(component, DerivativeVar):
        state = label(component.get_state_var())
        scope.slopes[state], term = handle, handle.term("state", "control")
        scope.define(f"rate({state})", lambda: term)
    elif is_total:
        term = handle.term("total")
    elif isinstance(component, pyo.Var):
        role = "choice" if not timed else "state" if has_derivative(component) else "control"
        scope.roles[name] = scope.inherited[name] = role
        scope.handles[name], term = handle, handle.term(role)
        if role == "state":
            scope.starts.update(id(data) for data in handle.at(scope.m, scope.time.first()) if data.fixed)
    elif isinstance(component, pyo.Param):
        role = "parameter" if component.mutable else "data"
        term = handle.term(role, "time") if timed else handle.term(role)
    else:
        term = _formula(component, handle)
    scope.define(name, lambda: term)


def _formula(component: Any, handle: Handle) -> Term:
    if handle.time_at is not None:
        return handle.term("state", "control")
    found = [var for data in component.values() for var in identify_variables(data.expr)]
    if any(time_position(var.parent_component()) is not None for var in found) or isinstance(
        component, Integral
    ):
        return handle.term("total")
    if found:
        return handle.term("choice")

    def unnamed(point: Point, index: Index) -> Any:
        return replace_expressions(handle.get(point, index).expr, {}, remove_named_expressions=True)

    return Term(unnamed, handle.axes, frozenset({"parameter"}))


def learn_starts(scope: Scope, equations: list[tuple[Any, Any]]) -> None:
    """Note the initial values that equations such as `x[0] == x0` give."""
    for data, element in equations:
        left, right = data.expr.args[:2]
        other = right if left is element else left if right is element else None
        if other is not None and pyo.is_fixed(other) and math.isfinite(number(other)):
            element.set_value(number(other), skip_validation=True)
            scope.starts.add(id(element))
