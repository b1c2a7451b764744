"""Give a policy the status that its evidence earns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from epiopt.evidence.arcs import read_arcs
from epiopt.evidence.claim import Claim
from epiopt.evidence.pontryagin import allowance, check_pontryagin
from epiopt.evidence.records import ConflictRecord, GapRecord
from epiopt.evidence.replay import Replay
from epiopt.evidence.solution import Solution
from epiopt.problem.definition import Problem
from epiopt.problem.policy import Policy
from epiopt.problem.settings import Settings

Depth = Literal["policy", "prices", "costates"]  # how much of a solution is worked out

OPTIMAL = "This is the best local optimum found, and an independent replay confirms it to within {tol:g}."
NOT_REPLAYED = "IPOPT converged, but the model cannot be integrated under its policy."
UNCONFIRMED = (
    "Pontryagin's conditions do not hold as closely as they should. The objective and the constraints are "
    "confirmed by the replay, but treat the costates and prices with care."
)
ROUNDED = (
    "A max, min or abs is used where the problem is not convex in it, so the solver rounded its corner. "
    "The replay used the exact form."
)
ROUNDED_IF_CONDENSED = "The solver rounded the corner of a max, min or abs. The replay used the exact form."
NOT_MINIMAL = (
    "The replay confirms this policy, but it fails the minimum condition: other values of the controls "
    "promise to save {saving:.1e} of the objective. A better policy may lie close by."
)
NOT_CONVEX = (
    "No small change improves this policy, but by the minimum principle brief leaps of a control would. The "
    "problem is not convex in that control, and its best policy may switch ever faster. Hold the control in "
    "steps, limit its rate, or make its cost convex."
)


def _judged(
    problem: Problem,
    policy: Policy,
    run: Replay,
    objective: float,
    error: float | None,
    tol: float,
    advice: str = "",
) -> Solution:
    doubts = []
    if run.max_violation > tol:
        worst = max(run.violations, key=lambda violation: violation.relative)
        doubts.append(f"in the replay it breaks '{worst.constraint}' by {worst.relative:.1e} of the limit")
    if error is None:
        doubts.append("the error of its objective could not be estimated")
    elif not error <= tol:
        doubts.append(f"its objective may be off by {error:.1e} (relative)")
    named = {item.name for item in (*problem.path, *problem.summary) if item.origin == "named"}
    caps = {item.name for item in problem.path if item.origin == "bound" and item.relation == "<="}
    binds = {v.constraint: bool(v.relative > -max(10 * tol, 1e-6)) for v in run.violations}
    return Solution(
        "inaccurate" if doubts else "optimal",
        f"The policy misses the tolerance of {tol:g}: {', and '.join(doubts)}{advice}."
        if doubts
        else OPTIMAL.format(tol=tol),
        run.objective if doubts else objective,
        choices={
            c.name: float(value)
            for c, value in zip(problem.choices, run.choices, strict=True)
            if not c.hidden
        },
        replay={"objective": run.objective, "max_violation": run.max_violation},
        constraints={
            name: {"binding": binding, "shadow_price": None}
            for name, binding in binds.items()
            if name in named or (name in caps and binding)
        },
        definitions=run.totals,
        error_estimate=error,
        trajectory=run.trajectory,
        policy=replace(policy, initial=np.array([run.trajectory[state.name][0] for state in problem.states])),
    )


def from_replay(
    problem: Problem,
    policy: Policy,
    run: Replay,
    objective: float,
    error: float | None,
    tol: float,
    advice: str = "",
) -> Solution:
    """For a method that offers no multipliers. `error` is its own estimate, before the replay.

    `advice` ends the message of a policy that misses the tolerance.
    """
    mismatch = abs(run.objective - objective) / max(abs(objective), abs(run.objective), 1e-300)
    solution = _judged(
        problem, policy, run, objective, None if error is None else max(error, mismatch), tol, advice
    )
    return replace(solution, arcs=read_arcs(problem, run, 2e-3))


def from_claim(claim: Claim | None, tol: float, depth: Depth = "costates") -> Solution:
    """Short of "costates", Pontryagin's conditions are checked only where they may change the status."""
    if claim is None:
        return Solution("failed", NOT_REPLAYED)
    problem, run = claim.original, claim.run
    solution = _judged(problem, claim.policy, run, problem.sign * claim.cost + 0.0, claim.error, tol)
    notes = list(claim.problem.notes)
    if claim.problem.rounded:
        notes.append(ROUNDED_IF_CONDENSED if claim.transcription == "condensed" else ROUNDED)
    if claim.horizon_error > tol:
        notes.append(
            f"The objective had not settled when the infinite horizon was cut at {run.grid.times[-1]:.6g}."
        )
    solution = replace(
        solution,
        arcs=claim.arcs(),
        exact_switches=claim.exact_switches,
        transcription=claim.transcription,
        notes=notes,
    )
    if depth == "policy":
        return solution
    prices = claim.shadow_prices
    constraints = {
        name: entry | {"shadow_price": prices.get(name, 0.0) if entry["binding"] else 0.0}
        for name, entry in solution.constraints.items()
    }
    solution = replace(solution, constraints=constraints, sensitivities=claim.sensitivities)
    return _with_costates(solution, claim, tol) if depth == "costates" or claim.concave else solution


