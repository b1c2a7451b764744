"""Remove max, min and abs: exactly where the problem is convex in them, or else by rounding the corner."""

from dataclasses import dataclass, replace
from functools import partial

import casadi as ca
import numpy as np

from epiopt.problem.definition import Choice, Constraint, Control, Parameter, Problem, stack
from epiopt.problem.errors import InputError
from epiopt.problem.smoothing.graph import map_expressions, rewrite
from epiopt.problem.smoothing.plausible import PlausiblePoints
from epiopt.problem.symbols import substitute

SMOOTHING = "width of rounded corners"  # a hidden parameter, which the solve tightens
MOST_COPIES = 4
_RUNNING = ("time", "states", "controls", "algebraics", "signals")
_PATHS = ("states", "controls", "algebraics")
_UNKNOWN = (*_PATHS, "choices", "integrals", "samples")


@dataclass(frozen=True, eq=False)
class _Kink:
    """`symbol` stands for the larger of two sides, which may use the symbols of inner kinks."""

    symbol: ca.SX
    first: ca.SX
    second: ca.SX


def _expand(expression: ca.SX, kinks: list[_Kink]) -> ca.SX:
    for kink in reversed(kinks):
        expression = ca.substitute(expression, kink.symbol, ca.fmax(kink.first, kink.second))
    return expression


def _extract(problem: Problem) -> tuple[Problem, list[_Kink]]:
    """Name each kink in the unknowns, innermost first. One in time alone has its knot already."""
    kinks: list[_Kink] = []

    def name(code: int, first: ca.SX, second: ca.SX | None = None) -> ca.SX:
        sign = -1 if code == ca.OP_FMIN else 1
        first, second = sign * first, -first if second is None else sign * second
        gap = first - second
        inner = stack(kink.symbol for kink in kinks)
        if problem.depends(gap, *_UNKNOWN) or ca.depends_on(gap, inner):
            for kink in kinks:
                if ca.is_equal(kink.first, first, 8) and ca.is_equal(kink.second, second, 8):
                    return sign * kink.symbol
            # The second side is subtracted, so it should be the plainer: a constant, or free of inner kinks.
            plain = not ca.depends_on(first, inner) and (
                ca.depends_on(second, inner) or not problem.depends(first, *_UNKNOWN)
            )
            sides = (second, first) if plain else (first, second)
            kinks.append(_Kink(ca.SX.sym("kink"), *sides))
            return sign * kinks[-1].symbol
        return sign * ca.fmax(first, second)

    named = map_expressions(
        problem, lambda column: rewrite(column, (ca.OP_FMAX, ca.OP_FMIN, ca.OP_FABS), name)
    )
    return named, kinks


def _wanted_small(problem: Problem, symbol: ca.SX, kinks: list[_Kink], plausible: PlausiblePoints) -> bool:
    """Whether a smaller value never raises the cost, tightens a constraint or changes the dynamics."""
    constraints = [
        item
        for item in (*problem.path, *problem.summary)
        if not (item.origin == "peak" and ca.is_equal(item.limit, symbol))
    ]
    uses = stack([problem.sign * problem.objective, *(item.excess for item in constraints)])
    rigid = stack(
        [
            *(state.rate for state in problem.states),
            *(item.residual for item in problem.algebraics),
            *(item.excess for item in constraints if item.relation == "=="),
        ]
    )
    integrands = stack(item.integrand for item in problem.integrals)
    inside = ca.jacobian(integrands, symbol)
    through = problem.symbols("integrals")[inside.sparsity().row()] if inside.nnz() else stack([])
    if ca.depends_on(rigid, stack([symbol, through])):
        return False
    chained = ca.jacobian(uses, problem.symbols("integrals")) @ ca.diag(inside)
    slopes = stack([*ca.jacobian(uses, symbol).nonzeros(), *chained.nonzeros()])
    return not (plausible.evaluate(_expand(slopes, kinks)) < 0).any()


def _split(problem: Problem, kink: _Kink) -> Problem | None:
    """max(a, b) <= c is a <= c and b <= c."""
    elsewhere = stack([problem.objective, *(item.integrand for item in problem.integrals)])
    users = [item for item in (*problem.path, *problem.summary) if ca.depends_on(item.excess, kink.symbol)]
    if any(item.origin == "slack" for item in users):
        return None
    if ca.depends_on(elsewhere, kink.symbol) or len({item.name for item in users}) * MOST_COPIES < len(users):
        return None

    def copies(item: Constraint) -> list[Constraint]:
        if item not in users:
            return [item]
        sides = (
            ca.substitute([item.body, item.limit], [kink.symbol], [s]) for s in (kink.first, kink.second)
        )
        return [replace(item, body=body, limit=limit) for body, limit in sides]

    path, summary = (
        [copy for item in items for copy in copies(item)] for items in (problem.path, problem.summary)
    )
    return replace(problem, path=tuple(path), summary=tuple(summary))


