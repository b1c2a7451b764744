"""Replay one policy in each draw, in the draw's own problem."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from epiopt.evidence.replay import Replay, ReplayFailed, replay
from epiopt.evidence.violations import Violation
from epiopt.problem.definition import Array, Columns, Problem, Relation
from epiopt.problem.policy import Policy
from epiopt.problem.settings import Watch
from epiopt.problem.symbols import key
from epiopt.simulation.along import along
from epiopt.studies.ensemble.members import DrawProblem

FAN_ROWS = 400


@dataclass(frozen=True, eq=False)
class Trial:
    """How a policy fares in one draw."""

    objective: float  # NaN if the model cannot be integrated
    violations: list[Violation]
    curves: Columns  # states, outputs, and the body of each named path constraint
    limits: dict[str, tuple[Relation, Array]] = field(default_factory=dict)  # of those bodies

    @property
    def max_violation(self) -> float:
        return np.inf if np.isnan(self.objective) else max([0.0, *(v.relative for v in self.violations)])


def for_member(policy: Policy, combined: Problem, member: DrawProblem) -> Policy:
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


def fan_times(times: Array) -> Array:
    """Evenly spaced times, and some more where a trajectory's own are dense."""
    return np.union1d(np.linspace(times[0], times[-1], FAN_ROWS), times[:: len(times) // (FAN_ROWS // 2) + 1])


def try_all(
    problems: Sequence[Problem], policies: Sequence[Policy], times: Array, watch: Watch
) -> list[Trial]:
    trials = []
    for index, (problem, policy) in enumerate(zip(problems, policies, strict=True)):
        watch.say(f"replaying draw {index + 1} of {len(problems)}")
        problem = problem.cut_at(float(policy.edges[-1]))
        try:
            run = replay(problem, policy)
        except ReplayFailed:
            trials.append(Trial(np.nan, [], {}))
        else:
            trials.append(_trial(problem, run, times))
    return trials


def _trial(problem: Problem, run: Replay, times: Array) -> Trial:
    def resampled(values: Array) -> Array:
        return np.interp(times, run.trajectory["t"], values, right=np.nan)

    curves, limits = {}, {}
    for item in problem.path:
        if item.origin == "named" and problem.depends(item.excess, "states", "algebraics"):
            body, limit, active = along(
                problem, run.trajectory, run.choices, (item.body, item.limit, item.active)
            ).T
            name = f"{item.name} {item.relation}"
            curves[name] = resampled(body)
            limits[name] = (
                item.relation,
                resampled(np.where((active > 0.5) & np.isfinite(limit), limit, np.nan)),
            )
    policy = {"t", *(c.name for c in problem.controls), *(s.name for s in problem.states if s.steered)}
    curves |= {name: resampled(values) for name, values in run.trajectory.items() if name not in policy}
    return Trial(run.objective, run.violations, curves, limits)
