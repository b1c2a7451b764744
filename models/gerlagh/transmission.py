"""Gerlagh: groups that differ in contagiousness."""

from pyomo.core import ConcreteModel

from epiopt.models.gerlagh.groups import grouped


def build(uniform: bool = False) -> ConcreteModel:
    return grouped(
        uniform,
        {"low": 0.2, "middle": 0.6, "high": 0.2},
        a={"low": 5 / 16, "middle": 25 / 24, "high": 25 / 16},
    )
