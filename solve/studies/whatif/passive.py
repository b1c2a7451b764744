"""Choices that do not move the trajectory, such as a level that caps it, and their best values."""

import casadi as ca
import numpy as np

from epiopt.checks.replay import Replay
from epiopt.problem import SUMMARY, Array, Constraint, Problem, stack
from epiopt.result.solution import Columns
from epiopt.studies.whatif.along import along
from epiopt.studies.whatif.levers import bounds_of


def passive_choices(problem: Problem) -> list[int]:
    moving = [
        problem.end,
        *problem.knots,
        *(state.rate for state in problem.states),
        *(state.initial for state in problem.states if state.initial is not None),
        *(item.residual for item in problem.algebraics),
        *(item.integrand for item in problem.integrals),
        *(item.peak_of for item in problem.choices if item.peak_of is not None),
    ]
    return [
        index
        for index, choice in enumerate(problem.choices)
        if choice.peak_of is None and not ca.depends_on(stack(moving), choice.symbol)
    ]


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
            bounds=bounds_of(problem).T[free],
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
