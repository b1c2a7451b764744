"""A schedule for an infinite horizon: that for a long finite one, whose last levels then last for ever."""

from dataclasses import replace

import numpy as np

from epiopt.evidence.replay import ReplayFailed
from epiopt.evidence.solution import Solution
from epiopt.problem.policy import Policy
from epiopt.search.tiers.posing import relaxed
from epiopt.studies.ensemble.present import Found
from epiopt.studies.ensemble.trial import continued
from epiopt.studies.tiers.fixed import best_schedule
from epiopt.studies.tiers.task import Laid, Task

DOUBLINGS = 2
UNSETTLED = (
    "The horizon is infinite, but the plan was found for one that ends at {end:.6g}. With its last levels "
    "kept for as long again, its objective changes or it breaks a limit."
)


def without_end(task: Task) -> Found:
    """The first cut is the one at which the continuous optimum has settled."""
    continuous, start = task.changed(relaxed).solved(), task.problem.start
    end = continuous.solution.trajectory["t"][-1] if continuous.solution.trajectory else task.problem.cut
    for _ in range(DOUBLINGS + 1):
        found = best_schedule(task.until(end), continuous)
        if found.solution.status != "optimal" or has_settled(task, found):
            return found
        end = start + 2 * (end - start)
    return unsettled(found)


def has_settled(task: Task, found: Found) -> bool:
    policy: Policy | None = found.policy_in(0)
    assert policy is not None and found.solution.objective is not None
    end, tol = 2 * policy.edges[-1] - task.problem.start, task.settings.tol
    laid = Laid(task.until(end), continued(policy, end))
    try:
        run = laid.overall(laid.replay(laid.everywhere(laid.plan), np.arange(len(task.cases))))
    except ReplayFailed:
        return False
    return run.max_violation <= tol and abs(run.objective - found.solution.objective) <= tol * abs(
        run.objective
    )


def unsettled(found: Found) -> Found:
    solution: Solution = found.solution
    message = UNSETTLED.format(end=solution.trajectory["t"][-1])
    return replace(found, solution=replace(solution, status="inaccurate", message=message))
