"""Gerlagh: groups with few and many contacts."""

from pyomo.core import ConcreteModel

from epiopt.models.gerlagh.groups import grouped


def build(uniform: bool = False) -> ConcreteModel:
    return grouped(uniform, {"few": 0.5, "many": 0.5}, n0={"few": 0.5, "many": 1.5})
