"""Kruse and Strack: the best single window of full distancing."""

from pyomo.core import ConcreteModel, Objective

import epiopt
from epiopt.models.kruse.model import add_deaths, epidemic


def build() -> ConcreteModel:
    m = epidemic(T=360.0)
    add_deaths(m)
    m.beta.setub(m.b_low)  # inside the window, distancing is at full strength
    epiopt.window(m.beta, length=m.days, outside=m.b_high)
    m.cost = Objective(expr=m.deaths)
    return m


def closed_form(parameters: dict[str, float]) -> float | None:
    from epiopt.models.kruse.closed_form import window_objective

    return window_objective(**parameters)
