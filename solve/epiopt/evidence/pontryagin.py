"""Pontryagin's conditions, tested on the replayed trajectory with a quadrature of their own."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from epiopt.evidence.grid import ReplayGrid
from epiopt.evidence.records import PontryaginRecord
from epiopt.problem.compiled import Compiled, tabulate
from epiopt.problem.definition import RUNNING, SUMMARY, Array, Problem, stack
from epiopt.problem.smoothing.limits import solve_followers

VARIATIONS = np.array([-1, -0.1, -0.01, 0.01, 0.1, 1])  # of a control, as shares of its range
ROWS = 240  # at which the minimum condition is tried


@dataclass(frozen=True, eq=False)
class Extremal:
    """A trajectory with the multipliers that are claimed to make it optimal, for the cost as a minimum."""

    grid: ReplayGrid
    states: Array  # a row per time of the grid
    controls: Array
    costates: Array
    choices: Array
    integrals: Array
    samples: Array
    summary_prices: Array
    atoms: Array  # the times that carry the path constraints' multipliers, each just inside its element
    opening: Array  # per atom: whether it acts before its element begins
    masses: Array  # [atom, path constraint]
    pressure: Array  # per atom: its masses' worth in the cost, over all constraints
    riding: Array  # per atom: whether one of the user's constraints presses there
    yardstick: float  # of the cost


def _simpson(grid: ReplayGrid) -> Array:
    weights = np.empty(len(grid.times))
    for piece in grid.pieces:
        steps = piece.stop - piece.start - 1
        pattern = 2.0 + 2 * (np.arange(steps + 1) % 2) if steps % 2 == 0 else np.full(steps + 1, 3.0)
        pattern[[0, -1]] /= 2
        weights[piece] = pattern * (grid.times[piece.stop - 1] - grid.times[piece.start]) / (3 * steps)
    return weights


def _adjoint(problem: Problem, claim: Extremal, tables: list[Array], by_sample: Array) -> tuple[float, float]:
    """The residuals of the costate equations and of transversality.

    A positive state may span many decades, so its costate is taken as the price of a relative change.
    """
    grid, states = claim.grid, claim.states
    rates, slopes, pushes = tables
    positive = (states[0] > 0) & (states > -1e-200).all(axis=0)  # one may underflow
    sizes = np.where(positive, states, np.abs(states).max(axis=0))
    weighed = claim.costates * sizes
    flow = (-slopes * sizes + positive * claim.costates * rates) * _simpson(grid)[:, None]
    starts = np.array([piece.start for piece in grid.pieces])
    change = np.add.reduceat(flow, starts)

    jumps = np.zeros((len(starts) + 1, states.shape[1]))  # row k + 1 falls within piece k, or at its end
    if claim.masses.size:
        times = grid.export_times
        row = np.clip(np.searchsorted(times, claim.atoms), 1, len(times) - 1)
        share = ((claim.atoms - times[row - 1]) / (times[row] - times[row - 1]))[:, None]
        constraint, state = ca.jacobian_sparsity(
            ca.densify(stack(i.excess for i in problem.path)), problem.symbols("states")
        ).get_triplet()
        before, after = (pushes[at] * sizes[at][:, state] for at in (row - 1, row))
        pushed = ((1 - share) * before + share * after) * claim.masses[:, constraint]
        place = grid.piece_of[row] + ~claim.opening
        place[claim.atoms > times[-1] - 1e-6 * (times[-1] - times[starts[-1]])] = len(starts) + 1
        jumps = np.vstack([jumps, jumps[:1]])
        np.add.at(jumps, (place[:, None], np.array(state, dtype=int)), pushed)
        jumps, last = jumps[:-1], jumps[-1]
    else:
        last = np.zeros(states.shape[1])
    closing = np.zeros(states.shape[1])
    knots = problem.timing(claim.choices)[0]
    for sample, price in zip(problem.samples, by_sample, strict=True):
        at = grid.row_of(sample, knots)
        target = closing if at == len(states) - 1 else jumps[np.searchsorted(starts, at - 1, side="right")]
        target[sample.state] += price * sizes[at, sample.state]

    # The mass at the last node is part density, and part an atom at the end.
    atom = (
        np.clip(np.where(last != 0, (weighed[-1] - closing) / np.where(last != 0, last, 1), 0), 0, 1) * last
    )
    closing += atom
    jumps[-1] += last - atom
    predicted = weighed[-1] + np.cumsum((jumps[1:] - change)[::-1], axis=0)[::-1]
    scale = max(float(np.abs(weighed).max(initial=0)), 1e-2 * claim.yardstick)
    free = [state.initial is None for state in problem.states]
    ends = np.append(weighed[-1] - closing, (weighed[0] + jumps[0])[free])
    return float(np.abs(predicted - weighed[starts]).max(initial=0) / scale), float(
        np.abs(ends).max(initial=0) / scale
    )


def _beyond_slope(changes: Array, steps: Array) -> float:
    """What steps save beyond the promise of the smallest one the same way: nothing, for a convex function."""
    smallest = np.where(VARIATIONS < 0, 2, 3)
    promised = np.minimum(changes[smallest] * steps / steps[smallest], 0)
    return float(np.nan_to_num(promised - changes, posinf=0, neginf=0).max(axis=0, initial=0).sum())


def _minimum(
    problem: Problem, claim: Extremal, hamiltonian: ca.SX, costates: ca.SX, running: list[Array]
) -> tuple[float, float, float]:
    """What other values of one control at a time would save of the Hamiltonian, integrated, over the cost.

    Then the part of it that only a leap finds; and the part away from constraints, whose multipliers come in
    lumps and so blur the switching function.
    """
    grid, symbols = claim.grid, problem.symbols("controls")
    mixed = [
        item for item in problem.path if item.origin != "slack" and problem.depends(item.excess, "controls")
    ]
    parts = [
        hamiltonian,
        stack(ca.if_else(i.active, ca.fabs(i.excess) if i.relation == "==" else i.excess, 0) for i in mixed),
    ]
    parts = ca.substitute(parts, [symbols], [solve_followers(problem.controls, symbols)])
    inputs = [*(problem.symbols(role) for role in RUNNING), costates]
    function = ca.Function("hamiltonian", inputs, [ca.densify(part) for part in parts])
    bounds = problem.function(
        "bounds", RUNNING, [stack(getattr(c, side) for c in problem.controls) for side in ("lower", "upper")]
    )

    knots = problem.timing(claim.choices)[0]
    cuts = np.linspace(grid.times[0], grid.times[-1], ROWS + 1)
    held = any(control.steps is not None for control in problem.controls)
    rows = np.arange(len(grid.times)) if held else np.searchsorted(grid.times, (cuts[:-1] + cuts[1:]) / 2)
    weights = _simpson(grid) if held else np.diff(cuts)
    arguments = [a[rows] if a.ndim == 2 else a for a in (*running, claim.costates)]
    own, own_excess = tabulate(function, len(rows), *arguments)
    lower, upper = tabulate(bounds, len(rows), *arguments[:-1])
    repeated = [np.tile(a, (len(VARIATIONS), 1)) if a.ndim == 2 else a for a in arguments]
    tied = {control.rate_of for control in problem.controls} & {control.name for control in problem.controls}
    saved = leaps = clear = 0.0
    is_clear = np.interp(grid.times[rows], claim.atoms, np.convolve(claim.riding, np.ones(9))[4:-4]) == 0
    for j, control in enumerate(problem.controls):
        if control.follows is not None or {control.name, control.rate_of} & tied:
            continue
        now = arguments[2][:, j]
        width = np.where(
            np.isfinite(upper[:, j] - lower[:, j]), upper[:, j] - lower[:, j], np.abs(now).max() or 1.0
        )
        tried = np.clip(now + VARIATIONS[:, None] * width, lower[:, j], upper[:, j])
        controls = repeated[2].copy()
        controls[:, j] = tried.ravel()
        values, excess = tabulate(function, tried.size, *repeated[:2], controls, *repeated[3:])
        changes = np.nan_to_num(values.reshape(tried.shape) - own[:, 0], nan=np.inf) * weights
        allowed = (excess.reshape(*tried.shape, -1) <= np.maximum(own_excess, 0)).all(axis=2)
        if ends := [item.excess for item in problem.path if item.bounds(control.rate_of)]:
            # While a control rests on a bound, its rate is no more free than it is.
            (room,) = tabulate(problem.function("room", RUNNING, [-stack(ends)]), len(rows), *arguments[:-1])
            allowed &= (room > 1e-4 * room.max()).all(axis=1)
        if control.steps is not None:
            middles = np.array([grid.times[piece].mean() for piece in grid.pieces])[grid.piece_of]
            firsts = np.flatnonzero(
                np.diff(np.searchsorted(np.sort(knots[list(control.steps)]), middles), prepend=-1)
            )
            allowed &= np.isclose(
                tried - now, (tried - now)[:, firsts].repeat(np.diff([*firsts, len(rows)]), axis=1)
            )
            changes, allowed = (
                np.add.reduceat(changes, firsts, axis=1),
                np.logical_and.reduceat(allowed, firsts, axis=1),
            )
        saved -= np.where(allowed, changes, 0).min(axis=0, initial=0).sum()
        if control.steps is None:
            clear -= np.where(allowed, changes, 0).min(axis=0, initial=0) @ is_clear
            leaps += _beyond_slope(np.where(allowed, changes, np.inf), tried - now)
    return float(saved / claim.yardstick), float(leaps / claim.yardstick), float(clear / claim.yardstick)


def _constancy(problem: Problem, claim: Extremal, values: Array, terms: Array) -> float:
    """The mean distance of the Hamiltonian from its level, between one knot and the next."""
    grid, weights = claim.grid, _simpson(claim.grid)
    middles = np.array([grid.times[piece].mean() for piece in grid.pieces])
    stretch = np.searchsorted(np.sort(problem.timing(claim.choices)[0]), middles)[grid.piece_of]
    levels = np.bincount(stretch, weights * values) / np.maximum(np.bincount(stretch, weights), 1e-300)
    return float(weights @ np.abs(values - levels[stretch]) / max(weights @ terms, 1e-2 * claim.yardstick))


def hamiltonian_terms(problem: Problem, claim: Extremal, costates: ca.SX) -> tuple[ca.SX, Array]:
    """The terms of the Hamiltonian, and the price that the summary puts on each sample of a state."""
    ending = problem.sign * problem.objective + ca.dot(
        stack(i.excess for i in problem.summary), ca.SX(ca.DM(claim.summary_prices))
    )
    prices = problem.function(
        "prices", SUMMARY, [ca.gradient(ending, problem.symbols(role)) for role in SUMMARY[:2]]
    )
    by_integral, by_sample = Compiled(prices)(claim.integrals, claim.samples, claim.choices, problem.values)
    rates = stack(state.rate for state in problem.states)
    terms = stack(
        [
            costates * rates,
            *(
                price * item.integrand
                for price, item in zip(by_integral.tolist(), problem.integrals, strict=True)
            ),
        ]
    )
    return terms, by_sample


def allowance(tol: float) -> float:
    """For each residual. A cost right to `tol` has costates right to its root."""
    return float(10 * np.sqrt(max(tol, 1e-8)))


def check_pontryagin(problem: Problem, claim: Extremal, tol: float) -> tuple[PontryaginRecord, float, float]:
    """Relative residuals for a smoothed problem.

    Also what leaps of a control would save: none if the Hamiltonian is convex in it, whatever the costates.
    And what any change would, where no constraint presses.
    """
    states, costates = problem.symbols("states"), ca.SX.sym("costates", len(problem.states))
    terms, by_sample = hamiltonian_terms(problem, claim, costates)
    rates = stack(state.rate for state in problem.states)
    hamiltonian, excess = ca.sum1(ca.densify(terms)), ca.densify(stack(item.excess for item in problem.path))
    results = [rates, ca.gradient(hamiltonian, states), hamiltonian, ca.sum1(ca.fabs(terms))]
    results = [*(ca.densify(result) for result in results), ca.jacobian(excess, states)]
    function = ca.Function("adjoint", [*(problem.symbols(role) for role in RUNNING), costates], results)
    grid = claim.grid
    running = [
        grid.times[:, None],
        claim.states,
        claim.controls,
        np.zeros(0),
        grid.signals,
        claim.choices,
        problem.values,
    ]
    with np.errstate(all="ignore"):
        flows, slopes, values, sizes, pushes = map(
            np.nan_to_num, tabulate(function, len(grid.times), *running, claim.costates)
        )
        costate, transversality = _adjoint(problem, claim, [flows, slopes, pushes], by_sample)
        minimum, leaps, clear = _minimum(problem, claim, hamiltonian, costates, running)
    constancy = None
    if not problem.depends(stack([hamiltonian, excess]), "time"):
        constancy = _constancy(problem, claim, values[:, 0], sizes[:, 0])
    passed = all(value <= allowance(tol) for value in (costate, minimum, transversality, constancy or 0.0))
    return (
        PontryaginRecord(
            costate=costate,
            minimum=minimum,
            transversality=transversality,
            hamiltonian=constancy,
            passed=passed,
        ),
        leaps,
        clear,
    )
