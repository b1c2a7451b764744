"""Give a policy the status that its evidence earns."""

from dataclasses import dataclass, replace

from epiopt.evidence.adjoint import integrated_costates
from epiopt.evidence.arcs import read_arcs
from epiopt.evidence.optimum import Optimum
from epiopt.evidence.pontryagin import check_pontryagin
from epiopt.evidence.prices import extremal, sensitivities, shadow_prices
from epiopt.evidence.records import Arcs, ConflictRecord
from epiopt.evidence.replay import Replay
from epiopt.evidence.solution import Solution
from epiopt.problem.definition import Problem
from epiopt.problem.policy import Policy

OPTIMAL = "This is the best local optimum found, and an independent replay confirms it to within {tol:g}."
UNCONFIRMED = (
    "Pontryagin's conditions do not hold as closely as they should. The objective and the constraints are "
    "confirmed by the replay, but treat the costates and prices with care."
)
ROUNDED = (
    "A max, min or abs is used where the problem is not convex in it, so the solver rounded its corner. "
    "The replay used the exact form."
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
        objective,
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
        policy=policy,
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


def from_optimum(optimum: Optimum, arcs: Arcs, tol: float, costates: bool = True) -> Solution:
    """Without `costates`, Pontryagin's conditions are checked only where they may change the status."""
    setup, run = optimum.setup, optimum.replay
    if run is None:
        return Solution("failed", "IPOPT converged, but the model cannot be integrated under its policy.")
    problem = setup.original
    solution = _judged(
        problem, optimum.iterate.policy(setup), run, problem.sign * optimum.cost + 0.0, optimum.error, tol
    )
    prices, notes = shadow_prices(optimum), list(setup.problem.notes)
    if setup.rounded:
        notes.append(ROUNDED)
    if optimum.horizon_error > tol:
        notes.append(
            f"The objective had not settled when the infinite horizon was cut at {run.grid.times[-1]:.6g}."
        )
    solution = replace(
        solution,
        arcs=arcs,
        exact_switches=optimum.exact or all(j in setup.held for j in range(len(problem.controls))),
        constraints={
            name: entry | {"shadow_price": prices.get(name, 0.0) + 0.0 if entry["binding"] else 0.0}
            for name, entry in solution.constraints.items()
        },
        sensitivities=sensitivities(optimum),
        notes=notes,
    )
    concave = bool((optimum.errors.nodes.curvature < 0).any())
    return _with_costates(solution, optimum, run, tol) if costates or concave else solution


def _with_costates(solution: Solution, optimum: Optimum, run: Replay, tol: float) -> Solution:
    problem, claim = optimum.setup.problem, extremal(optimum, run)
    evidence, leaps = check_pontryagin(problem, claim, tol)
    if solution.status == "optimal" and leaps > max(tol, 1e-8) ** 0.5:
        error = max(optimum.error, leaps)
        solution = replace(solution, status="inaccurate", message=NOT_CONVEX, error_estimate=error)
    elif solution.status == "optimal" and not evidence["passed"]:
        solution = replace(solution, notes=[*solution.notes, UNCONFIRMED])
    columns = zip(problem.states, problem.sign * integrated_costates(problem, claim).T, strict=True)
    return replace(
        solution,
        pontryagin=evidence,
        costates={"t": run.trajectory["t"], **{state.name: column for state, column in columns}},
    )


@dataclass(frozen=True)
class Infeasibility:
    """Why no policy keeps every constraint."""

    conflicts: list[ConflictRecord]
    together: bool = False  # whether the relaxations are needed all at once, rather than any one of them
    sufficient: bool = True  # whether a policy has been found that needs no more than these
    broken_at_start: tuple[str, ...] = ()


def from_infeasibility(reason: Infeasibility, demand: str = "every constraint") -> Solution:
    message = f"No policy can keep {demand}."
    if reason.sufficient:
        fixes = [
            f"'{c['constraint']}' by {c['relaxation']:.6g}"
            for c in reason.conflicts
            if c["relaxation"] is not None
        ]
        advice = (" and " if reason.together else " or ").join(fixes[:4]) + (
            ", among others" if fixes[4:] else ""
        )
        message = f"No policy was found that keeps {demand}. It would be enough to relax {advice}."
    if names := ", ".join(f"'{name}'" for name in reason.broken_at_start[:4]):
        message = f"The initial state already breaks {names}. {message}"
    return Solution("infeasible", message, diagnosis=reason.conflicts)
