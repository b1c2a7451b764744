"""What a trajectory is drawn against: its limits, and what doing nothing would bring."""

import casadi as ca
import numpy as np

from epiopt.checks.replay import ReplayFailed
from epiopt.problem import Array, Constraint, Problem
from epiopt.report.equations import is_floor
from epiopt.report.formulas import Writer
from epiopt.report.words import families, listed
from epiopt.result.solution import Baseline, Limit, Solution
from epiopt.studies.whatif.along import along
from epiopt.studies.whatif.choices import first_values
from epiopt.studies.whatif.levers import Idle, idle_values, levers_of
from epiopt.studies.whatif.passive import passive_choices
from epiopt.studies.whatif.run import Plan, run, run_for_ever


def _choices(solution: Solution, problem: Problem) -> Array:
    if solution.policy is not None and len(solution.policy.choices) == len(problem.choices):
        return solution.policy.choices
    return first_values(problem, solution.choices)


def limits(solution: Solution, problem: Problem, write: Writer) -> list[Limit]:
    trajectory = solution.trajectory
    if solution.policy is not None and solution.policy.coefficients.shape[1] == len(problem.controls):
        names = [item.name for item in problem.controls]
        trajectory = dict(zip(names, solution.policy(trajectory["t"]).T, strict=True)) | trajectory
    items = [
        item
        for item in problem.path
        if item.origin != "peak"
        and (not is_floor(item) or item.name.removesuffix(".min") in solution.controls)
    ]
    for control in problem.controls:
        items.append(Constraint(f"{control.name}.min", control.symbol, ">=", control.lower))
        items.append(Constraint(f"{control.name}.max", control.symbol, "<=", control.upper))
    parts = (getattr(item, part) for item in items for part in ("body", "limit", "active"))
    table = along(problem, trajectory, _choices(solution, problem), parts)
    found = []
    for item, (body, limit, active) in zip(items, table.T.reshape(len(items), 3, len(table)), strict=True):
        values = np.where((active > 0.5) & np.isfinite(limit), limit, np.nan)
        if np.isnan(values).all() or np.isnan(body).all():
            continue
        column = write(item.body)
        if column in solution.trajectory and column != "t":
            found.append(Limit(item.name, item.relation, column, values))
        else:
            brief = len(column) <= 36 and not item.name.endswith("]") and not item.body.is_constant()
            taken = item.name in solution.trajectory
            title = column if brief else f"constraint {item.name}" if taken else item.name
            found.append(Limit(item.name, item.relation, title, values, body))
    return found


def baseline(solution: Solution, problem: Problem) -> Baseline | None:
    """The run without any intervention, with the solution's choices and over its horizon."""
    if not levers_of(problem):
        return None
    choices = _choices(solution, problem)
    initial = np.array([solution.trajectory.get(item.name, [0.0])[0] for item in problem.states])
    idle = idle_values(problem, choices, initial)
    courses = {name: ca.SX(item.value) for name, item in idle.items()}
    plan = Plan(problem, courses, choices, initial, tuple(passive_choices(problem)))
    try:
        shown = run(plan)
        whole = run_for_ever(plan) if problem.horizon else shown
    except ReplayFailed:
        return None
    broken = [item.constraint for item in whole.broken if item.constraint.rpartition(".")[0] not in idle]
    return Baseline(label(idle), whole.objective if whole.settled else None, broken, shown.trajectory)


def label(idle: dict[str, Idle]) -> str:
    """It is called doing nothing only where the problem shows that it is."""
    settings = []
    for title, names in families(idle).items():
        words = {idle[name].words for name in names}
        shared = len(words) == 1
        settings += (
            [f"{title} = {words.pop()}"] if shared else [f"{name} = {idle[name].words}" for name in names]
        )
    text = listed(settings, 4)
    return f"Doing nothing ({text})" if all(item.evident for item in idle.values()) else f"{text} throughout"
