"""Bliman and Duprez: the smallest final size from one lockdown of limited length."""

from math import log

from pyomo.core import ConcreteModel, Constraint, Objective, Var, maximize
from pyomo.dae import ContinuousSet

import epiopt
from epiopt.modelling import nominal, parameter, states


def build() -> ConcreteModel:
    m = ConcreteModel()
    epiopt.describe(m, unit="day")
    m.beta = parameter(0.29, "transmission rate", above=0)
    m.gamma = parameter(0.1, "recovery rate", above=0)
    m.alpha = parameter(0.231, "share of contacts left in lockdown", at_least=0, at_most=1)
    m.D = parameter(60.0, "length of the lockdown", above=0)
    m.I0 = parameter(1000 / 6.7e7, "share infected at first", above=0, below=1)
    m.S0 = parameter(1 - m.I0, "share susceptible at first", above=0, at_most=1 - m.I0)

    # Only a first trial: well over the time to the unchecked peak, and then the lockdown.
    growth = epiopt.maximum(m.beta * m.S0 - m.gamma, 0.05 * m.gamma)
    m.t = ContinuousSet(bounds=(0, nominal(1.2 * (log(1 / nominal(m.I0)) + 2) / growth + m.D)))
    epiopt.infinite_horizon(m)
    states(m, S=m.S0, I=m.I0)
    m.u = Var(m.t, bounds=(m.alpha, 1))
    epiopt.window(m.u, length=m.D, outside=1)

    # Eq. 1
    m.susceptible = Constraint(m.t, rule=lambda m, t: m.dS[t] == -m.u[t] * m.beta * m.S[t] * m.I[t])
    m.infected = Constraint(m.t, rule=lambda m, t: m.dI[t] == (m.u[t] * m.beta * m.S[t] - m.gamma) * m.I[t])

    end = m.t.last()
    m.S_infinity = Objective(expr=epiopt.final_size(m.S[end], m.I[end], m.beta / m.gamma), sense=maximize)
    return m


def closed_form(parameters: dict[str, float]) -> float | None:
    from epiopt.models.bliman.closed_form import objective

    return objective(**parameters)
