"""Run a policy through the model with SciPy's integrator, in the user's own variables."""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb

import casadi as ca
import numpy as np
from scipy.integrate import ODEintWarning, ode, odeint

from epiopt.evidence.grid import ReplayGrid, lay_grid
from epiopt.evidence.violations import Violation, crest, worst_violations
from epiopt.problem.compiled import Compiled, tabulate
from epiopt.problem.definition import RUNNING, SUMMARY, Array, Columns, Problem, remembered, stack
from epiopt.problem.interrupts import check_interrupt, postponed_interrupt
from epiopt.problem.policy import Policy
from epiopt.problem.smoothing.plausible import initial_states
from epiopt.problem.threads import muted

ACCURACY = 1e-12
MOST_STEPS = 5000  # between two rows
NEWTON_STEPS = 12
# odeint gives its status only as one of a fixed set of sentences.
LSODA_SUCCESS = ("Integration successful.", "Nothing was done; the integration time was 0.")
Derivative = Callable[[Array, float], Array]


class ReplayFailed(Exception):
    """The integrator could not reach the end of the horizon."""


@dataclass(frozen=True, eq=False)
class Replay:
    objective: float
    violations: list[Violation]
    choices: Array  # with each peak at its true value
    trajectory: Columns
    integrals: Array
    samples: Array
    totals: dict[str, float]
    grid: ReplayGrid

    @property
    def max_violation(self) -> float:
        return max([0.0, *(violation.relative for violation in self.violations)])


@remembered
def _right_hand_side(problem: Problem, degree: int) -> tuple[ca.Function, ca.Function]:
    """On one element, with the integrals as further states; and the size of each integrand's terms."""
    coefficients = ca.SX.sym("coefficients", degree + 1, len(problem.controls))
    element, guess = ca.SX.sym("element", 2), ca.SX.sym("guess", len(problem.algebraics))
    position = (problem.time - element[0]) / element[1]
    basis = stack(comb(degree, k) * position**k * (1 - position) ** (degree - k) for k in range(degree + 1))
    algebraics = problem.symbols("algebraics")
    solved = guess
    if problem.algebraics:
        residual = stack(item.residual for item in problem.algebraics)
        step = algebraics - ca.solve(ca.jacobian(residual, algebraics), residual)
        for _ in range(NEWTON_STEPS):
            solved = ca.substitute(step, algebraics, solved)
    rates = stack([*(s.rate for s in problem.states), *(item.integrand for item in problem.integrals)])
    results = [ca.substitute(rates, algebraics, solved), solved]
    first = coefficients[0, :]  # counted from here, a constant control is exactly constant
    controls = first.T + (coefficients - ca.repmat(first, degree + 1, 1)).T @ basis
    # An integrand such as 1 - u carries the rounding error of its terms, however small it is itself.
    by_state, by_control = (
        ca.fabs(ca.jacobian(rates[len(problem.states) :, :], variables)) @ ca.fabs(variables)
        for variables in (problem.symbols("states"), problem.symbols("controls"))
    )
    # A steep feedback rule has a large slope, but no large terms.
    terms = by_control + ca.fmin(by_state, 1)
    results.append(ca.substitute(terms, algebraics, solved))
    results = ca.substitute(results, [problem.symbols("controls")], [controls])
    unknowns = stack([problem.symbols("states"), problem.symbols("integrals")])
    known = [problem.symbols(role) for role in ("signals", "choices", "parameters")]
    inputs = [problem.time, unknowns, guess, *known, element, coefficients]
    return (
        ca.Function("rates", inputs, [ca.densify(result) for result in results[:2]]),
        ca.Function("terms", inputs, [ca.densify(results[2])]),
    )


@remembered
def _reports(problem: Problem) -> tuple[ca.Function, ca.Function]:
    """The peaks' expressions with the outputs, and the objective with the totals."""
    peaks = stack(choice.peak_of for choice in problem.choices if choice.peak_of is not None)
    return (
        problem.function("shown", RUNNING, [peaks, stack(problem.outputs.values())]),
        problem.function("reported", SUMMARY, [stack([problem.objective, *problem.totals.values()])]),
    )


def _initial_state(problem: Problem, policy: Policy) -> Array:
    (initial,) = initial_states(problem)(policy.choices, problem.values)
    for i, state in enumerate(problem.states):
        if state.initial is None:
            initial[i] = policy.initial[i]
    return initial


def _floor(terms: Array, now: Array, rates: Array, duration: float) -> Array:
    """The sizes below which errors are absolute. A seed of 1e-9 matters as much as a population of 1."""
    size = np.abs(now)
    floor = np.where(size > 0, 1e-4 * size, 1e-6 * np.abs(rates) * duration)
    floor = np.where(floor > 0, np.maximum(floor, 1e-280), 1e-6 * size[size > 1e-12].min(initial=1.0))
    terms = np.nan_to_num(terms, posinf=0)
    floor[len(now) - len(terms) :] += 1e-2 * terms * duration + 1e-15
    return floor


