"""Gerlagh: groups with low and high health costs."""

from pyomo.core import ConcreteModel

from epiopt.models.gerlagh.groups import grouped


def build(uniform: bool = False) -> ConcreteModel:
    return grouped(uniform, {"young": 0.8, "old": 0.2}, d={"young": 0.25, "old": 4.0})
