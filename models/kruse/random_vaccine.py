"""Kruse and Strack: a vaccine that arrives at a random time."""

from pyomo.core import ConcreteModel, Objective
from pyomo.dae import Integral

from epiopt.models.kruse.model import epidemic, flow_cost


def build(power: float = 1) -> ConcreteModel:
    m = epidemic(T=720.0)
    flow = flow_cost(m, delta=0.4, power=power)
    # Eq. 6, for an arrival that is uniform up to T
    m.running_cost = Integral(m.t, rule=lambda m, t: (1 - t / m.T) * flow(m, t))
    m.cost = Objective(expr=m.running_cost)
    return m
