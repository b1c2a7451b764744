"""Kruse and Strack: a quadratic cost of distancing."""

from pyomo.core import ConcreteModel, Objective
from pyomo.dae import Integral

from epiopt.models.kruse.model import epidemic, flow_cost


def build() -> ConcreteModel:
    m = epidemic(T=360.0)
    m.running_cost = Integral(m.t, rule=flow_cost(m, delta=10.0, power=2))  # eq. 2
    m.cost = Objective(expr=m.running_cost)
    return m
