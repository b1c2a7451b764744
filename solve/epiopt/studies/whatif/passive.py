"""The best values of the choices that do not move the trajectory."""

import casadi as ca
import numpy as np

from epiopt.evidence.replay import Replay
from epiopt.problem.definition import SUMMARY, Array, Columns, Constraint, Problem, stack
from epiopt.problem.smoothing.plausible import choice_bounds
from epiopt.simulation.along import along


def best_choices(problem: Problem, result: Replay, trajectory: Columns, free: list[int]) -> Array:
    """The run's choices, with those at the `free` places optimised under the constraints on them."""
    from scipy.optimize import minimize

    symbols, values = problem.symbols("choices")[free], result.choices.copy()

    def excesses(items: tuple[Constraint, ...]) -> list[ca.SX]:
        touched = [item for item in items if ca.depends_on(item.excess, symbols)]
        sides = [(item, sign) for item in touched for sign in ((1, -1) if item.relation == "==" else (1,))]
        return [ca.if_else(item.active, sign * item.excess, -1e30) for item, sign in sides]

    path, summary = excesses(problem.path), excesses(problem.summary)
    function = problem.function("ending", SUMMARY, [problem.sign * problem.objective, stack(summary)])

    def ending(trial: Array) -> list[Array]:
        values[free] = trial
        return [
            part.full().ravel() for part in function(result.integrals, result.samples, values, problem.values)
        ]

    def room(trial: Array) -> Array:
        at_end = ending(trial)[1]
        worst = [_top(column) for column in along(problem, trajectory, values, path).T] if path else []
        return -np.concatenate([at_end, worst])

    first = values[free]
    scale = abs(ending(first)[0][0]) or 1.0
    with np.errstate(all="ignore"):
        found = minimize(
            lambda trial: ending(trial)[0][0] / scale,
            first,
            method="SLSQP",
            bounds=np.transpose(choice_bounds(problem))[free],
            constraints=[{"type": "ineq", "fun": room}] if path or summary else (),
            options={"ftol": 1e-14, "maxiter": 60},
        )
    values[free] = found.x if np.isfinite([*found.x, found.fun]).all() else first
    return values


def _top(heights: Array) -> float:
    """The maximum of the parabola through the highest row and its neighbours."""
    row = int(heights.argmax())
    if 0 < row < len(heights) - 1:
        left, middle, right = heights[row - 1 : row + 2]
        if -1e29 < min(left, right) <= max(left, right) < middle:
            return float(middle + (right - left) ** 2 / (8 * (2 * middle - left - right)))
    return float(heights[row])
