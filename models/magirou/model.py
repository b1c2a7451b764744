"""Magirou: seasonal SIRS with a capacity penalty and a random vaccine date."""

from functools import partial
from math import pi
from typing import Any

import pyomo.core as pyo
from pyomo.core import ConcreteModel, Constraint, Expr_if, Objective, Param, Var, exp, sin
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import epiopt
from epiopt.modelling import nominal

positive = partial(Param, mutable=True, within=pyo.PositiveReals)
nonnegative = partial(Param, mutable=True, within=pyo.NonNegativeReals)


def build(n: float = 2) -> ConcreteModel:
    if not n >= 1:
        raise epiopt.InputError(
            f"The parameter 'n' must be 1 or more, so that the cost is convex, not {n:g}."
        )
    m = ConcreteModel()
    epiopt.describe(m, unit="year")
    m.A = nonnegative(initialize=2.0, doc="cost of intervention")
    m.m = nonnegative(initialize=5.0, doc="cost of infection")
    m.delta = nonnegative(initialize=0.0, doc="rate of losing immunity")
    m.capacity = positive(initialize=0.05, doc="infected share that fills the hospitals, v_o")
    m.capacity_doubling = nonnegative(initialize=0.0, doc="doublings of the capacity a year")
    m.a = nonnegative(initialize=1.0, doc="weight of the penalty")
    m.M = nonnegative(initialize=200.0, doc="steepness of the penalty")
    m.lambda0 = positive(initialize=70.0, doc="contact rate")
    m.k_seas = Param(initialize=0.8, mutable=True, within=pyo.UnitInterval, doc="seasonality")
    m.gamma = positive(initialize=20.0, doc="recovery rate")
    m.rho = nonnegative(initialize=0.03, doc="discount rate")
    m.v0 = positive(initialize=0.001, validate=lambda m, x: x < 1, doc="share infected at first, below 1")
    m.s0 = positive(initialize=0.98, validate=lambda m, x: x + m.v0.value <= 1 + 1e-12, doc="at most 1 - v0")
    m.T_min = nonnegative(initialize=1.0, doc="earliest date of the vaccine")
    m.T_max = positive(initialize=2.0, validate=lambda m, x: x > m.T_min.value, doc="its latest, after T_min")

    m.t = ContinuousSet(bounds=(0, nominal(m.T_max)))
    epiopt.free_end(m, m.T_max)
    m.s, m.v = Var(m.t), Var(m.t)
    m.ds, m.dv = DerivativeVar(m.s), DerivativeVar(m.v)
    m.u = Var(m.t, bounds=(0, 1))

    def infections(m: ConcreteModel, t: float) -> Any:  # eq. 2
        return m.lambda0 * (1 + m.k_seas * sin(2 * pi * t)) * (1 - m.u[t]) * m.s[t] * m.v[t]

    # Eq. 1
    m.susceptible = Constraint(
        m.t, rule=lambda m, t: m.ds[t] == m.delta * (1 - m.s[t] - m.v[t]) - infections(m, t)
    )
    m.infected = Constraint(m.t, rule=lambda m, t: m.dv[t] == infections(m, t) - m.gamma * m.v[t])
    m.s_start = Constraint(expr=m.s[0] == m.s0)
    m.v_start = Constraint(expr=m.v[0] == m.v0)

    def flow(m: ConcreteModel, t: float) -> Any:  # eq. 5, where G is the chance that there is no vaccine yet
        G = Expr_if(t < m.T_min, 1, (m.T_max - t) / (m.T_max - m.T_min))
        penalty = m.a * exp(m.M * (m.v[t] - m.capacity * 2 ** (m.capacity_doubling * t)))
        return exp(-m.rho * t) * G * (m.v[t] * (m.m + penalty) + m.A * m.u[t] ** n)

    m.expected_cost = Integral(m.t, rule=lambda m, t: flow(m, t))
    m.cost = Objective(expr=m.expected_cost)
    return m
