"""Move limits between constraints and bounds, to wherever they are best enforced."""

from collections.abc import Sequence
from dataclasses import replace

import casadi as ca
import numpy as np

from epiopt.problem.definition import Constraint, Control, Parameter, Problem, stack
from epiopt.problem.smoothing.plausible import PlausiblePoints


def add_shifts(problem: Problem) -> Problem:
    """Add a parameter of value zero to the limit of each constraint."""
    names = dict.fromkeys(item.name for item in (*problem.path, *problem.summary) if item.origin != "peak")
    shifts = {name: ca.SX.sym("shift") for name in names}

    def shifted(items: tuple[Constraint, ...]) -> tuple[Constraint, ...]:
        return tuple(i if i.origin == "peak" else replace(i, limit=i.limit + shifts[i.name]) for i in items)

    hidden = (
        Parameter(f"limit of {name}", symbol, 0.0, hidden=True, shifts=name)
        for name, symbol in shifts.items()
    )
    parameters = (*problem.parameters, *hidden)
    return replace(
        problem, parameters=parameters, path=shifted(problem.path), summary=shifted(problem.summary)
    )


def drop_redundant(problem: Problem, plausible: PlausiblePoints) -> Problem:
    """Drop what the dynamics already ensure, such as I >= 0 or S + I + R == 1: it would be degenerate."""
    position = {state.symbol.element_hash(): i for i, state in enumerate(problem.states)}

    def redundant(item: Constraint) -> bool:
        if item.relation == ">=" and item.limit.is_zero() and item.body.is_symbolic():
            state = position.get(item.body.element_hash())
            return state is not None and bool(plausible.nonnegative[state])
        if item.relation != "==" or problem.depends(item.excess, "time", "signals", "controls", "algebraics"):
            return False
        terms = ca.jacobian(item.excess, problem.symbols("states")).T * stack(s.rate for s in problem.states)
        values = plausible.evaluate(terms)
        return bool((np.abs(values.sum(axis=1)) <= 1e-12 * np.abs(values).sum(axis=1)).all())

    return replace(problem, path=tuple(item for item in problem.path if not redundant(item)))


def control_limit(problem: Problem, item: Constraint) -> tuple[int, ca.SX, ca.SX] | None:
    """If a path constraint only bounds one control: that control, its coefficient, and the bound."""
    if problem.depends(item.excess, "time", "states", "algebraics", "choices"):
        return None
    slopes = ca.jacobian(item.excess, problem.symbols("controls"))
    if slopes.nnz() != 1 or problem.depends(slopes, "controls", "signals"):
        return None
    index = slopes.sparsity().get_col()[0]
    if float(ca.substitute(slopes[index], problem.symbols("parameters"), problem.values)) == 0:
        return None
    return (
        index,
        slopes[index],
        -ca.substitute(item.excess, problem.controls[index].symbol, 0) / slopes[index],
    )


def fold_bounds(problem: Problem) -> Problem:
    """Turn constraints on a single control into its bounds, which then hold exactly and at all times."""
    controls, path = list(problem.controls), []
    for item in problem.path:
        if (found := control_limit(problem, item)) is None:
            path.append(item)
            continue
        index, slope, bound = found
        control, both = controls[index], item.relation == "=="
        raises = item.active * (bound >= control.lower) * (1 if both else slope < 0)
        lowers = item.active * (bound <= control.upper) * (1 if both else slope > 0)
        controls[index] = replace(
            control,
            lower=ca.if_else(raises, bound, control.lower),
            upper=ca.if_else(lowers, bound, control.upper),
            limited_by=(*control.limited_by, (item.name, ca.if_else(item.active, bound, np.nan))),
        )
    return replace(problem, controls=tuple(controls), path=tuple(path))


def unfold_moving_bounds(problem: Problem) -> Problem:
    """Turn bounds that move with time into constraints, and algebraics into controls tied by equalities."""
    controls, path = [], list(problem.path)
    for control in problem.controls:
        floor, ceiling = control.bounds
        if problem.depends(control.lower, "time"):
            path.append(floor)
            control = replace(control, lower=ca.SX(-np.inf))
        if problem.depends(control.upper, "time"):
            path.append(ceiling)
            control = replace(control, upper=ca.SX(np.inf))
        controls.append(control)
    for item in problem.algebraics:
        controls.append(
            Control(item.name, item.symbol, ca.SX(-np.inf), ca.SX(np.inf), item.guess, follows=item.residual)
        )
        path.append(Constraint(item.name, item.residual, "==", ca.SX(0), origin="slack"))
    return replace(problem, controls=tuple(controls), algebraics=(), path=tuple(path))


def solve_followers(controls: Sequence[Control], chosen: ca.SX) -> ca.SX:
    """All controls, with slacks and algebraics solved for by Newton's method."""
    symbols = stack(control.symbol for control in controls)
    which = [j for j, control in enumerate(controls) if control.follows is not None]
    if not which:
        return chosen
    residual = stack(controls[j].follows for j in which)
    slope = ca.jacobian(residual, symbols[which])
    step = ca.SX(symbols)
    step[which] = symbols[which] - ca.solve(slope, residual)
    for _ in range(8 if ca.depends_on(slope, symbols[which]) else 1):
        chosen = ca.substitute(step, symbols, chosen)
    return chosen
