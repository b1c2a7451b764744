"""Give a policy the status that its evidence earns."""

from dataclasses import replace

from epiopt.adaptive.arcs import name_arcs
from epiopt.adaptive.diagnosis import Diagnosis
from epiopt.adaptive.optimum import Optimum
from epiopt.adaptive.prices import extremal, sensitivities, shadow_prices
from epiopt.checks.adjoint import integrated_costates
from epiopt.checks.arcs import read_arcs
from epiopt.checks.pontryagin import check_pontryagin
from epiopt.checks.replay import Replay
from epiopt.problem import Problem
from epiopt.result.policy import Policy
from epiopt.result.solution import Solution

OPTIMAL = "This is the best local optimum found, and an independent replay confirms it to within {tol:g}."
UNCONFIRMED = (
    "Pontryagin's conditions do not hold as closely as they should. The objective and the constraints are "
    "confirmed by the replay, but treat the costates and prices with care."
)
NOT_CONVEX = (
    "No small change improves this policy, but by the minimum principle brief leaps of a control would. The "
    "problem is not convex in that control, and its best policy may switch ever faster. Hold the control in "
    "steps, limit its rate, or make its cost convex."
)


def _judged(
    problem: Problem, policy: Policy, run: Replay, objective: float, error: float | None, tol: float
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
    bounds = {item.name for item in problem.path if item.origin == "bound"}
    binds = {v.constraint: bool(v.relative > -max(10 * tol, 1e-6)) for v in run.violations}
    return Solution(
        "inaccurate" if doubts else "optimal",
        f"The policy misses the tolerance of {tol:g}: {', and '.join(doubts)}."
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
            if name in named or (name in bounds and binding and not name.endswith(".min"))
        },
        definitions=run.totals,
        error_estimate=error,
        trajectory=run.trajectory,
        policy=policy,
    )


def from_replay(
    problem: Problem, policy: Policy, run: Replay, objective: float, error: float | None, tol: float
) -> Solution:
    """For a method that offers no multipliers. `error` is its own estimate, before the replay."""
    mismatch = abs(run.objective - objective) / max(abs(objective), abs(run.objective), 1e-300)
    solution = _judged(problem, policy, run, objective, None if error is None else max(error, mismatch), tol)
    return replace(solution, arcs=read_arcs(problem, run, 2e-3))


def from_optimum(optimum: Optimum, tol: float, costates: bool = True) -> Solution:
    """Without `costates`, Pontryagin's conditions are checked only where they may change the status."""
    setup, run = optimum.setup, optimum.replay
    if run is None:
        return Solution("failed", "IPOPT converged, but the model cannot be integrated under its policy.")
    problem = setup.original
    solution = _judged(
        problem, optimum.iterate.policy(setup), run, problem.sign * optimum.cost + 0.0, optimum.error, tol
    )
    prices, notes = shadow_prices(optimum), list(setup.problem.notes)
    if optimum.horizon_error > tol:
        notes.append(
            f"The objective had not settled when the infinite horizon was cut at {run.grid.times[-1]:.6g}."
        )
    solution = replace(
        solution,
        arcs=name_arcs(optimum, run),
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
    columns = zip(problem.states, problem.sign * integrated_costates(problem, claim).T, strict=True)
    return replace(
        solution,
        pontryagin=evidence,
        costates={"t": run.trajectory["t"], **{state.name: column for state, column in columns}},
        notes=solution.notes + [UNCONFIRMED] * (solution.status == "optimal" and not evidence["passed"]),
    )


def from_diagnosis(diagnosis: Diagnosis) -> Solution:
    fixes = [
        f"'{c['constraint']}' by {c['relaxation']:.6g}"
        for c in diagnosis.conflicts
        if c["relaxation"] is not None
    ]
    advice = (" and " if diagnosis.together else " or ").join(fixes[:4]) + (
        ", among others" if len(fixes) > 4 else ""
    )
    message = f"No policy was found that keeps every constraint. It would be enough to relax {advice}."
    return Solution("infeasible", message, diagnosis=diagnosis.conflicts)


def from_broken_start(problem: Problem, broken: dict[str, float], diagnosis: Diagnosis | None) -> Solution:
    if diagnosis is None or not diagnosis.conflicts:
        entries = [
            {"constraint": name, "time": problem.start, "relaxation": by} for name, by in broken.items()
        ]
        solution = Solution("infeasible", "No policy can keep every constraint.", diagnosis=entries)
    else:
        solution = from_diagnosis(diagnosis)
    names = ", ".join(f"'{name}'" for name in list(broken)[:4])
    return replace(solution, message=f"The initial state already breaks {names}. {solution.message}")
