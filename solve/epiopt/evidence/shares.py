"""Which draws keep each constraint, and which are given up where it has a probability."""

from collections.abc import Iterable, Sequence

import numpy as np

from epiopt.evidence.violations import Violation
from epiopt.problem.definition import Array, Problem
from epiopt.problem.risk import needed


def excesses(problem: Problem, names: Iterable[str], draws: Sequence[Sequence[Violation]]) -> Array:
    """[name, draw]: the worst relative excess of a constraint, or of all the members of one over groups."""
    places = {name: place for place, name in enumerate(names)}
    table = np.full((len(places), len(draws)), -np.inf)
    for draw, violations in enumerate(draws):
        for item in violations:
            for name in {item.constraint, problem.members[item.constraint].stem} & places.keys():
                table[places[name], draw] = max(table[places[name], draw], item.relative)
    return table


def given_up(
    problem: Problem, weights: Array, draws: Sequence[Sequence[Violation]], tol: float
) -> dict[str, Array]:
    """For each constraint that has a probability: whether each draw breaks it, and is allowed to."""
    rows = zip(problem.chances.items(), excesses(problem, problem.chances, draws), strict=True)
    return {name: row > max(float(needed(row, weights, share)), tol) for (name, share), row in rows}


def counted(
    problem: Problem, weights: Array, draws: Sequence[Sequence[Violation]], tol: float
) -> list[list[Violation]]:
    """Each draw's violations, without those that a probability excuses."""
    excused = given_up(problem, weights, draws, tol)
    return [
        [
            x
            for x in own
            if (stem := problem.members[x.constraint].stem) not in excused or not excused[stem][k]
        ]
        for k, own in enumerate(draws)
    ]
