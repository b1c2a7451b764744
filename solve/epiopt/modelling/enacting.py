"""Helpers for policies that can be enacted: in levels, by thresholds, and with a risk that is accepted."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pyomo.core import Constraint

from epiopt.modelling.helpers import require_control, require_number, require_rule
from epiopt.modelling.marks import Chance, InLevels, Trigger, marks
from epiopt.problem.errors import InputError


def levels(
    control: Any,
    values: Mapping[str, Any] | Iterable[Any] | None = None,
    *,
    least_duration: Any = None,
    most_changes: Any = None,
    initial: Any = None,
) -> None:
    """Let a control that is held in steps take only these values: a list, or a dict by name.

    Without `values`, they are those of its integer domain. `initial` is the name or the value of the level in
    force at the start, or a rule of the model and the control's groups that gives it.
    """
    require_control("levels", control)
    if values is not None:
        values = dict(values) if isinstance(values, Mapping) else _listed("levels", "values", values)
    for value in values.values() if isinstance(values, dict) else values or ():
        require_number("levels", "level", value)
    for name, given in (("least_duration", least_duration), ("most_changes", most_changes)):
        if given is not None:
            require_number("levels", name, given)
    found = marks(control).levels
    found[:] = [mark for mark in found if mark.control is not control]
    found.append(InLevels(control, values, least_duration, most_changes, initial))


def trigger(
    control: Any, rule: Callable[..., Any], on: Iterable[Any] | None = None, off: Iterable[Any] | None = None
) -> None:
    """Let thresholds on `rule`, which is indexed like the control, choose its level at each step.

    Each level but the lowest starts at its `on`, and ends below its `off`. Those not given are optimised.
    """
    require_control("trigger", control)
    require_rule("trigger", rule)
    on, off = (None if x is None else _listed("trigger", name, x) for name, x in (("on", on), ("off", off)))
    for value in (*(on or ()), *(off or ())):
        require_number("trigger", "threshold", value)
    found = marks(control).triggers
    found[:] = [*(mark for mark in found if mark.control is not control), Trigger(control, rule, on, off)]


def chance(constraint: Any, probability: Any) -> None:
    """In an ensemble, ask only this share of the draws, by weight, to keep the whole of a Constraint."""
    if not isinstance(constraint, Constraint) or constraint.model() is None:
        raise InputError(f"chance() needs a whole Constraint of the model, not '{constraint}'.")
    require_number("chance", "probability", probability)
    marks(constraint).chances.append(Chance(constraint, probability))


def _listed(helper: str, argument: str, given: Any) -> list[Any]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"{helper}() needs a list as its {argument}, not {given!r}.")
    return list(given)
