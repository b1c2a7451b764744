"""Flows, rates and initial values."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyomo.core as pyo
from pyomo.dae import DerivativeVar

from epiopt.formats.expressions import arrays
from epiopt.formats.expressions.syntax import canonical
from epiopt.formats.expressions.terms import (
    CONSTANT,
    FIXED,
    Index,
    Point,
    Term,
    alignment,
    constant,
    derive,
    element_name,
    elementwise,
    indices,
    numbers,
    rule,
    shape,
    spread,
)
from epiopt.formats.problem_files import stages, surgery
from epiopt.formats.problem_files.compiler import compile_item
from epiopt.formats.problem_files.document import Item
from epiopt.formats.problem_files.hazards import check
from epiopt.formats.problem_files.parameters import find_element
from epiopt.formats.problem_files.quantities import quantity, restricted
from epiopt.formats.problem_files.scope import Handle, Scope
from epiopt.formats.problem_files.spec import ELEMENT, flow_ends
from epiopt.problem.errors import did_you_mean, suggest
from epiopt.problem.text import shown


@dataclass(frozen=True)
class End:
    """Where a flow leaves or enters: a state, or one group of it."""

    state: str
    labels: str | None
    sign: float


Flows = list[tuple[Item, list[End]]]


def read_flows(scope: Scope) -> Flows:
    states = [*scope.spec["states"], *(name for name, role in scope.roles.items() if role == "state")]
    flows = []
    for item in scope.spec["flows"].values():
        ends = []
        for text, sign in zip(flow_ends(item), (-1.0, 1.0), strict=True):
            if text:
                name, labels = match.groups() if (match := ELEMENT.fullmatch(text)) else (text, None)
                ends.append(End(_state_called(name, states, item), labels, sign))
        if len({(end.state, end.labels) for end in ends}) < len(ends):
            raise item.error("this flow goes from a state to itself, so it has no effect.")
        flows.append((item, ends))
    return flows


def _state_called(name: str, states: list[str], item: Item) -> str:
    for state in states:
        if canonical(state) == canonical(name):
            return state
    raise item.error(f"'{shown(name)}' is not in [states].{suggest(name, states)}")


def define_dynamics(scope: Scope, flows: Flows) -> None:
    """Give `initial(S)` and `rate(S)` their meaning wherever the files state them."""
    for item, ends in flows:
        scope.define(f"flow({item.name})", partial(_flow, scope, item, ends))
    for name, item in scope.spec["states"].items():
        if entry := item.get("initial"):
            scope.define(f"initial({name})", partial(_initial, scope, name, entry))
        if name not in scope.handles or item.get("rate"):
            scope.define(f"rate({name})", partial(_rate, scope, name, flows))


def _initial(scope: Scope, name: str, item: Item) -> Term:
    scope.lookup(name)
    term = quantity(scope, item, scope.handles[name].axes)
    hint = "For another state's initial value, write initial(I)."
    return restricted(scope, term, item, CONSTANT | {"total"}, hint)


def _rate(scope: Scope, name: str, flows: Flows) -> Term:
    """All that the files add to a state's rate of change."""
    axes, parts = scope.lookup(name).axes, []
    item = scope.spec["states"].get(name)
    if item and (entry := item.get("rate")):
        parts.append((1.0, quantity(scope, entry, axes)))
    for flow, ends in flows:
        parts += [(end.sign, _carried(scope, flow, ends, end)) for end in ends if end.state == name]
    if not parts:
        assert item is not None
        raise item.error('nothing changes this state. Give it a rate, such as rate = "-k * x", or a flow.')

    def net(*values: Any) -> Any:
        result = values[0] if parts[0][0] > 0 else -values[0]
        for (sign, _), value in zip(parts[1:], values[1:], strict=True):
            result = result + value if sign > 0 else result - value
        return result

    with (item or flows[0][0]).blame():
        return elementwise(net, [term for _, term in parts])


def _flow(scope: Scope, item: Item, ends: list[End]) -> Term:
    """A flow as it is written, over the groups of its wider end."""
    shapes = [scope.lookup(each.state).axes if each.labels is None else () for each in ends]
    widest = max(shapes, key=len)
    with item.blame():
        if any(alignment(axes, widest) is None for axes in shapes):
            raise item.error(f"wrong shape: this joins {' to '.join(map(shape, shapes))}.")
        if isinstance(item.value, list | dict):
            return quantity(scope, item, widest)
        flow, fewest = compile_item(scope, item), min(map(len, shapes))
        if len(flow.axes) <= fewest < len(widest):
            cause = "one end has more groups" if fewest else "only one end has groups"
            raise item.error(f"wrong shape: {cause}, so the flow must be {shape(widest)}.")
        return spread(flow, widest)


