"""Kruse and Strack: linear costs of infection and distancing."""

from typing import Any

from pyomo.core import ConcreteModel, Objective
from pyomo.dae import Integral

from epiopt.models.kruse.model import epidemic, flow_cost


def build() -> ConcreteModel:
    m = epidemic(T=720.0)
    m.running_cost = Integral(m.t, rule=flow_cost(m, delta=0.25, power=1))  # eq. 2
    m.cost = Objective(expr=m.running_cost)
    return m


def closed_form(parameters: dict[str, Any]) -> float | None:
    from epiopt.models.kruse.closed_form import linear_objective

    return linear_objective(**parameters)
