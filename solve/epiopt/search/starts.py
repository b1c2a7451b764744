"""A small, deterministic and varied set of simulated policies to start from."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from epiopt.problem.definition import Array, Columns, Problem, stack
from epiopt.problem.errors import InputError
from epiopt.problem.smoothing import SMOOTHING
from epiopt.problem.smoothing.plausible import (
    PlausiblePoints,
    choice_bounds,
    default_choices,
    finite_range,
    initial_states,
)
from epiopt.simulation.guess import Guess
from epiopt.simulation.simulator import SimplePolicy, Simulator

SEARCH_SMOOTHING = 3e-2
MOST_DOUBLINGS = 9
SCAN = 12
USUAL_STARTS = 5


def _scattered(index: int, count: int) -> Array:
    """A low-discrepancy point: the generalised golden ratio sequence."""
    ratio = 2.0
    for _ in range(20):
        ratio = (1 + ratio) ** (1 / (count + 1))
    return (0.5 + index / ratio ** np.arange(1, count + 1)) % 1


def _simple_policies(problem: Problem, simulator: Simulator, draft: Columns | None) -> Iterator[SimplePolicy]:
    """Without end, the most useful first."""
    if draft:
        yield SimplePolicy(draft=draft)
    if any(control.guess is not None and control.follows is None for control in problem.controls):
        yield SimplePolicy(guessed=True)
    if simulator.has_limits:
        yield SimplePolicy(near_limits=True)
    yield from (SimplePolicy(0.0), SimplePolicy(0.9))
    levers = [
        j for j, control in enumerate(problem.controls) if control.follows is None and control.rate_of is None
    ]
    if 1 < len(levers) <= 3:
        yield from (SimplePolicy(0.5, only=j) for j in levers)
    if simulator.has_costs:
        yield SimplePolicy(with_cost=True)
    if idle := simulator.run(problem, SimplePolicy(0.0), default_choices(problem)):
        # Meet the wave just as it rises fastest, and hold on for as long again and more.
        rises = np.abs(np.diff(idle.states, axis=0) / np.maximum(np.ptp(idle.states, axis=0), 1e-300)).sum(
            axis=1
        )
        wave = float((idle.times[rises.argmax()] - problem.start) / (idle.times[-1] - problem.start))
        yield SimplePolicy(0.8, (0.95 * wave, max(2 * wave, wave + 0.2)))
    yield from (SimplePolicy(0.5), SimplePolicy(0.9, (0.15, 0.55)), SimplePolicy(0.9, (0.0, 0.4)))
    for index in range(1, 10_000):
        effort, first, length = _scattered(index, 3)
        yield SimplePolicy(
            0.2 + 0.8 * effort,
            (0.0, 1.0) if index % 3 == 0 else (0.7 * first**2, 0.7 * first**2 + 0.1 + 0.7 * length),
        )


def merit(guess: Guess) -> tuple[float, float]:
    """Small violations are left to the optimiser."""
    return max(guess.path_violation + guess.summary_violation - 0.15, 0), guess.cost


def _covering_horizon(problem: Problem) -> Problem:
    """A cut of an infinite horizon that lies past every time that a constraint or the objective names."""
    named = stack(
        [*(i.active for i in problem.path), *(s for c in problem.controls for s in (c.lower, c.upper))]
    )
    named = stack(
        [named, *(item.integrand for item in problem.integrals), *(item.excess for item in problem.path)]
    )
    used = {
        knot
        for s in problem.signals
        if len(s.knots) <= 8 and ca.depends_on(named, s.symbol)
        for knot in s.knots
    }
    used |= {sample.at for sample in problem.samples if isinstance(sample.at, int)}
    fixed = [k for k in used if not problem.depends(problem.knots[k], "choices")]
    knots, end = problem.timing(default_choices(problem))
    further = problem.cut_at(2 * end - problem.start).timing(default_choices(problem))[0]
    latest = max(
        (knots[k] for k in fixed if np.isfinite(knots[k]) and knots[k] == further[k]), default=problem.start
    )
    return problem.cut_at(max(end, latest + 0.25 * (latest - problem.start)))


def _long_enough(problem: Problem, simulator: Simulator) -> Problem:
    """Lengthen an infinite horizon until a policy that minds the caps meets the closing conditions."""
    problem = trial = _covering_horizon(problem)
    closing = [i for i in problem.summary if i.relation != "==" and problem.depends(i.excess, "samples")]
    for _ in range(2 * MOST_DOUBLINGS if closing else 0):
        guess = simulator.run(trial, SimplePolicy(near_limits=True), default_choices(trial))
        if guess is None:
            break
        if guess.summary_violation <= 0:
            return trial
        trial = trial.cut_at(problem.start + 1.5 * (guess.times[-1] - problem.start))
    return problem


def _choice_range(problem: Problem) -> tuple[Array, Array, Array]:
    """A finite range for each choice, and which of them move a knot or the end."""
    lower, upper = choice_bounds(problem)
    low, high = finite_range(lower, upper, [choice.guess for choice in problem.choices])
    places = np.array([ca.depends_on(stack(problem.knots), c.symbol) for c in problem.choices], dtype=bool)
    end = problem.timing(default_choices(problem))[1]
    return low, np.where(places & np.isinf(upper), np.maximum(end, high), high), places


def _scanned(problem: Problem, simulator: Simulator) -> list[Array]:
    """Choices to try, best first. Far from the epidemic a window feels no pull, so its start is scanned.

    So is the order of magnitude of a choice that has no bound or guess to give it one.
    """
    best = default_choices(problem)
    if not problem.choices:
        return [best]
    low, high, places = _choice_range(problem)
    found = [best]
    unsized = np.isinf(choice_bounds(problem)[1]) & [
        c.guess is None and c.peak_of is None and not c.hidden for c in problem.choices
    ]
    for which in np.flatnonzero(places | unsized)[:4]:
        trials = np.tile(found[0], (SCAN + 1, 1))
        shares = np.linspace(0.01, 0.99, SCAN + 1) if places[which] else np.geomspace(0.05, 2000, SCAN + 1)
        trials[:, which] = low[which] + (high[which] - low[which]) * shares
        runs = [simulator.run(problem, SimplePolicy(0.9), trial) for trial in trials]
        merits = [
            (np.inf, np.inf),
            *((np.inf, np.inf) if run is None else merit(run) for run in runs),
            (np.inf, np.inf),
        ]
        dips = [k for k in range(len(trials)) if merits[k] > merits[k + 1] <= merits[k + 2]]
        dips.sort(key=lambda k: merits[k + 1])
        plateau = max((cost for _, cost in merits if np.isfinite(cost)), default=0.0)
        deep = [k for k in dips[1:3] if plateau - merits[k + 1][1] > 0.2 * (plateau - merits[dips[0] + 1][1])]
        found = [trials[k] for k in dips[:1] + deep] + found[1:] or found
    return found


def simulate_starts(
    problem: Problem, original: Problem, count: int, draft: Columns | None = None
) -> tuple[list[Guess], Array]:
    """Up to `count` distinct guesses (but three to pick from), the best first; and the positive states.

    The guesses' own problem has a horizon that is long enough for them.
    """
    problem = problem.with_value(SMOOTHING, SEARCH_SMOOTHING)
    nonnegative = PlausiblePoints(original).nonnegative
    for kept in (nonnegative, np.zeros_like(nonnegative)):
        start = initial_states(problem)(default_choices(problem), problem.values)[0]
        simulator = Simulator(problem, original, kept & (start > 0))
        trial = problem if problem.horizon is None else _long_enough(problem, simulator)
        scanned = _scanned(trial, simulator)
        low, high, places = _choice_range(trial)
        upper = choice_bounds(trial)[1]
        guesses: list[Guess] = []
        for index, simple in zip(
            range(2 * count + 6), _simple_policies(trial, simulator, draft), strict=False
        ):
            choices = scanned[index % len(scanned)]
            if index >= 3 and problem.choices:
                varied = low + (np.maximum(high, np.minimum(2 * choices - low, upper)) - low) * _scattered(
                    index, len(low)
                )
                choices = np.where(places & (count <= USUAL_STARTS or index < 8), choices, varied)
            guess = simulator.run(trial, simple, choices)
            if guess is not None and not any(
                np.allclose(guess.states, other.states, rtol=1e-6, atol=0)
                for other in guesses
                if len(other.times) == len(guess.times)
            ):
                guesses.append(guess)
            if len(guesses) >= max(count, 3):
                break
        if guesses:
            best = min(guesses, key=merit)
            return [best, *(guess for guess in guesses if guess is not best)], kept
    raise InputError(
        "The model cannot be simulated under any simple policy: a rate or the objective becomes infinite or "
        "undefined. Look for a division by zero, or a log or root of a value that is not positive."
    )