def _with_costates(solution: Solution, claim: Claim, tol: float) -> Solution:
    problem, extremals = claim.problem, claim.extremals()
    evidence, leaps, saving = check_pontryagin(problem, extremals, tol)
    doubt = None
    if leaps > max(tol, 1e-8) ** 0.5:
        doubt = NOT_CONVEX, max(claim.error, leaps)
    elif saving > allowance(tol):
        doubt = NOT_MINIMAL.format(saving=saving), saving
    if solution.status == "optimal" and doubt:
        message, error = doubt
        solution = replace(
            solution,
            status="inaccurate",
            objective=claim.run.objective,
            message=message,
            error_estimate=error,
        )
    elif solution.status == "optimal" and not evidence["passed"]:
        solution = replace(solution, notes=[*solution.notes, UNCONFIRMED])
    if len(extremals) > 1:  # each draw's costates belong to its share of the cost
        return replace(solution, pontryagin=evidence)
    times, columns = claim.run.trajectory["t"], problem.sign * claim.costates(extremals[0]).T
    costates = {state.name: np.zeros(len(times)) for state in claim.original.states}
    costates |= {state.name: column for state, column in zip(problem.states, columns, strict=True)}
    return replace(solution, pontryagin=evidence, costates={"t": times, **costates})


@dataclass(frozen=True)
class Infeasibility:
    """Why no policy keeps every constraint."""

    conflicts: list[ConflictRecord]
    together: bool = False  # whether the relaxations are needed all at once, rather than any one of them
    sufficient: bool = True  # whether a policy has been found that needs no more than these
    broken_at_start: tuple[str, ...] = ()
    floors: Mapping[str, str] = field(default_factory=dict)  # the states that constraints keep above zero
    in_levels: bool = False  # whether that is said only of plans in levels


def from_infeasibility(reason: Infeasibility, demand: str = "every constraint") -> Solution:
    policy = "policy in these levels" if reason.in_levels else "policy"
    message = f"No {policy} can keep {demand}."
    if reason.sufficient:
        fixes = [
            f"'{c['constraint']}' by {c['relaxation']:.7g}"
            for c in reason.conflicts
            if c["relaxation"] is not None
        ]
        advice = (" and " if reason.together else " or ").join(fixes[:4]) + (
            ", among others" if fixes[4:] else ""
        )
        message = f"No {policy} was found that keeps {demand}. It would be enough to relax {advice}."
    for conflict in reason.conflicts[:4]:
        if conflict["constraint"] in reason.floors and conflict["time"] is not None:
            state, time = reason.floors[conflict["constraint"]], conflict["time"]
            message += f" {state} runs out at t = {time:.4g}: look for a flow that drains it even when empty."
    if names := ", ".join(f"'{name}'" for name in reason.broken_at_start[:4]):
        message = f"The initial state already breaks {names}. {message}"
    return Solution("infeasible", message, diagnosis=reason.conflicts)


def with_least_bad(solution: Solution, problem: Problem, policy: Policy, run: Replay) -> Solution:
    """An infeasible result, with the policy that breaks the constraints least. It still has no objective."""
    judged = from_replay(problem, policy, run, run.objective, 0.0, 1e-6)
    return replace(
        solution,
        least_bad=True,
        violations=[violation.record for violation in run.violations if violation.relative > 1e-6],
        **{
            name: getattr(judged, name)
            for name in ("policy", "trajectory", "choices", "arcs", "replay", "definitions")
        },
    )


def undercut(solution: Solution, gain: float) -> Solution:
    """A rough trial was better by this share. That may be its own error, unless the solution is suspect."""
    evidence, run = solution.pontryagin, solution.replay
    if solution.status != "optimal" or not (gain and run and evidence) or evidence["passed"]:
        return solution
    message = (
        "The replay confirms this policy, but it fails Pontryagin's conditions, and the search met one that "
        f"seems better by {gain:.1g} (relative) and could not refine it."
    )
    notes = [note for note in solution.notes if note != UNCONFIRMED]
    doubted = replace(solution, status="inaccurate", message=message, notes=notes)
    return replace(doubted, objective=run["objective"], error_estimate=gain)


def gap_to(objective: float | None, optimum: Solution, sign: float) -> GapRecord:
    """Positive where a policy is worse than the optimum."""
    absolute = (
        None if objective is None or optimum.objective is None else sign * (objective - optimum.objective)
    )
    relative = absolute / abs(optimum.objective) if absolute is not None and optimum.objective else None
    return GapRecord(optimum=optimum.objective, status=optimum.status, absolute=absolute, relative=relative)


def unfinished(solution: Solution | None, settings: Settings) -> Solution:
    """The most promising policy so far, if there is one. It is never optimal: the search was cut short."""
    message = f"The time limit of {settings.time_limit:g} s ran out"
    if solution is None or solution.replay is None:
        return Solution("failed", f"{message}.")
    message += "; this is the best policy so far, unconfirmed."
    value = solution.replay["objective"]
    return replace(solution, status="inaccurate", message=message, objective=value, local_optima=[value])
