"""Gerlagh: discounted suppression while waiting for a vaccine."""

from typing import Any

from pyomo.core import ConcreteModel, Constraint, Objective, Var, exp
from pyomo.dae import ContinuousSet, Integral

import epiopt
from epiopt.modelling import parameter, states


def calibrated(rho: float, psi: float, delta: float, epsilon: float) -> ConcreteModel:
    """Table 1, and a first trial of the horizon."""
    m = ConcreteModel()
    epiopt.describe(m, unit="month")
    m.theta = parameter(0.3, "share diagnosed", at_least=0, below=1)
    m.gamma = parameter(0.2, "cost of distancing", above=0)
    m.eta = parameter(3.0, "convexity of that cost", above=1)
    m.rho = parameter(rho, "recovery rate", above=0)
    m.psi = parameter(psi, "contagiousness", above=0)
    m.delta = parameter(delta, "cost of illness", above=0)
    m.epsilon = parameter(epsilon, "hazard of finding a vaccine", above=0)
    m.t = ContinuousSet(bounds=(0, 40))
    return m


def build() -> ConcreteModel:
    m = calibrated(rho=4.3, psi=12.8, delta=12.8, epsilon=0.08)
    m.s1B0 = parameter(1e-3, "diagnosed share at first", above=0, at_most=1)
    cut = epiopt.infinite_horizon(m)
    states(m, s1B=m.s1B0)
    m.n = Var(m.t, bounds=(0, 1))

    def growth(m: ConcreteModel, n: Any) -> Any:  # eq. 8
        return (1 - m.theta) * m.psi * n - m.rho

    def C(m: ConcreteModel, n: Any) -> Any:
        return m.gamma * (1 - n) ** m.eta

    m.prevalence = Constraint(m.t, rule=lambda m, t: m.ds1B[t] == growth(m, m.n[t]) * m.s1B[t])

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
