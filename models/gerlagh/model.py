"""Gerlagh: discounted suppression while waiting for a vaccine."""

from functools import partial
from typing import Any

from pyomo.core import ConcreteModel, Constraint, NonNegativeReals, Objective, Param, PositiveReals, Var, exp
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import epiopt

positive = partial(Param, mutable=True, within=PositiveReals)


def calibrated(rho: float, psi: float, delta: float, epsilon: float) -> ConcreteModel:
    """Table 1, and a first trial of the horizon."""
    m = ConcreteModel()
    epiopt.describe(m, unit="month")
    m.theta = Param(
        initialize=0.3,
        mutable=True,
        within=NonNegativeReals,
        validate=lambda m, x: x < 1,
        doc="share diagnosed, below 1",
    )
    m.gamma = positive(initialize=0.2, doc="cost of distancing")
    m.eta = positive(initialize=3.0, validate=lambda m, x: x > 1, doc="its convexity, above 1")
    m.rho = positive(initialize=rho, doc="recovery rate")
    m.psi = positive(initialize=psi, doc="contagiousness")
    m.delta = positive(initialize=delta, doc="cost of illness")
    m.epsilon = positive(initialize=epsilon, doc="hazard of finding a vaccine")
    m.t = ContinuousSet(bounds=(0, 40))
    return m


def build() -> ConcreteModel:
    m = calibrated(rho=4.3, psi=12.8, delta=12.8, epsilon=0.08)
    m.s1B0 = positive(
        initialize=1e-3, validate=lambda m, x: x <= 1, doc="diagnosed share at first, at most 1"
    )
    cut = epiopt.infinite_horizon(m)
    m.s1B = Var(m.t)
    m.ds1B = DerivativeVar(m.s1B)
    m.n = Var(m.t, bounds=(0, 1))

    def growth(m: ConcreteModel, n: Any) -> Any:  # eq. 8
        return (1 - m.theta) * m.psi * n - m.rho

    def C(m: ConcreteModel, n: Any) -> Any:
        return m.gamma * (1 - n) ** m.eta

    m.prevalence = Constraint(m.t, rule=lambda m, t: m.ds1B[t] == growth(m, m.n[t]) * m.s1B[t])
    m.s1B_start = Constraint(expr=m.s1B[0] == m.s1B0)

    # Past the cut, contacts stay for ever at one level, low enough for the discounted cost to be finite.
    m.n_after = Var(bounds=(0, epiopt.minimum(1, (m.rho + m.epsilon / 2) / ((1 - m.theta) * m.psi))))
    illness = m.delta * m.s1B[m.t.last()] / (m.epsilon - growth(m, m.n_after))
    tail = exp(-m.epsilon * cut) * (C(m, m.n_after) / m.epsilon + illness)

    # Eq. 10
    m.running_cost = Integral(
        m.t, rule=lambda m, t: exp(-m.epsilon * t) * (C(m, m.n[t]) + m.delta * m.s1B[t])
    )
    m.cost = Objective(expr=m.running_cost + tail)
    return m


def closed_form(parameters: dict[str, float]) -> float | None:
    from epiopt.models.gerlagh.closed_form import objective

    return objective(**parameters)