def _integrate(problem: Problem, policy: Policy, grid: ReplayGrid) -> tuple[Array, Array]:
    """States followed by integrals, and algebraics, at each time of the grid."""
    model, terms = map(Compiled, _right_hand_side(problem, policy.coefficients.shape[2] - 1))
    time, unknowns, guess, signals, choices, parameters, element, coefficients = model.inputs
    rates, solved = model.outputs
    choices[:], parameters[:] = policy.choices, problem.values
    guess[:] = [item.guess for item in problem.algebraics]
    samplers = [(i, signal.sampler) for i, signal in enumerate(problem.signals) if signal.sampler is not None]
    run = model.run

    def plain(now: Array, t: float) -> Array:
        time[0] = t
        unknowns[:] = now
        run()
        return rates

    def full(now: Array, t: float) -> Array:
        check_interrupt()
        for i, sampler in samplers:
            signals[i] = sampler(t)
        plain(now, t)
        if np.isfinite(solved).all():
            guess[:] = solved
        return rates

    derivative = full if samplers or problem.algebraics else plain
    now = np.concatenate([_initial_state(problem, policy), np.zeros(len(problem.integrals))])
    values, algebraics = np.empty((len(grid.times), len(now))), np.empty((len(grid.times), len(guess)))
    for piece, rows in enumerate(grid.pieces):
        check_interrupt()
        own = grid.elements[piece]
        signals[:] = grid.signals[rows.start]
        element[:] = policy.edges[own], policy.edges[own + 1] - policy.edges[own]
        coefficients[:] = policy.coefficients[own].ravel()
        first_guess, row = guess.copy(), rows.start
        values[row] = now
        while row < rows.stop - 1:
            ahead = grid.times[row : rows.stop]
            slope = derivative(values[row], ahead[0])
            floor = _floor(terms(*model.inputs)[0], values[row], slope, ahead[-1] - ahead[0])
            values[row : rows.stop] = found = _cross(derivative, values[row].copy(), ahead, floor)
            # A state that sinks below its floor is no longer followed, so go on from there with a lower one.
            sunk = ((np.abs(found) < floor) & (np.abs(found[0]) > floor))[:, : len(problem.states)].any(
                axis=1
            )
            row += max(int(sunk.argmax()) - 1, 1) if sunk.any() else len(ahead)
        now = values[rows.stop - 1]
        if problem.algebraics:
            guess[:] = first_guess
            for row in range(rows.start, rows.stop):
                derivative(values[row], grid.times[row])
                algebraics[row] = solved
    return values, algebraics


def _lsoda(derivative: Derivative, now: Array, times: Array, absolute: Array) -> Array | None:
    """None if it fails: the rows that it did not reach hold whatever was in memory."""
    values, report = odeint(
        derivative,
        now,
        times,
        rtol=ACCURACY,
        atol=absolute,
        tcrit=times[-1:],
        mxstep=MOST_STEPS,
        full_output=True,
    )
    return values if report["message"] in LSODA_SUCCESS else None


def _bdf(derivative: Derivative, now: Array, times: Array, absolute: Array) -> Array | None:
    """LSODA does not notice that a system is stiff if it starts at rest."""
    solver = ode(lambda t, state: derivative(state, t)).set_integrator(
        "vode", method="bdf", with_jacobian=True, rtol=ACCURACY, atol=absolute, nsteps=MOST_STEPS
    )
    solver.set_initial_value(now, times[0])
    values = [now]
    with muted(UserWarning):
        for time in times[1:]:
            values.append(solver.integrate(time).copy())
            if not solver.successful():
                return None
    return np.array(values)


def _cross(derivative: Derivative, now: Array, times: Array, floor: Array) -> Array:
    """Integrate one smooth piece. Rounding in a cancelling sum can defeat a purely relative tolerance."""
    for integrate, loosening in ((_lsoda, 0.0), (_bdf, 1e-9), (_lsoda, 1e-3)):
        absolute = ACCURACY * np.maximum(floor, loosening * np.abs(now).max(initial=loosening))
        values = integrate(derivative, now, times, absolute)
        if values is not None and np.isfinite(values).all():
            return values
    raise ReplayFailed(f"the model cannot be integrated from t = {times[0]:.6g} to {times[-1]:.6g}")


def replay(problem: Problem, policy: Policy) -> Replay:
    """The true objective of a policy, and how far it breaks each constraint, between nodes too."""
    grid = lay_grid(problem, policy)
    with postponed_interrupt(), muted(ODEintWarning), np.errstate(all="ignore"):
        values, algebraics = _integrate(problem, policy, grid)
    states, integrals = values[:, : len(problem.states)], values[-1, len(problem.states) :]
    choices = np.array(policy.choices, dtype=float)
    running = (grid.times[:, None], states, grid.controls, algebraics, grid.signals, choices, problem.values)

    peaks = [i for i, choice in enumerate(problem.choices) if choice.peak_of is not None]
    shown, reported = _reports(problem)
    heights, outputs = tabulate(shown, len(grid.times), *running)
    for i, height in zip(peaks, heights.T, strict=True):
        choices[i] = crest(grid, height)[1]

    knots, _ = problem.timing(policy.choices)
    rows = [grid.row_of(sample, knots) for sample in problem.samples]
    samples = states[rows, [sample.state for sample in problem.samples]] if rows else np.zeros(0)
    summary = (integrals, samples, choices, problem.values)
    objective, *totals = Compiled(reported)(*summary)[0].tolist()
    if not np.isfinite(objective):
        raise ReplayFailed("the objective is not a finite number")

    columns = {"t": grid.export_times}
    for role, table in (("states", states), ("controls", grid.controls), ("algebraics", algebraics)):
        columns |= {item.name: column for item, column in zip(getattr(problem, role), table.T, strict=True)}
    columns |= dict(zip(problem.outputs, outputs.T, strict=True))
    return Replay(
        objective,
        worst_violations(problem, grid, running, summary),
        choices,
        columns,
        integrals,
        samples,
        dict(zip(problem.totals, totals, strict=True)),
        grid,
    )