def _steps_of(problem: Problem, expression: ca.SX) -> tuple[int, ...] | None:
    """The knots at which alone an expression changes, if it is made of controls in steps."""
    steps = [control.steps for control in problem.controls if ca.depends_on(expression, control.symbol)]
    if not steps or None in steps or problem.depends(expression, "time", "states", "algebraics", "signals"):
        return None
    return tuple(sorted({knot for own in steps for knot in own or ()}))


def _with_slack(
    problem: Problem, kink: _Kink, running: bool, steps: tuple[int, ...] | None = None
) -> Problem:
    """max(a, b) is b + slack, for the least slack that is at least a - b and at least zero."""
    slack, gap = ca.SX.sym("slack"), kink.first - kink.second
    name, bounds = f"kink {len(problem.controls) + len(problem.choices)}", (ca.SX(0), ca.SX(np.inf))
    floor = Constraint(name, gap, "<=", slack, origin="slack")
    problem = map_expressions(problem, lambda column: ca.substitute(column, kink.symbol, kink.second + slack))
    if running:
        control = Control(name, slack, *bounds, steps=steps, follows=slack - ca.fmax(gap, 0))
        return replace(problem, controls=(*problem.controls, control), path=(*problem.path, floor))
    choice = Choice(name, slack, *bounds, hidden=True, own=True)
    return replace(problem, choices=(*problem.choices, choice), summary=(*problem.summary, floor))


def _rounded(
    problem: Problem, kink: _Kink, inner: list[_Kink], width: ca.SX, plausible: PlausiblePoints
) -> Problem:
    gap = _expand(kink.first - kink.second, inner)
    unknowns = problem.symbols(*_UNKNOWN)
    threshold = ca.substitute(gap, unknowns, ca.SX.zeros(unknowns.numel()))
    sizes = np.median(np.nan_to_num(np.abs(plausible.evaluate(stack([threshold, gap]))), posinf=0.0), axis=0)
    corner = ca.hypot(kink.first - kink.second, width * next((s for s in sizes if s > 0), 1.0))
    value = (kink.first + kink.second + corner) / 2
    problem = map_expressions(problem, lambda column: ca.substitute(column, kink.symbol, value))
    return replace(problem, rounded=True)


def corners(expressions: ca.SX) -> ca.SX:
    """For each rounded corner in them, how far its sides are apart, in widths of the rounding."""
    found: list[ca.SX] = []

    def note(_: int, gap: ca.SX, width: ca.SX) -> ca.SX:
        found.append(gap / width)
        return ca.hypot(gap, width)

    rewrite(expressions, (ca.OP_HYPOT,), note)
    return stack(found)


def remove_kinks(problem: Problem, plausible: PlausiblePoints, relaxed_kinks: bool, slacks: bool) -> Problem:
    peaks = stack(item.limit for item in problem.path if item.origin == "peak")
    for choice in problem.choices:
        if (
            choice.peak_of is not None
            and ca.depends_on(peaks, choice.symbol)
            and not _wanted_small(problem, choice.symbol, [], plausible)
        ):
            raise InputError(
                f"The peak '{choice.name}' is used where a larger one would help, or in an equation. "
                "A peak can only be minimised or kept below a limit.",
                about=choice.name,
            )
    problem, kinks = _extract(problem)
    width, every = ca.SX.sym("width"), list(kinks)
    original = problem
    while kinks:
        kink = kinks.pop()
        whole = _expand(kink.symbol, every)
        running = original.depends(whole, *_RUNNING)
        if _wanted_small(problem, kink.symbol, [*kinks, kink], plausible):
            steps = None if slacks else _steps_of(original, whole)
            problem = _split(problem, kink) or (
                _with_slack(problem, kink, running, steps)
                if slacks or not running or steps is not None
                else _rounded(problem, kink, kinks, width, plausible)
            )
        elif original.depends(whole, "time") and not original.depends(whole, *_PATHS):
            # It has a knot, which moves with the choices.
            sharp = ca.fmax(kink.first, kink.second)
            problem = map_expressions(problem, partial(substitute, pairs=[(kink.symbol, sharp)]))
        elif relaxed_kinks and running:
            problem = _with_slack(problem, kink, running)
        else:
            problem = _rounded(problem, kink, kinks, width, plausible)
    controls = (
        c if c.follows is None else replace(c, follows=_expand(c.follows, every)) for c in problem.controls
    )
    # A final size is a square root that vanishes at the herd threshold: the tip of a cone.
    blunt = rewrite(problem.objective, (ca.OP_SQRT,), lambda _, inside: ca.sqrt(inside + width**4))
    parameters = (*problem.parameters, Parameter(SMOOTHING, width, 0.0, hidden=True))
    return replace(problem, controls=tuple(controls), objective=blunt, parameters=parameters)
