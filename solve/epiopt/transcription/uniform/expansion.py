"""Let Pyomo discretise a clone of the model, and translate what it builds at each collocation point.

Pyomo's mesh is even, and its points serve as labels: a rule is called with the time that its point has on
our mesh, from the left, so that a branch or a table ends its element with the value that it had in it.
An equation that needs more than plain numbers can say (a kink, or time while the knots move) is taken
from the Problem instead.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import AbsExpression, MaxExpression, MinExpression
from pyomo.dae import Integral
from pyomo.dae.plugins.colloc import Collocation_Discretization_Transformation
from pyomo.repn import generate_standard_repn

from epiopt.modelling.functions import Series
from epiopt.modelling.internals import (
    collocation_equations,
    drop_rules,
    mark_elements,
    replace_rule,
    rule_of,
    stored_members,
)
from epiopt.modelling.naming import Index, as_key, name_of
from epiopt.problem.definition import Array, Problem, stack
from epiopt.problem.errors import InputError
from epiopt.problem.interrupts import check_interrupt
from epiopt.problem.symbols import as_sx, key, keys, solve_for, substitute
from epiopt.reading.components import Inventory, integrand, is_active
from epiopt.reading.constraints import split
from epiopt.reading.roles import derivative_of
from epiopt.reading.tracing import Moment, tracing
from epiopt.reading.translate import Scalar, Translator, is_number
from epiopt.transcription.uniform.mesh import NODES, RADAU, UniformMesh


@dataclass(frozen=True, eq=False)
class Expansion:
    slopes: Array  # node, point: from an element's values to its derivatives, for unit width
    weights: Array  # of the collocation's own quadrature, for unit width
    rates: list[ca.SX]  # at each node, in the Problem's symbols
    integrands: list[ca.SX]
    from_pyomo: frozenset[str]  # the states and integrals whose expressions Pyomo expanded


class NeedsProblem(Exception):
    """Pyomo's expansion of a rule cannot be used."""


# A rule may look beyond its own point, or at a hidden variable. The reader has made sense of those.
UNUSABLE = (NeedsProblem, InputError, LookupError, ArithmeticError, ValueError, TypeError)


def expand(model: Any, mesh: UniformMesh) -> Expansion:
    problem = mesh.problem
    clone = _Clone(model, mesh)
    with tracing(lookup=clone.lookup, decide=None, assign=None):
        clone.discretise()
        rates: list[dict[str, ca.SX]] = []
        integrands: list[dict[str, ca.SX]] = []
        for point in clone.points:
            check_interrupt()
            rates.append(clone.rates(point))
            integrands.append(clone.integrands(point))
    own = {s.name: s.rate for s in problem.states}, {item.name: item.integrand for item in problem.integrals}
    columns, from_pyomo = [], set()
    for stated, expanded in zip(own, (rates, integrands), strict=True):
        names = {
            name
            for name, expression in stated.items()
            if all(name in found for found in expanded)
            and not (mesh.moves and problem.depends(expression, "time", "signals"))
        }
        columns.append(
            [stack(at[name] if name in names else stated[name] for name in stated) for at in expanded]
        )
        from_pyomo |= names
    slopes = clone.slopes()
    return Expansion(slopes, np.linalg.inv(slopes[:, 1:])[-1], columns[0], columns[1], frozenset(from_pyomo))


def restated(earlier: Expansion, mesh: UniformMesh) -> Expansion:
    """The same scheme on another mesh, with every expression from the Problem, which is much quicker."""
    problem, count = mesh.problem, NODES * mesh.count
    rates, integrands = stack(s.rate for s in problem.states), stack(i.integrand for i in problem.integrals)
    return Expansion(earlier.slopes, earlier.weights, [rates] * count, [integrands] * count, frozenset())


