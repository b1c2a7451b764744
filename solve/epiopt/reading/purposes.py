"""What a model gains when it is read for a simulation or a fit, rather than for a solve."""

from typing import Any

import pyomo.core as pyo

from epiopt.modelling.edits import as_rule, label
from epiopt.modelling.marks import Observation, gather, time_set

STAND_IN = "_no_objective"


def has_objective(model: Any) -> bool:
    """Whether it has one of its own."""
    return any(item.name != STAND_IN for item in model.component_data_objects(pyo.Objective, active=True))


def add_stand_in(model: Any) -> None:
    """Every Problem has an objective."""
    if not has_objective(model) and not hasattr(model, STAND_IN):
        model.add_component(STAND_IN, pyo.Objective(expr=0))


def output_names(observation: Observation) -> tuple[str, str]:
    """Of the Problem's outputs that give an observation's mean, and its sd or size."""
    return f"model of {observation.member.name}", f"spread of {observation.member.name}"


def add_observed(model: Any) -> None:
    """Give the model an Expression for each of those."""
    for k, observation in enumerate(gather(model).observations):
        parts = zip(output_names(observation), (observation.rule, observation.spread), strict=True)
        for side, (name, given) in enumerate(parts):
            if given is not None:
                expression = pyo.Expression(time_set(model), rule=_rule(observation.block, given))
                model.add_component(f"_observed_{k}_{side}", expression)
                label(expression, name)


def _rule(block: Any, given: Any) -> Any:
    return lambda _, t: as_rule(given)(block, t)
