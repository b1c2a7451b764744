"""Replay one policy in each draw, in the draw's own problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epiopt.checks.replay import Replay, ReplayFailed, replay
from epiopt.checks.violations import Violation
from epiopt.problem import Array, Problem
from epiopt.reading.symbols import key
from epiopt.result.policy import Policy
from epiopt.result.solution import Columns
from epiopt.settings import Watch
from epiopt.studies.ensemble.members import Member
from epiopt.studies.whatif.along import along

FAN_ROWS = 400
LIMIT = " limit"  # ends the name of a constraint's limit among the curves


@dataclass(frozen=True, eq=False)
class Trial:
    """How a policy fares in one draw."""

    objective: float  # NaN if the model cannot be integrated
    violations: list[Violation]
    curves: Columns  # states, outputs, and both sides of each named path constraint

    @property
    def max_violation(self) -> float:
        return np.inf if np.isnan(self.objective) else max([0.0, *(v.relative for v in self.violations)])


def for_member(policy: Policy, combined: Problem, member: Member) -> Policy:
    """The combined problem's policy as one draw's. What that problem lacks, the replay works out."""

    def picked(role: str, values: Array) -> Array:
        known = {key(item.symbol): value for item, value in zip(getattr(combined, role), values, strict=True)}
        return np.array([known.get(key(item.symbol), 0.0) for item in getattr(member.problem, role)])

    return replace(
        policy, choices=picked("choices", policy.choices), initial=picked("states", policy.initial)
    )


def continued(policy: Policy, end: float) -> Policy:
    """The policy with its last values held until a later cut of an infinite horizon."""
    if end <= policy.edges[-1] * (1 + 1e-9):
        return policy
    last = np.broadcast_to(policy.coefficients[-1:, :, -1:], (1, *policy.coefficients.shape[1:]))
    return replace(
        policy, edges=np.append(policy.edges, end), coefficients=np.concatenate([policy.coefficients, last])
    )


def cut_for(problem: Problem, policy: Policy) -> Problem:
    return problem.with_value(problem.horizon, float(policy.edges[-1])) if problem.horizon else problem


def fan_times(times: Array) -> Array:
    """Evenly spaced times, and some more where a trajectory's own are dense."""
    return np.union1d(np.linspace(times[0], times[-1], FAN_ROWS), times[:: len(times) // (FAN_ROWS // 2) + 1])


def try_all(
    problems: Sequence[Problem], policies: Sequence[Policy], times: Array, watch: Watch
) -> list[Trial]:
    trials = []
    for index, (problem, policy) in enumerate(zip(problems, policies, strict=True)):
        watch.say(f"replaying draw {index + 1} of {len(problems)}")
        problem = cut_for(problem, policy)
        try:
            run = replay(problem, policy, watch)
        except ReplayFailed:
            trials.append(Trial(np.nan, [], {}))
        else:
            trials.append(Trial(run.objective, run.violations, _curves(problem, run, times)))
    return trials


def _curves(problem: Problem, run: Replay, times: Array) -> Columns:
    policy = {"t", *(c.name for c in problem.controls), *(s.name for s in problem.states if s.steered)}
    columns: Columns = {}
    for item in problem.path:
        if item.origin == "named" and problem.depends(item.excess, "states", "algebraics"):
            body, limit, active = along(
                problem, run.trajectory, run.choices, (item.body, item.limit, item.active)
            ).T
            name = f"{item.name} {item.relation}"
            columns |= {
                name: body,
                name + LIMIT: np.where((active > 0.5) & np.isfinite(limit), limit, np.nan),
            }
    columns |= {name: values for name, values in run.trajectory.items() if name not in policy}
    known = run.trajectory["t"]
    return {name: np.interp(times, known, values, right=np.nan) for name, values in columns.items()}
