"""Helpers for changing a model that someone else has built."""

from collections.abc import Callable
from typing import Any

from pyomo.core import Var, value

from epiopt.modelling.marks import LABEL, Bound, Follow, marks, time_position
from epiopt.problem.errors import InputError
from epiopt.problem.names import SIDES


def label(component: Any, name: str) -> None:
    """Give a component the name that it has in results. Several Constraints may share one."""
    setattr(component, LABEL, str(name))


def bound(variable: Any, lower: Any = None, upper: Any = None) -> None:
    """Replace a bound of a Var over time, at all times: by a number, an expression of Params, or a rule."""
    if not isinstance(variable, Var) or variable.model() is None or time_position(variable) is None:
        raise InputError(f"bound() needs a whole Var of the model that is indexed by time, not '{variable}'.")
    bounds = marks(variable).bounds
    for side, given in zip(SIDES, (lower, upper), strict=True):
        if given is not None:
            bounds[:] = [mark for mark in bounds if mark.variable is not variable or mark.side != side]
            bounds.append(Bound(variable, side, as_rule(given)))


def as_rule(given: Any) -> Callable[..., Any]:
    return given if callable(given) and not hasattr(given, "is_expression_type") else lambda *_: given


def follow(parameter: Any, expression: Any) -> None:
    """Make a mutable Param stand for an expression of other Params, so that sensitivities follow too."""
    if (
        not (hasattr(parameter, "is_parameter_type") and parameter.is_parameter_type())
        or parameter.is_indexed()
    ):
        raise InputError(f"follow() needs one member of a mutable Param, not '{parameter}'.")
    parameter.set_value(value(expression))
    marks(parameter.parent_block()).follows.append(Follow(parameter, expression))
