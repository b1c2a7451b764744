"""What a transcription says of its solution, for the evidence to judge."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epiopt.evidence.pontryagin import Extremal
from epiopt.evidence.records import Arcs
from epiopt.evidence.replay import Replay
from epiopt.evidence.violations import worst_of_each
from epiopt.problem.batch import Batch
from epiopt.problem.definition import Array, Problem
from epiopt.problem.policy import Policy


def overall(problem: Problem, batch: Batch, runs: Sequence[Replay]) -> Replay:
    """The replay in the first draw, with the objective and the worst violations of them all."""
    if len(runs) == 1:
        return runs[0]
    costs = problem.sign * np.array([run.objective for run in runs])
    every = (item for run in runs for item in run.violations)
    worst = dict.fromkeys(item.constraint for item in runs[0].violations) | worst_of_each(every)
    objective = problem.sign * batch.risk.of(costs, batch.weights)
    return replace(runs[0], objective=objective, violations=[item for item in worst.values() if item])


@dataclass(frozen=True, eq=False)
class Claim:
    """Costs have the sign of a minimum, and errors are relative."""

    transcription: str
    original: Problem  # the user's, cut where the solve cut it
    problem: Problem  # smoothed
    policy: Policy
    cost: float
    error: float
    horizon_error: float  # the part of that which is due to the cut
    runs: Sequence[Replay]  # one for each draw
    exact_switches: bool
    concave: bool  # whether the Hamiltonian is so, somewhere, in a control
    # Worked out only if they are wanted.
    arcs: Callable[[], Arcs]
    gradient: Callable[[], Array]  # of the cost, in the smoothed problem's parameters
    extremals: Callable[[], Sequence[Extremal]]
    costates: Callable[[Extremal], Array]  # the best that are known along one
    batch: Batch = Batch()

    @cached_property
    def run(self) -> Replay:
        return overall(self.original, self.batch, self.runs)

    @cached_property
    def _slopes(self) -> list[float]:
        return (self.problem.sign * self.gradient() + 0.0).tolist()

    @property
    def shadow_prices(self) -> dict[str, float]:
        """d objective / d limit, by the name of the constraint."""
        pairs = zip(self.problem.parameters, self._slopes, strict=True)
        return {parameter.shifts: slope for parameter, slope in pairs if parameter.shifts is not None}

    @property
    def sensitivities(self) -> dict[str, float]:
        """d objective / d parameter, for those that all draws share."""
        pairs = zip(self.problem.parameters, self._slopes, strict=True)
        return {p.name: slope for p, slope in pairs if not p.hidden and p.name not in self.batch.columns}
