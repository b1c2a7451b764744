"""Plain pyomo.dae: Radau collocation, the cost as a state, and the ipopt program."""

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from benchmarks.peers.cases import Case
from benchmarks.peers.shared import IPOPT, export, simulate

NODES = 3


def _model(case: Case, last: int) -> pyo.ConcreteModel:
    """Time is counted in elements, so that phases can stretch."""
    m, n = pyo.ConcreteModel(), len(case.initial)
    m.s = ContinuousSet(initialize=range(last + 1))
    m.start = pyo.Var(bounds=case.start[::2], initialize=case.start[1])
    m.x, m.u = pyo.Var(m.s, range(n + 1)), pyo.Var(m.s, range(case.controls))
    m.dx = DerivativeVar(m.x, wrt=m.s)
    for i, value in enumerate([*case.initial, 0]):
        m.x[0, i].fix(value)
    m.cost = pyo.Objective(expr=m.x[last, n] + case.final_cost(pyo, [m.x[last, i] for i in range(n)]))
    return m


def solve(case: Case, mesh: int, form: str) -> dict:
    n, last = len(case.initial), mesh * len(case.fixed)
    m = _model(case, last)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=last, ncp=NODES, scheme="LAGRANGE-RADAU")

    # Stating the equations after the transformation spares it their expansion.
    m.equations, edges, nodes = pyo.ConstraintList(), case.edges(m.start), list(m.s)[1:]
    held = [nodes[j - j % NODES] for j in range(len(nodes))] if form == "steps" else nodes
    size = mesh * NODES
    for phase, guess in enumerate(simulate(case)):
        own = slice(phase * size, (phase + 1) * size)
        states, controls = guess(np.array(nodes[own]) / mesh - phase)
        h = (edges[phase + 1] - edges[phase]) / mesh
        for s, holder, x0, u0 in zip(
            nodes[own], held[own], states.T.tolist(), controls.T.tolist(), strict=True
        ):
            x, u = [m.x[s, i] for i in range(n)], [m.u[holder, c] for c in range(case.controls)]
            for variable, value, most in zip(x, x0, case.ceiling(final=s == last).tolist(), strict=True):
                variable.setub(most)
                variable.value = min(value, most)
            for variable, value in zip(u, u0, strict=True):
                variable.bounds = case.limits(phase)
                variable.set_value(value, skip_validation=True)
                variable.fixed = case.fixed[phase] is not None
            for i, rate in enumerate(case.rates(pyo, phase, edges[phase] + h * (s - phase * mesh), x, u)):
                m.equations.add(m.dx[s, i] == h * rate)
                m.dx[s, i].value = pyo.value(h * rate)
            if case.path:
                m.equations.add(case.path(pyo, x) <= 1)
    pyo.SolverFactory("ipopt").solve(m, options=IPOPT)

    values = np.reshape(
        [m.u[s, c].value for s in held for c in range(case.controls)], (-1, NODES, case.controls)
    )
    positions = [(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1]
    return export(case, m.start.value, positions, values)
