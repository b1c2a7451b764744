"""Kruse and Strack: the fewest deaths from a budget of distancing days."""

from pyomo.core import ConcreteModel, Constraint, Objective
from pyomo.dae import Integral

from epiopt.models.kruse.model import add_deaths, epidemic


def build() -> ConcreteModel:
    m = epidemic(T=360.0)
    add_deaths(m)
    m.distancing = Integral(m.t, rule=lambda m, t: (m.b_high - m.beta[t]) / (m.b_high - m.b_low))
    m.budget = Constraint(expr=m.distancing <= m.days)
    m.cost = Objective(expr=m.deaths)
    return m
