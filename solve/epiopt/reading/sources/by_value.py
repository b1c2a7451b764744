"""Find the Params that a model also uses as plain numbers, whose sensitivities would be incomplete."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import casadi as ca
from pyomo.core import value

from epiopt.modelling.marks import Follow, gather
from epiopt.modelling.naming import name_of, settable
from epiopt.problem.definition import Problem, stack
from epiopt.problem.errors import InputError
from epiopt.problem.symbols import expressions
from epiopt.reading.components import leader
from epiopt.reading.tracing import tracing

NUDGE = 1e-6
MOST_TRIALS = 12


def taken_values(model: Any, taken: list[Any]) -> list[str]:
    """The names of the Params whose values a build took, other than to start a Param that follows them."""
    counts = Counter(map(id, taken))
    follows = gather(model).follows
    # A follower is declared after what it follows, so its own count is final when its turn comes.
    for data in reversed(settable(model).values()) if taken else ():
        if counts[id(data)] <= 0 and not any(mark.parameter is data for mark in follows):
            counts.subtract(map(id, _followed(data, [])))
    return with_leaders(model, [data for data in taken if counts[id(data)] > 0])


def with_leaders(model: Any, taken: list[Any]) -> list[str]:
    """The names of some Params, and of all that they follow."""
    follows = gather(model).follows if taken else []
    found = {id(data): data for data in taken}
    pending = list(found.values())
    for data in pending:
        fresh = {id(other): other for other in _followed(data, follows) if id(other) not in found}
        found |= fresh
        pending += fresh.values()
    return [name_of(data) for data in pending]


def _followed(data: Any, follows: list[Follow]) -> list[Any]:
    """The Params that one follows, as often as its first value took theirs."""
    if data.parent_block() is None or (expression := leader(data, follows)) is None:
        return []
    with tracing(valued=[]) as tracer:
        value(expression)
    return tracer.valued


def hide_taken_by_value(
    problem: Problem, valued: Collection[str], reread: Callable[[dict[str, float]], Problem] | None
) -> Problem:
    """Hide each parameter whose value was taken, unless building with another value changes nothing else.

    A value may have gone only into a range check, or into the first trial of an infinite horizon.
    """
    suspects = {p.name: p.value for p in problem.parameters if p.name in valued and not p.hidden}
    if not suspects:
        return problem
    if reread is not None:
        before = signature(problem)

        def is_harmless(names: Collection[str]) -> bool:
            for sign in (-1, 1):
                try:
                    nudged = {
                        name: suspects[name] + sign * NUDGE * (abs(suspects[name]) or 1) for name in names
                    }
                    return signature(reread(nudged)) == before
                except InputError:
                    continue
            return False

        if is_harmless(suspects):
            return problem
        if 1 < len(suspects) <= MOST_TRIALS:
            suspects = {name: number for name, number in suspects.items() if not is_harmless([name])}
    parameters = tuple(replace(p, hidden=True) if p.name in suspects else p for p in problem.parameters)
    if reread is not None:  # their sensitivities come from building the model again
        return replace(problem, parameters=parameters)
    note = (
        f"No sensitivity is given for {', '.join(map(repr, suspects))}: in places the model uses a plain "
        "number instead, as value() makes it do."
    )
    return replace(problem, parameters=parameters, notes=(*problem.notes, note))


def named_expressions(problem: Problem) -> list[tuple[str, ca.SX]]:
    """Every expression that a solve depends on, with words for its place."""
    roles = ("states", "controls", "algebraics", "choices", "integrals", "path", "summary")
    records = [record for role in roles for record in getattr(problem, role)]
    return [
        ("the objective", problem.objective),
        ("the end of the horizon", problem.end),
        *(("a date", knot) for knot in problem.knots),
        *((f"'{records[place].name}'", expression) for place, _, expression in expressions(records)),
    ]


def signature(problem: Problem) -> Any:
    """Everything that a solve depends on, other than the parameters' values."""
    column = stack(expression for _, expression in named_expressions(problem))
    function = ca.Function("signature", [stack(ca.symvar(column))], [column])
    sampled = [signal.sampler(problem.start + 0.37) for signal in problem.signals if signal.sampler]
    return function.serialize(), problem.start, [signal.values for signal in problem.signals], sampled
