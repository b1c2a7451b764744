"""Set parameters on a model that is already built, without changing it."""

from collections.abc import Mapping
from typing import Any

from epiopt.errors import InputError
from epiopt.modelling.marks import gather
from epiopt.problem import Problem
from epiopt.reading.components import leader, settable
from epiopt.reading.tracing import tracing
from epiopt.sources.values import Setter, current


def with_parameters(original: Any, parameters: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The model, or a clone if there is anything to set, with its parameters' values."""
    if not parameters:
        return original, current(original)
    model, setter = original.clone(), Setter(parameters)
    follows = gather(model).follows
    followers = [
        (data, found) for data in settable(model).values() if (found := leader(data, follows)) is not None
    ]
    setter.finish(model, [])
    with tracing(assign=setter.assign):
        for data, expression in followers:
            data.set_value(expression())
    return model, current(model)


def require_effect(model: Any, parameters: Mapping[str, Any], problem: Problem, valued: set[str]) -> None:
    """Refuse to set a Param that the model used only by value, while it was being built."""
    members = settable(model)
    effective = {parameter.name for parameter in problem.parameters} | valued
    for name in Setter(parameters).wanted:
        if name in members and name not in effective:
            raise InputError(
                f"Setting '{name}' would change nothing: the model does not use it, or took its value "
                "while it was built (as fix() and a ContinuousSet's bounds do). "
                "Build the model anew, or solve its file."
            )
