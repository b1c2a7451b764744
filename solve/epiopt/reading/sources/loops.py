"""Refuse a model file whose problem depends on which points its time set has before discretising."""

from collections.abc import Callable
from typing import Any

from epiopt.modelling.naming import members_of
from epiopt.problem.definition import Problem
from epiopt.problem.errors import InputError
from epiopt.reading.sources.by_value import signature
from epiopt.reading.tracing import tracing

ADVICE = (
    "Before discretising, the time set holds only the points that it was given, so a loop over it, or its "
    "len(), misses the times between. Use Constraint(m.t, rule=...) or a bounds rule, "
    "and an Integral for a total."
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
    raise InputError(f"{subject} depends on the points of the time set ({'; '.join(places[:5])}). {ADVICE}")


def _inequalities(problem: Problem) -> int:
    return sum(item.relation != "==" for item in problem.summary)
