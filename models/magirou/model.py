"""Magirou: seasonal SIRS with a capacity penalty and a random vaccine date."""

from math import pi
from typing import Any

from pyomo.core import ConcreteModel, Constraint, Expr_if, Objective, Var, exp, sin
from pyomo.dae import ContinuousSet, Integral

import epiopt
from epiopt.modelling import nominal, parameter, states


def build(n: float = 2) -> ConcreteModel:
    if not n >= 1:  # or the cost is not convex
        raise epiopt.InputError(f"The parameter 'n' must be 1 or more, not {n:g}.", about="n")
    m = ConcreteModel()
    epiopt.describe(m, unit="year")
    m.A = parameter(2.0, "cost of intervention", at_least=0)
    m.m = parameter(5.0, "cost of infection", at_least=0)
    m.delta = parameter(0.0, "rate of losing immunity", at_least=0)
    m.capacity = parameter(0.05, "infected share that fills the hospitals, v_o", above=0)
    m.capacity_doubling = parameter(0.0, "doublings of the capacity a year", at_least=0)
    m.a = parameter(1.0, "weight of the penalty", at_least=0)
    m.M = parameter(200.0, "steepness of the penalty", at_least=0)
    m.lambda0 = parameter(70.0, "contact rate", above=0)
    m.k_seas = parameter(0.8, "seasonality", at_least=0, at_most=1)
    m.gamma = parameter(20.0, "recovery rate", above=0)
    m.rho = parameter(0.03, "discount rate", at_least=0)
    m.v0 = parameter(0.001, "share infected at first", above=0, below=1)
    m.s0 = parameter(0.98, "share susceptible at first", above=0, at_most=1 - m.v0)
    m.T_min = parameter(1.0, "earliest date of the vaccine", at_least=0)
    m.T_max = parameter(2.0, "latest date of the vaccine", above=m.T_min)

    m.t = ContinuousSet(bounds=(0, nominal(m.T_max)))
    epiopt.free_end(m, m.T_max)
    states(m, s=m.s0, v=m.v0)
    m.u = Var(m.t, bounds=(0, 1))

    def infections(m: ConcreteModel, t: float) -> Any:  # eq. 2
        return m.lambda0 * (1 + m.k_seas * sin(2 * pi * t)) * (1 - m.u[t]) * m.s[t] * m.v[t]

    # Eq. 1
    m.susceptible = Constraint(
        m.t, rule=lambda m, t: m.ds[t] == m.delta * (1 - m.s[t] - m.v[t]) - infections(m, t)
    )
    m.infected = Constraint(m.t, rule=lambda m, t: m.dv[t] == infections(m, t) - m.gamma * m.v[t])

    def flow(m: ConcreteModel, t: float) -> Any:  # eq. 5, where G is the chance that there is no vaccine yet
        G = Expr_if(t < m.T_min, 1, (m.T_max - t) / (m.T_max - m.T_min))
        penalty = m.a * exp(m.M * (m.v[t] - m.capacity * 2 ** (m.capacity_doubling * t)))
        return exp(-m.rho * t) * G * (m.v[t] * (m.m + penalty) + m.A * m.u[t] ** n)

    m.expected_cost = Integral(m.t, rule=lambda m, t: flow(m, t))
    m.cost = Objective(expr=m.expected_cost)
    return m
