"""Learn what a model file means by the points of its time set, by building it with more of them."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pyomo.core import Param, Var

from epiopt.modelling.internals import has_derivative
from epiopt.modelling.marks import marks, time_set
from epiopt.modelling.naming import members_of
from epiopt.problem.definition import Problem
from epiopt.problem.errors import InputError
from epiopt.reading.components import Inventory
from epiopt.reading.sources.by_value import signature
from epiopt.reading.tracing import tracing

ADVICE = (
    "Before discretising, the time set holds only the points that it was given, so a loop over it, or its "
    "len(), misses the times between. Use Constraint(m.t, rule=...) or a bounds rule, "
    "an Integral for a total, and a list of your own for sample times."
)


def refuse_loops(
    problem: Problem, places: list[str], make: Callable[[], Any], read: Callable[[Any], Problem]
) -> None:
    """Build the model again with more points in its time set: a harmless loop gives the same problem."""
    try:
        with tracing(crowded=True):
            crowded = make()
    except InputError:  # it looks its points up in a table, so just those are meant
        return
    subject = "The problem"
    try:
        other = read(crowded)
    except InputError as error:
        if any(
            data(exception=False) is None
            for data in crowded.model.component_data_objects(Param)
            if callable(data)
        ):
            return  # likewise, in a mutable Param
        if error.about is not None:
            subject = f"'{members_of(crowded.model)[error.about].stem}'"
    else:
        if signature(other) == signature(problem) or signature(read(make())) != signature(problem):
            return  # in the second case no two builds agree, as with random data
        known = {item.name for item in problem.summary}
        added = [item for item in other.summary if item.name not in known]
        if added and _inequalities(other) == _inequalities(problem):
            return  # an invariant such as S + I + R == 1, stated at each point
        if added:
            name = added[0].restricts.variable if added[0].restricts else added[0].name
            subject = f"'{other.members[name].stem}'"
    where = f" ({'; '.join(places[:5])})" if places else ""
    raise InputError(f"{subject} depends on the points of the time set{where}. {ADVICE}")


def mark_fixed_ends(model: Any, make: Callable[[], Any]) -> None:
    """Tell a control that is fixed at both ends from one that is fixed as a whole: the model is the same."""

    def fixed_throughout(model: Any) -> dict[str, Any]:
        inventory = Inventory(model)
        tracks = (track for track in inventory.tracks(Var) if not has_derivative(track.component))
        held = {track.name: list(track.stored(inventory.points).values()) for track in tracks}
        return {name: data[0] for name, data in held.items() if data and all(x.fixed for x in data)}

    with suppress(InputError):  # for the reader to report
        if len(time_set(model)) == 2 and (suspects := fixed_throughout(model)):
            with tracing(crowded=True):
                whole = fixed_throughout(make())
            marks(model).ends += [data for name, data in suspects.items() if name not in whole]


def _inequalities(problem: Problem) -> int:
    return sum(item.relation != "==" for item in problem.summary)
