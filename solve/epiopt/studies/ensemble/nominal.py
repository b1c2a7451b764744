"""The optimum at the problem's own parameters, tried in every draw."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from epiopt.evidence.solution import Solution
from epiopt.problem.definition import Array, Problem
from epiopt.problem.settings import Watch
from epiopt.studies.ensemble.draws import Draws
from epiopt.studies.ensemble.members import DrawProblem
from epiopt.studies.ensemble.trial import Trial, continued, fan_times, try_in

BEYOND_CUT = 3  # in a slower draw the epidemic outlasts the cut that the nominal solve needed


@dataclass(frozen=True, eq=False)
class Nominal:
    solution: Solution
    trials: list[Trial] = field(default_factory=list)  # none if its policy does not fit the draws
    times: Array | None = None  # of the trials' curves


def nominal_trials(
    solution: Solution, problem: Problem, draws: Draws, members: Sequence[DrawProblem], watch: Watch
) -> Nominal:
    policy = solution.policy
    if policy is None or solution.objective is None or any(member.implicit for member in members):
        return Nominal(solution)
    if any(_layout(other) != _layout(problem) for other in draws.problems[: 1 if draws.batch else None]):
        return Nominal(solution)
    times, end = solution.trajectory["t"], float(policy.edges[-1])
    if problem.horizon is not None:
        policy = continued(policy, problem.start + BEYOND_CUT * (end - problem.start))
        times = np.append(times, policy.edges[-1])
    elif not np.isclose(draws.problems[0].timing(policy.choices)[1], end, rtol=1e-9):
        return Nominal(solution)
    times = fan_times(times)
    return Nominal(solution, try_in(draws, policy, times, watch), times)


def _layout(problem: Problem) -> object:
    names = [[item.name for item in getattr(problem, role)] for role in ("states", "controls", "choices")]
    return names, problem.start, problem.horizon
