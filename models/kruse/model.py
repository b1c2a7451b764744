"""Kruse and Strack: the epidemic and the costs that their problems share."""

from collections.abc import Callable
from typing import Any

from pyomo.core import ConcreteModel, Constraint, Var
from pyomo.dae import ContinuousSet, Integral

import epiopt
from epiopt.modelling import nominal, parameter, states


def epidemic(T: float) -> ConcreteModel:
    """Eq. 1, with the values of section 4."""
    m = ConcreteModel()
    epiopt.describe(m, unit="day")
    m.gamma = parameter(1 / 18, "recovery rate", above=0)
    m.b_high = parameter(0.16, "transmission rate without distancing", above=0)
    m.b_low = parameter(0.064, "transmission rate with distancing", at_least=0, below=m.b_high)
    m.i0 = parameter(0.001, "share infected at first", above=0, below=1)
    m.s0 = parameter(1 - m.i0, "share susceptible at first", above=0, at_most=1 - m.i0)
    m.T = parameter(T, "day on which the vaccine arrives", above=0)

    m.t = ContinuousSet(bounds=(0, nominal(m.T)))
    epiopt.free_end(m, m.T)
    states(m, s=m.s0, i=m.i0)
    m.beta = Var(m.t, bounds=(m.b_low, m.b_high))
    m.susceptible = Constraint(m.t, rule=lambda m, t: m.ds[t] == -m.beta[t] * m.i[t] * m.s[t])
    m.infected = Constraint(m.t, rule=lambda m, t: m.di[t] == (m.beta[t] * m.s[t] - m.gamma) * m.i[t])
    return m


def add_deaths(m: ConcreteModel) -> None:
    """Section 4: the death rate v(i), which steepens once the hospitals are full."""
    m.days = parameter(100.0, "days of distancing", at_least=0, at_most=m.T)
    m.kappa = parameter(0.000347, "ICU beds a head", at_least=0, below=m.gamma / 100)

    def v(m: ConcreteModel, i: Any) -> Any:
        overload = epiopt.maximum(m.gamma * i - 20 * m.kappa, 0) / (0.2 * m.gamma - 20 * m.kappa)
        return m.gamma * i * (0.008 + 0.042 * overload)

    m.deaths = Integral(m.t, rule=lambda m, t: v(m, m.i[t]))


def flow_cost(m: ConcreteModel, delta: float, power: float) -> Callable[[ConcreteModel, float], Any]:
    """v(i) + c(beta) of eq. 2, with v linear as in section 3.1."""
    if not power >= 1:  # or c is not convex
        raise epiopt.InputError(f"The parameter 'power' must be 1 or more, not {power:g}.", about="power")
    m.alpha = parameter(1.0, "cost of infection", above=0)
    m.delta = parameter(delta, "cost of distancing", at_least=0)
    return lambda m, t: m.alpha * m.i[t] + m.delta * (m.b_high - m.beta[t]) ** power
