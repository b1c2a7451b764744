"""Kruse and Strack: a vaccine, but no cure for those already ill."""

from pyomo.core import ConcreteModel, Objective
from pyomo.dae import Integral

from epiopt.models.kruse.model import epidemic, flow_cost


def build(power: float = 1) -> ConcreteModel:
    m = epidemic(T=500.0)
    m.running_cost = Integral(m.t, rule=flow_cost(m, delta=0.3, power=power))
    m.cost = Objective(expr=m.running_cost + m.alpha * m.i[m.t.last()] / m.gamma)  # eq. 9
    return m


def closed_form(parameters: dict[str, float]) -> float | None:
    from epiopt.models.kruse.closed_form import no_cure_objective

    return no_cure_objective(**parameters) if parameters["power"] == 1 else None
