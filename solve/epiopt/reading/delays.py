"""Recognise a delay in a rule's failure to index a variable."""

import inspect
from typing import Any

from pyomo.core import Expression, Var

from epiopt.modelling.marks import time_position, time_set
from epiopt.problem.errors import NO_DELAYS, BareCause
from epiopt.reading.tracing import Moment, is_users_module
from epiopt.reading.translate import is_number


def refuse_delay(component: Any, index: tuple[Any, ...]) -> None:
    """Raise if the index, which the component lacks, holds an earlier time than the running rule's own."""
    place = time_position(component) if isinstance(component, Var | Expression) else None
    if place is None or place >= len(index):
        return
    times, wanted = time_set(component.model()), index[place]
    if (now := _time_of_rule(times)) is None:
        return
    is_formula = hasattr(wanted, "is_expression_type") and wanted.is_expression_type()  # as t - m.tau is
    if is_formula or is_number(wanted) and wanted < now and wanted not in times:
        raise BareCause(
            f"the rule uses '{component.name}' at an earlier time than its own, which is a delay. "
            f"{NO_DELAYS} If one fixed time is meant, make it a point of '{times.name}'."
        )


def _time_of_rule(times: Any) -> float | None:
    """The time among the arguments of the user's function that Pyomo, or the reader, has called."""
    frame = inspect.currentframe()
    while frame is not None and (caller := frame.f_back) is not None:
        if is_users_module(frame.f_globals.get("__name__", "")):
            is_rule = caller.f_globals.get("__name__", "").startswith("pyomo.")
            names, _, _, values = inspect.getargvalues(frame)
            for given in map(values.get, reversed(names)):
                if isinstance(given, Moment) or is_rule and is_number(given) and given in times:
                    return given
        frame = caller
    return None
