"""Solve a problem, lengthening an infinite horizon until the objective no longer depends on the cut."""

from collections.abc import Sequence
from dataclasses import replace

import casadi as ca
import numpy as np

from epiopt.evidence.optimum import Optimum
from epiopt.problem.definition import Problem, stack
from epiopt.problem.smoothing import smooth
from epiopt.search.optima import Seed, coarse_optima, local_optima, resume, set_up, with_tight_slacks
from epiopt.simulation.guess import Guess
from epiopt.transcription.adaptive.collocate import Context, NotSolved
from epiopt.transcription.adaptive.iterate import Iterate
from epiopt.transcription.adaptive.setup import Setup, prepare

MOST_DOUBLINGS = 7
MOST_STRETCHES = 3


def _doubled(setup: Setup, optimum: Optimum) -> Setup:
    start, end = optimum.iterate.mesh.breaks[[0, -1]]
    return setup.with_horizon(float(2 * end - start))


def _closing_condition_binds(setup: Setup, iterate: Iterate) -> bool:
    """Whether a condition at the cut binds, which more time may cure."""
    problem = setup.problem
    ending = stack(sample.symbol for sample in problem.samples if sample.at == "end")
    closing = [
        item.relation != "=="
        and not problem.depends(item.excess, "choices")
        and ca.depends_on(item.excess, ending)
        for item in problem.summary
    ]
    return bool(
        (
            np.array(closing) * iterate.summary_prices * setup.scales.summary
            > 1e-4 * setup.yardstick(iterate.cost)
        ).any()
    )


def _on_long_enough_horizon(
    setup: Setup, guesses: list[Guess], context: Context
) -> tuple[Setup, list[Iterate]]:
    """The coarse optima, on a horizon that leaves time to meet the closing conditions."""
    previous = np.inf
    for attempt in range(MOST_STRETCHES + 1):
        last = attempt == MOST_STRETCHES or setup.problem.horizon is None or not setup.problem.summary
        try:
            coarse = coarse_optima(setup, guesses, context, patient=last or attempt > 0)
        except NotSolved:
            if last or attempt > 0:
                raise
        else:
            cost = coarse[0].cost
            if (
                last
                or not _closing_condition_binds(setup, coarse[0])
                or previous - cost < 1e-3 * setup.yardstick(cost)
            ):
                break
            previous = cost
        start, end = guesses[0].times[[0, -1]]
        longer = setup.with_horizon(start + 2.5 * (end - start)).original
        setup, guesses = set_up(longer, len(guesses), context, setup.scales.relaxed_kinks)
    return setup, coarse


def _settled(setup: Setup, guesses: list[Guess], seeds: Sequence[Iterate], context: Context) -> list[Optimum]:
    starts = len(guesses)
    for doubling in range(MOST_DOUBLINGS + 1):
        try:
            setup, coarse = _on_long_enough_horizon(setup, guesses, context) if guesses else (setup, [])
        except NotSolved:
            if not seeds:
                raise
            coarse = []
        optima = local_optima(setup, coarse, seeds, context, thorough=starts > 1)
        if setup.problem.horizon is None:
            break
        setup = _doubled(optima[0].setup, optima[0])
        context.watch.say("checking a longer horizon")
        pairs = []
        for optimum in optima:
            try:
                pairs.append((optimum, resume(setup, optimum.iterate, context, estimates_only=True)))
            except NotSolved:
                if optimum is optima[0]:
                    return [replace(optimum, horizon_error=1.0)]
        yardstick = setup.yardstick(optima[0].cost)
        best, *others = (
            replace(short, horizon_error=abs(long.cost - short.cost) / yardstick) for short, long in pairs
        )
        overtaken = min(long.cost for _, long in pairs) < best.cost - context.tol * yardstick
        if (best.horizon_error <= 0.25 * context.tol and not overtaken) or doubling == MOST_DOUBLINGS:
            return [best, *(other for other in others if other.shortfall <= context.tol)]
        if best.horizon_error > 100 and doubling > 0:
            return [best]  # the cost grows without bound
        seeds, guesses = [long.iterate for _, long in pairs], []
        if best.horizon_error > 1e-3 and starts > 1:
            # The cut shaped the answer, so other basins may have opened.
            setup, guesses = set_up(setup.original, starts, context, setup.scales.relaxed_kinks)
    return optima


def _as_guess(relaxed: Optimum, template: Guess, choices: int) -> Guess:
    """The relaxed problem has the same states, and begins with the same controls and choices."""
    iterate, controls = relaxed.iterate, len(relaxed.setup.original.controls)
    times = np.linspace(iterate.mesh.breaks[0], iterate.mesh.breaks[-1], 400)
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
    if feasible is not None:
        problem = problem.cut_at(float(feasible.iterate.mesh.breaks[-1]))
    guesses: list[Guess] = []
    if seeds and problem.horizon is not None:
        reached = max(float(seed.iterate.mesh.breaks[-1]) for seed in seeds)
        trial = next(parameter.value for parameter in problem.parameters if parameter.name == problem.horizon)
        problem = problem.cut_at(max(trial, reached))
    if starts:
        setup, guesses = set_up(problem, starts, context)
        if setup.rounded:
            setup, guesses = with_tight_slacks(problem, starts, context) or (setup, guesses)
        seeds = [seed for seed in seeds if seed.scales.relaxed_kinks == setup.scales.relaxed_kinks]
    else:
        setup = prepare(
            problem,
            smooth(problem, seeds[0].scales.relaxed_kinks),
            seeds[0].iterate.coordinates,
            seeds[0].scales,
        )
    if feasible is not None:
        guesses = [_as_guess(feasible, guesses[0], len(problem.choices)), *guesses[:1]]
    return _settled(setup, guesses, [seed.iterate for seed in seeds], context)
