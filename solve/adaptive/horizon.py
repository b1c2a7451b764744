"""Solve a problem, lengthening an infinite horizon until the objective no longer depends on the cut."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epiopt.adaptive.collocate import Context, NotSolved
from epiopt.adaptive.guess import Guess
from epiopt.adaptive.iterate import Iterate
from epiopt.adaptive.optimum import Optimum
from epiopt.adaptive.search import Seed, local_optima, resume, set_up, with_tight_slacks
from epiopt.adaptive.setup import Setup, prepare
from epiopt.problem import Problem
from epiopt.smoothing import smooth

MOST_DOUBLINGS = 7


def _doubled(setup: Setup, optimum: Optimum) -> Setup:
    start, end = optimum.iterate.mesh.breaks[[0, -1]]
    return setup.with_horizon(float(2 * end - start))


def _settled(
    setup: Setup, guesses: Sequence[Guess], seeds: Sequence[Iterate], context: Context
) -> list[Optimum]:
    if setup.problem.horizon is None:
        return local_optima(setup, guesses, seeds, context)
    try:
        optima = local_optima(setup, guesses, seeds, context)
    except NotSolved as failure:
        if not (failure.infeasible and guesses and setup.problem.summary):
            raise
        # The closing conditions may only need more time.
        setup, guesses = set_up(
            setup.with_horizon(3 * guesses[0].times[-1] - 2 * guesses[0].times[0]).original,
            len(guesses),
            setup.scales.hopeful,
        )
        optima = local_optima(setup, guesses, (), context)
    for doubling in range(MOST_DOUBLINGS + 1):
        longer = _doubled(optima[0].setup, optima[0])
        context.watch.say("checking a longer horizon")
        pairs = []
        for optimum in optima:
            try:
                pairs.append((optimum, resume(longer, optimum.iterate, context, trusting=True)))
            except NotSolved:
                if optimum is optima[0]:
                    return [replace(optimum, horizon_error=1.0)]
        yardstick = longer.yardstick(optima[0].cost)
        checked = [
            replace(short, horizon_error=abs(long.cost - short.cost) / yardstick) for short, long in pairs
        ]
        overtaken = min(long.cost for _, long in pairs) < optima[0].cost - context.tol * yardstick
        if checked[0].horizon_error <= 0.25 * context.tol and not overtaken or doubling == MOST_DOUBLINGS:
            return [checked[0], *(other for other in checked[1:] if other.shortfall <= context.tol)]
        if checked[0].horizon_error > 1e-3 and guesses:
            # The cut shaped the answer, so other basins may have opened.
            guesses = set_up(longer.original, len(guesses), setup.scales.hopeful)[1]
            guesses = [
                guess
                for guess in guesses
                if abs(guess.times[-1] / longer.problem.timing(guess.choices)[1] - 1) < 1e-9
            ]
        fresh = guesses if checked[0].horizon_error > 1e-3 else ()
        optima = local_optima(longer, fresh, [long.iterate for _, long in pairs], context)
    raise AssertionError


def _as_guess(relaxed: Optimum, template: Guess, choices: int) -> Guess:
    """The relaxed problem has the same states, and begins with the same controls and choices."""
    iterate, controls = relaxed.iterate, len(relaxed.setup.original.controls)
    times = np.linspace(*iterate.mesh.breaks[[0, -1]], 400)
    return replace(
        template,
        times=times,
        states=iterate.coordinates.states(iterate.y_at(times, iterate.coordinates)),
        controls=np.hstack(
            [iterate.controls_at(times)[:, :controls], template.controls_at(times)[:, controls:]]
        ),
        choices=np.append(iterate.choices[:choices], template.choices[choices:]),
    )


def optimise(
    problem: Problem,
    starts: int,
    context: Context,
    seeds: Sequence[Seed] = (),
    feasible: Optimum | None = None,
) -> list[Optimum]:
    """The local optima from `starts` simulated policies and from the seeds, best first.

    `feasible` is a solution of the relaxed problem, whose policy is then the first start.
    """
    if feasible is not None and problem.horizon is not None:
        problem = problem.with_value(problem.horizon, float(feasible.iterate.mesh.breaks[-1]))
    guesses: list[Guess] = []
    if seeds and problem.horizon is not None:
        reached = max(float(seed.iterate.mesh.breaks[-1]) for seed in seeds)
        trial = next(parameter.value for parameter in problem.parameters if parameter.name == problem.horizon)
        problem = problem.with_value(problem.horizon, max(trial, reached))
    if starts:
        setup, guesses = set_up(problem, starts)
        if setup.rounded:
            setup, guesses = with_tight_slacks(problem, starts, context) or (setup, guesses)
        seeds = [seed for seed in seeds if seed.scales.hopeful == setup.scales.hopeful]
    else:
        setup = prepare(
            problem, smooth(problem, seeds[0].scales.hopeful), seeds[0].iterate.coordinates, seeds[0].scales
        )
    if feasible is not None:
        guesses = [_as_guess(feasible, guesses[0], len(problem.choices)), *guesses[:1]]
    return _settled(setup, guesses, [seed.iterate for seed in seeds], context)
