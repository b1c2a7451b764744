"""Bliman and Duprez: the smallest final size from one lockdown of limited length."""

from functools import partial
from math import log

from pyomo.core import ConcreteModel, Constraint, Objective, Param, PositiveReals, UnitInterval, Var, maximize
from pyomo.dae import ContinuousSet, DerivativeVar

import epiopt
from epiopt.modelling import nominal

positive = partial(Param, mutable=True, within=PositiveReals)


def build() -> ConcreteModel:
    m = ConcreteModel()
    epiopt.describe(m, unit="day")
    m.beta = positive(initialize=0.29, doc="transmission rate")
    m.gamma = positive(initialize=0.1, doc="recovery rate")
    m.alpha = Param(
        initialize=0.231, mutable=True, within=UnitInterval, doc="share of contacts left in lockdown"
    )
    m.D = positive(initialize=60.0, doc="length of the lockdown")
    m.I0 = positive(
        initialize=1000 / 6.7e7, validate=lambda m, x: x < 1, doc="share infected at first, below 1"
    )
    m.S0 = positive(
        initialize=1 - m.I0,
        validate=lambda m, x: x + m.I0.value <= 1 + 1e-12,
        doc="share susceptible at first, at most 1 - I0",
    )

    # Only a first trial: well over the time to the unchecked peak, and then the lockdown.
    growth = epiopt.maximum(m.beta * m.S0 - m.gamma, 0.05 * m.gamma)
    m.t = ContinuousSet(bounds=(0, nominal(1.2 * (log(1 / nominal(m.I0)) + 2) / growth + m.D)))
    epiopt.infinite_horizon(m)
    m.S, m.I = Var(m.t), Var(m.t)
    m.dS, m.dI = DerivativeVar(m.S), DerivativeVar(m.I)
    m.u = Var(m.t, bounds=(m.alpha, 1))
    epiopt.window(m.u, length=m.D, outside=1)

    # Eq. 1
    m.susceptible = Constraint(m.t, rule=lambda m, t: m.dS[t] == -m.u[t] * m.beta * m.S[t] * m.I[t])
    m.infected = Constraint(m.t, rule=lambda m, t: m.dI[t] == (m.u[t] * m.beta * m.S[t] - m.gamma) * m.I[t])
    m.S_start = Constraint(expr=m.S[0] == m.S0)
    m.I_start = Constraint(expr=m.I[0] == m.I0)

    end = m.t.last()
    m.S_infinity = Objective(expr=epiopt.final_size(m.S[end], m.I[end], m.beta / m.gamma), sense=maximize)
    return m


def closed_form(parameters: dict[str, float]) -> float | None:
    from epiopt.models.bliman.closed_form import objective

    return objective(**parameters)