class _Clone(Translator):
    def __init__(self, model: Any, mesh: UniformMesh) -> None:
        self.mesh, problem = mesh, mesh.problem
        self.original, self.inventory = Inventory(model), Inventory(model.clone())
        self.points: list[float] = []
        self._point = 0.0
        self._moments: dict[float, Moment] = {}
        self._shared: dict[int, Scalar] = {}
        self._running = dict(problem.outputs) | {state.name: state.symbol for state in problem.states}
        self._running |= {control.name: control.symbol for control in problem.controls}
        self._constants = {choice.name: choice.symbol for choice in problem.choices}
        self._constants |= {item.name: item.symbol for item in problem.parameters}
        self._unknown_rates = {state.name: ca.SX.sym(f"rate of {state.name}") for state in problem.states}
        self._derivatives = {
            rate.name: self._unknown_rates[state.name]
            for state, rate in derivative_of(self.inventory).items()
            if state.name in self._unknown_rates and rate.name not in self._running
        }
        wanted = {item.name for item in problem.integrals}
        self._integrands = [integrand(x) for x in self.inventory.timeless(Integral) if name_of(x) in wanted]
        self._equations = list(self._dynamics(problem))

    def _dynamics(self, problem: Problem) -> Iterator[Any]:
        limits = {item.name for item in problem.path}
        for track in self.inventory.tracks(pyo.Constraint):
            stored = track.stored(self.inventory.points).values()
            if (
                is_active(track.component)
                and track.name not in limits
                and not (stored and not any(x.active for x in stored))
            ):
                yield track

    def discretise(self) -> None:
        inventory, times, count = self.inventory, self.inventory.times, self.mesh.count
        first, last = times.first(), times.last()
        if (last - first) / count < 2e-5:
            raise InputError(
                f"Pyomo rounds times to 6 decimals, which is too coarse for {count} elements from {first:g} "
                f"to {last:g}. Use a smaller unit of time, or fewer elements."
            )
        for point in list(times)[1:-1]:
            times.remove(point)
        for point in np.linspace(first, last, count + 1)[1:-1]:
            times.add(float(point))
        mark_elements(times)
        expanded = {id(track.component) for track in self._equations}
        for component in inventory.components(pyo.Var):
            drop_rules(component)
        for component in inventory.components(pyo.Constraint):
            if inventory.place(component) is not None:
                self._retime(component, pyo.Constraint.Skip, id(component) in expanded)
        for component in inventory.components(pyo.Expression):
            if isinstance(component, Integral):  # or Pyomo would rebuild its trapezoid sum, and the objective
                component.parent_block().reclassify_component_type(component, pyo.Expression)
            if inventory.place(component) is not None:
                self._retime(component, float("nan"), True)
        Collocation_Discretization_Transformation().apply_to(
            inventory.model, nfe=count, ncp=NODES, scheme="LAGRANGE-RADAU"
        )
        self.points = list(times)[1:]

    def _retime(self, component: Any, nothing: Any, wanted: bool) -> None:
        """Have a rule called at the mesh's own times."""
        rule, place = rule_of(component), self.inventory.place(component)
        assert place is not None

        def retimed(block: Any, *index: Any) -> Any:
            if not wanted or index[place] == self.inventory.times.first():
                return nothing
            try:
                return rule(block, as_key((*index[:place], self._moment(index[place]), *index[place + 1 :])))
            except UNUSABLE:
                return nothing

        replace_rule(component, retimed)

    def _moment(self, point: float) -> Moment:
        if not self._moments:
            for label, time in zip(list(self.inventory.times)[1:], self.mesh.points(RADAU), strict=True):
                self._moments[label] = Moment(time)
                self._moments[label].point = label
        return self._moments[point]

    def lookup(self, component: Any, index: Index, place: int) -> Any:
        time = index[place]
        if isinstance(component, pyo.Param):
            track = self.original.track(self.original.own(component), index)
            return self.original.timed_parameter(track, time)
        return self.inventory.own(component)[as_key((*index[:place], time.point, *index[place + 1 :]))]

    def slopes(self) -> Array:
        """Pyomo's own collocation equations for the first element."""
        track = next(iter(derivative_of(self.inventory).values()))
        derivative, labels = track.component, list(self.inventory.times)[: NODES + 1]
        equations = collocation_equations(derivative)
        values = [derivative.get_state_var()[track.index(label)] for label in labels]
        for value in values:
            value.unfix()
        slopes = np.zeros((NODES, NODES + 1))
        for node, label in enumerate(labels[1:]):
            terms = generate_standard_repn(equations[track.index(label)].expr.args[1])
            coefficients = {id(x): c for x, c in zip(terms.linear_vars, terms.linear_coefs, strict=True)}
            slopes[node] = [coefficients.get(id(value), 0.0) for value in values]
        return slopes * (labels[-1] - labels[0])

    def rates(self, point: float) -> dict[str, ca.SX]:
        """The states' rates, from the equations that each leave just one of them open."""
        names = {key(symbol): name for name, symbol in self._unknown_rates.items()}
        pending: list[tuple[ca.SX, ca.SX, set[str]]] = []
        self._point = point
        for track in self._equations:
            data = stored_members(track.component).get(track.index(point))
            parts = split(data.expr) if data is not None else {}
            with suppress(*UNUSABLE):
                left, right = (as_sx(self.translate(parts["==", 0, side])) for side in (0, 1))
                pending.append((left, right, {names[k] for k in keys(left) + keys(right) if k in names}))
        found: dict[str, ca.SX] = {}
        for left, right, used in sorted(pending, key=lambda item: len(item[2])):
            if len(open_ := used - found.keys()) == 1:
                known = [(self._unknown_rates[name], found[name]) for name in sorted(used - open_)]
                name = open_.pop()
                rate = solve_for(substitute(left, known), substitute(right, known), self._unknown_rates[name])
                if rate is not None:
                    found[name] = rate
        return found

    def integrands(self, point: float) -> dict[str, ca.SX]:
        found = {}
        self._point = point
        for rule in self._integrands:
            with suppress(*UNUSABLE):
                found[rule.name] = as_sx(self.translate(rule.call(self._moment(point))))
        rates = set(map(key, self._unknown_rates.values()))
        return {name: value for name, value in found.items() if rates.isdisjoint(keys(value))}

    def leaf(self, node: Any) -> Scalar:
        if not node.is_component_type() or node.is_constant():
            return float(node())
        if id(node) not in self._shared:
            self._shared[id(node)] = self._leaf(node)
        return self._shared[id(node)]

    def _leaf(self, node: Any) -> Scalar:
        located = self.inventory.locate(node) if node.is_variable_type() else None
        if located is None:
            if (name := name_of(node)) in self._constants:
                return self._constants[name]
            if node.is_variable_type() and not node.fixed:
                raise NeedsProblem
            return float(node())
        track, point = located
        if point != self._point or track.component.model() is not self.inventory.model:
            raise NeedsProblem
        return self._derivatives[track.name] if track.name in self._derivatives else self._running[track.name]

    def named(self, node: Any) -> Scalar:
        if isinstance(node.parent_component(), Integral):
            raise NeedsProblem
        if id(node) not in self._shared:
            self._shared[id(node)] = self.translate(node.expr)
        return self._shared[id(node)]

    def choose(self, condition: Any, yes: Any, no: Any, walk: Callable[[Any], Scalar]) -> Scalar:
        if not is_number(condition) and not condition.is_fixed():
            raise NeedsProblem
        return walk(yes if pyo.value(condition) else no)

    def series(self, table: Series, argument: Scalar) -> Scalar:
        raise NeedsProblem

    def operation(self, node: Any, walk: Callable[[Any], Scalar]) -> Scalar:
        if isinstance(node, AbsExpression | MaxExpression | MinExpression) and not node.is_fixed():
            raise NeedsProblem
        return super().operation(node, walk)