def _share(scope: Scope, item: Item, end: End) -> Term:
    """What a flow takes from, or gives to, each element of one of its ends."""
    flow, axes = scope.lookup(f"flow({item.name})"), scope.lookup(end.state).axes
    with item.blame():
        if end.labels is None:
            kept = alignment(axes, flow.axes) or ()
            return spread(arrays.total(flow, [k for k in range(len(flow.axes)) if k not in kept]), axes)
        target, whole = find_element(axes, end.labels, item), arrays.total(flow)
        return derive(lambda point, index: point(whole) if index == target else 0.0, axes, [whole])


def _carried(scope: Scope, item: Item, ends: list[End], end: End) -> Term:
    """The same, as it really is: out of a state in stages, a flow leaves the last."""
    share, source = _share(scope, item, end), ends[0]
    is_staged = source.sign < 0 and source.state in scope.staged
    return stages.from_last_stage(scope, source.state, share) if is_staged else share


def _set_stay(scope: Scope, name: str, flows: Flows) -> None:
    own = [(item, ends, end) for item, ends in flows for end in ends if end.state == name]
    inflows = [_carried(scope, item, ends, end) for item, ends, end in own if end.sign > 0]
    rates = [
        stages.per_head(scope, name, _share(scope, item, end), item) for item, _, end in own if end.sign < 0
    ]
    nothing = spread(constant(0.0), scope.handles[name].axes)
    totals = (elementwise(lambda *values: sum(values), [nothing, *terms]) for terms in (inflows, rates))
    stages.set_stay(scope, name, *totals)


def set_initial_values(scope: Scope, compartments: set[str]) -> None:
    for name, item in scope.spec["states"].items():
        handle = scope.staged[name][0] if name in scope.staged else scope.handles[name]
        inherited = name in scope.inherited
        if not item.get("initial"):
            if inherited:
                continue
            raise item.error(f"'initial' is missing.{did_you_mean(name, scope.inherited)}")
        entry, term = item.value["initial"], scope.lookup(f"initial({name})")
        starts = handle.at(scope.m, scope.time.first())
        if inherited:
            surgery.release_start(scope, starts, entry)
        values = numbers(term, scope.m) if term.uses <= CONSTANT else [None] * len(starts)
        for index, data, value in zip(indices(handle.axes), starts, values, strict=True):
            which = element_name(name, handle.axes, index)
            if value is not None and math.isfinite(value):
                data.set_value(value, skip_validation=True)
            if term.uses <= FIXED and value is not None:
                if not math.isfinite(value):
                    raise entry.error(f"{which} would start at {value}.")
                if value < 0 and name in compartments:
                    raise entry.error(
                        f"{which} would start at {value:g}, but a compartment cannot be negative."
                    )
                scope.starts.add(id(data))
                data.fixed = term.uses <= {"data"}
        if term.uses - {"data"}:
            start = pyo.Constraint(*scope.sets(handle.axes), rule=_start_rule(scope.clock, handle, term))
            scope.add(f"{name}.initial", start, entry)


def _start_rule(clock: str, handle: Handle, term: Term) -> Any:
    def start(point: Point, index: Index) -> Any:
        first = Point(point.m, point.m.component(clock).first())
        return handle.get(first, index) == first(term, index)

    return rule(handle.axes, False, start)


def set_rates(scope: Scope, flows: Flows) -> None:
    touched = {end.state: item for item, ends in reversed(flows) for end in ends}
    for name in dict.fromkeys([*scope.spec["states"], *touched]):
        handle, item = scope.handles[name], scope.spec["states"].get(name) or touched[name]
        if name in scope.inherited and not (name in scope.spec["states"] and item.get("rate")):
            if name in touched:
                surgery.add_to_rate(scope, name, check(scope, _rate(scope, name, flows)), touched[name])
            continue
        term = check(scope, scope.lookup(f"rate({name})"))
        if name in scope.staged:
            _set_stay(scope, name, flows)
            continue
        if name in scope.inherited:
            slope = surgery.release_rate(scope, name, item)
        else:
            derivative = DerivativeVar(scope.m.component(handle.component), wrt=scope.time)
            slope = Handle(scope.add(f"d{handle.component}_dt", derivative), handle.axes, handle.time_at)
        with item.blame():
            scope.spend(term.axes, term.size)
        equation = rule(handle.axes, True, partial(_equation, slope, term))
        scope.add(f"{name}.rate", pyo.Constraint(*scope.sets(handle.axes, True), rule=equation), item)


def _equation(slope: Handle, term: Term, point: Point, index: Index) -> Any:
    return slope.get(point, index) == point(term, index)
