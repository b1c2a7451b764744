"""Miclo, Spiro and Weibull: the cheapest suppression under an ICU cap."""

from math import log

from pyomo.core import ConcreteModel, Constraint, Objective, Var
from pyomo.dae import ContinuousSet, Integral

import epiopt
from epiopt.modelling import nominal, parameter, states


def build() -> ConcreteModel:
    m = ConcreteModel()
    m.alpha = parameter(0.3, "recovery rate", above=0)
    m.beta = parameter(1.0, "transmission rate without measures", above=0)
    m.gamma = parameter(0.2, "cap on the infected", above=0, at_most=1)
    m.epsilon = parameter(0.01, "share infected at first", above=0, below=1)
    m.a = parameter(0.0, "cost of infection", at_least=0)

    # Only a first trial: the time for the seed to grow unchecked, and for the wave to pass.
    growth = epiopt.maximum(m.beta - m.alpha, 0.1 * m.alpha)
    m.t = ContinuousSet(bounds=(0, nominal((log(1 / nominal(m.epsilon)) + 5) / growth + 4 / m.alpha)))
    epiopt.infinite_horizon(m)
    states(m, x1=1 - m.epsilon, x2=m.epsilon)
    m.b = Var(m.t, bounds=(0, m.beta))

    # Eq. 1
    m.susceptible = Constraint(m.t, rule=lambda m, t: m.dx1[t] == -m.b[t] * m.x1[t] * m.x2[t])
    m.infected = Constraint(m.t, rule=lambda m, t: m.dx2[t] == (m.b[t] * m.x1[t] - m.alpha) * m.x2[t])
    m.icu = Constraint(m.t, rule=lambda m, t: m.x2[t] <= m.gamma)

    # Past the cut there are no measures. Infections then only fall, and the final size gives their total.
    x1, x2 = m.x1[m.t.last()], m.x2[m.t.last()]
    m.herd_immunity = Constraint(expr=x1 <= m.alpha / m.beta)
    tail = (x1 + x2 - epiopt.final_size(x1, x2, m.beta / m.alpha)) / m.alpha

    # Eq. 22
    m.running_cost = Integral(m.t, rule=lambda m, t: m.beta - m.b[t] + m.a * m.x2[t])
    m.cost = Objective(expr=m.running_cost + m.a * tail)
    return m


def closed_form(parameters: dict[str, float]) -> float | None:
    from epiopt.models.miclo.closed_form import objective

    return objective(**parameters)
