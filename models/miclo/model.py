"""Miclo, Spiro and Weibull: the cheapest suppression under an ICU cap."""

from functools import partial
from math import log

from pyomo.core import ConcreteModel, Constraint, NonNegativeReals, Objective, Param, PositiveReals, Var
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import epiopt
from epiopt.modelling import nominal

positive = partial(Param, mutable=True, within=PositiveReals)


def build() -> ConcreteModel:
    m = ConcreteModel()
    m.alpha = positive(initialize=0.3, doc="recovery rate")
    m.beta = positive(initialize=1.0, doc="transmission rate without measures")
    m.gamma = positive(initialize=0.2, validate=lambda m, x: x <= 1, doc="cap on the infected, at most 1")
    m.epsilon = positive(initialize=0.01, validate=lambda m, x: x < 1, doc="share infected at first, below 1")
    m.a = Param(initialize=0.0, mutable=True, within=NonNegativeReals, doc="cost of infection")

    # Only a first trial: the time for the seed to grow unchecked, and for the wave to pass.
    growth = epiopt.maximum(m.beta - m.alpha, 0.1 * m.alpha)
    m.t = ContinuousSet(bounds=(0, nominal((log(1 / nominal(m.epsilon)) + 5) / growth + 4 / m.alpha)))
    epiopt.infinite_horizon(m)
    m.x1, m.x2 = Var(m.t), Var(m.t)
    m.dx1, m.dx2 = DerivativeVar(m.x1), DerivativeVar(m.x2)
    m.b = Var(m.t, bounds=(0, m.beta))

    # Eq. 1
    m.susceptible = Constraint(m.t, rule=lambda m, t: m.dx1[t] == -m.b[t] * m.x1[t] * m.x2[t])
    m.infected = Constraint(m.t, rule=lambda m, t: m.dx2[t] == (m.b[t] * m.x1[t] - m.alpha) * m.x2[t])
    m.x1_start = Constraint(expr=m.x1[0] == 1 - m.epsilon)
    m.x2_start = Constraint(expr=m.x2[0] == m.epsilon)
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
