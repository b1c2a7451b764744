"""A solution of the future, told as one of the whole problem."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.interpolate import BPoly

from epiopt.evidence.replay import ReplayFailed
from epiopt.evidence.solution import Solution
from epiopt.problem.definition import Problem
from epiopt.problem.policy import Policy
from epiopt.problem.text import small
from epiopt.simulation.curves import spliced
from epiopt.studies.replan.future import Future
from epiopt.studies.whatif.run import Plan, as_policy, run

NUDGE = 1e-5  # of a parameter, to see what it does to the past
KINK, QUIET = 0.02, 1e-9  # by how much the two sides may differ: of the change, and of what is handed on
MOST_NUDGED = 40_000  # states, of all those replays together


def with_past(solution: Solution, future: Future, solved: Problem, tol: float | None) -> Solution:
    """Run the past and the new policy in the user's own problem. With a `tol`, that judges it again."""
    made = {
        item.name: future.past.choices[item.name]
        for item in future.whole.choices
        if item.name in future.past.made
    }
    if solution.policy is None or not solution.trajectory:
        return solution
    plan = _whole_plan(solution.policy, future, solved)
    try:
        result = run(plan)
    except ReplayFailed as failure:
        return Solution("failed", f"The past and the new policy cannot be simulated as one: {failure}.")
    chosen = solution.choices | made
    joint = replace(
        solution,
        policy=as_policy(plan),
        trajectory={
            name: result.trajectory[name] for name in solution.trajectory if name in result.trajectory
        },
        choices={item.name: chosen[item.name] for item in future.whole.choices if item.name in chosen},
        definitions=result.totals,
    )
    if tol is None or solution.objective is None or solution.replay is None:
        return joint
    joint = replace(joint, replay=solution.replay | {"objective": result.objective})
    mismatch = abs(result.objective - solution.replay["objective"]) / max(abs(result.objective), 1e-4)
    if solution.status == "optimal" and not mismatch <= tol:
        cause = f"replayed with its past, it differs by {small(mismatch)}"
        message = f"The policy misses the tolerance of {tol:g}: {cause}."
        return replace(joint, status="inaccurate", message=message, objective=result.objective)
    return joint


def _whole_plan(policy: Policy, future: Future, solved: Problem) -> Plan:
    whole, past = future.whole.cut_at(float(policy.edges[-1])), future.past
    curves = {item.name: curve for item, curve in zip(solved.controls, policy.curves, strict=True)}
    for item in solved.controls:
        if item.rate_of is not None and item.steps is None:
            change = curves[item.name].antiderivative()
            curves[item.rate_of] = BPoly(change.c + past.curves[item.rate_of](past.until), change.x)
    chosen = past.choices | dict(zip((item.name for item in solved.choices), policy.choices, strict=True))
    courses = {name: spliced(curve, curves[name]) for name, curve in past.curves.items()}
    return Plan(whole, courses, np.array([chosen[item.name] for item in whole.choices]), future.plan.initial)


def through_past(sensitivities: dict[str, float], future: Future) -> dict[str, float]:
    """Add what each parameter does by way of the past. Empty if that would take too long to find.

    One is left out if its slope differs on the two sides, as it does after a past that held a peak level.
    """
    whole = future.whole
    own = [k for k, item in enumerate(whole.parameters) if item.name in sensitivities]
    if own and 2 * len(own) * len(whole.states) <= MOST_NUDGED:
        nudges = NUDGE * np.diag(np.where(whole.values != 0, np.abs(whole.values), 1e-3))[own]
        prices = np.array([sensitivities[item.name] for item in future.carried])
        with suppress(ReplayFailed):
            draws = whole.values + np.vstack([np.zeros(len(whole.values)), nudges, -nudges])
            worth = future.handed(draws).values
            changes = (worth[1:] - worth[0]) * prices
            ahead, behind = np.split(changes.sum(axis=1), 2)
            smooth = (
                np.abs(ahead + behind)
                <= KINK * np.abs(changes[: len(own)]).sum(axis=1) + QUIET * np.abs(worth[0] * prices).sum()
            )
            slopes = (ahead - behind) / (2 * nudges.sum(axis=1))
            names = (whole.parameters[k].name for k in own)
            found = zip(names, slopes.tolist(), smooth, strict=True)
            return {name: sensitivities[name] + slope for name, slope, is_smooth in found if is_smooth}
    return {}
