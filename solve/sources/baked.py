"""Find the Params that a model also uses as plain numbers, whose sensitivities would be incomplete."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import casadi as ca

from epiopt.errors import InputError
from epiopt.problem import Problem, stack
from epiopt.reading.symbols import expressions

NUDGE = 1e-6
MOST_TRIALS = 12


def hide_baked(
    problem: Problem, valued: Collection[str], reread: Callable[[dict[str, float]], Problem] | None
) -> Problem:
    """Hide each parameter whose value was taken, unless building with another value changes nothing else.

    A value may have gone only into a range check, or into the first trial of an infinite horizon.
    """
    suspects = {p.name: p.value for p in problem.parameters if p.name in valued and not p.hidden}
    if not suspects:
        return problem
    if reread is not None:
        signature = _signature(problem)

        def is_harmless(names: Collection[str]) -> bool:
            for sign in (-1, 1):
                try:
                    nudged = {
                        name: suspects[name] + sign * NUDGE * (abs(suspects[name]) or 1) for name in names
                    }
                    return _signature(reread(nudged)) == signature
                except InputError:
                    continue
            return False

        if is_harmless(suspects):
            return problem
        if 1 < len(suspects) <= MOST_TRIALS:
            suspects = {name: value for name, value in suspects.items() if not is_harmless([name])}
    parameters = tuple(replace(p, hidden=True) if p.name in suspects else p for p in problem.parameters)
    if reread is not None:  # their sensitivities come from building the model again
        return replace(problem, parameters=parameters)
    note = (
        f"No sensitivity is given for {', '.join(map(repr, suspects))}: in places the model uses a plain "
        "number instead, as value() makes it do."
    )
    return replace(problem, parameters=parameters, notes=(*problem.notes, note))


def _signature(problem: Problem) -> Any:
    """Everything that a solve depends on, other than the parameters' values."""
    roles = ("states", "controls", "algebraics", "choices", "integrals", "path", "summary")
    records = [record for role in roles for record in getattr(problem, role)]
    column = stack([problem.objective, problem.end, *problem.knots, *(x for _, _, x in expressions(records))])
    function = ca.Function("signature", [stack(ca.symvar(column))], [column])
    probed = [signal.probe(problem.start + 0.37) for signal in problem.signals if signal.probe]
    return function.serialize(), problem.start, [signal.values for signal in problem.signals], probed
