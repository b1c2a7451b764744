"""Fit a problem to its observations, and confirm the likelihood by a replay."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from epiopt.evidence.fit import Fit, FitSettingsRecord
from epiopt.evidence.provenance import versions
from epiopt.problem.definition import Array
from epiopt.problem.errors import InputError
from epiopt.problem.interrupts import OutOfTime, postponed_interrupt
from epiopt.problem.settings import Settings, Watch
from epiopt.problem.text import number
from epiopt.reading.sources.source import resolve
from epiopt.studies.clocks import Moment
from epiopt.studies.fit import forecast
from epiopt.studies.fit.curvature import flat_directions, hessian, tangled
from epiopt.studies.fit.data import Data
from epiopt.studies.fit.findings import ENOUGH, Findings, result_of
from epiopt.studies.fit.intervals import estimates, intervals
from epiopt.studies.fit.likelihood import Likelihood
from epiopt.studies.fit.profile import BetterFit
from epiopt.studies.fit.sample import sample
from epiopt.studies.fit.search import distinct, optima, polished
from epiopt.studies.fit.task import Task, task_of
from epiopt.studies.whatif.choices import load_with_choices
from epiopt.studies.whatif.given import Part

ACCURACIES = (1e-7, 1e-9, 1e-11, None)  # of the simulator, in turn, until the replay agrees; then the replay
AGREES = 1e-4  # the difference in the log-likelihood that is aimed at
BENT = 0.1  # in the log-likelihood, or of an interval's reach
MOST_RESTARTS = 8  # from a better fit that a profile met
MOST_DRAWS = 5000


def fit(
    problem: Any,
    parameters: Mapping[str, Any],
    until: Moment | None,
    policy: Part | Iterable[Part],
    interpolate: str,
    draws: int | None,
    seed: int,
    time_limit: float | None,
    progress: Callable[[str], None] | None,
) -> Fit:
    if draws is not None and not (isinstance(draws, Integral) and 1 <= int(draws) <= MOST_DRAWS):
        raise InputError(f"draws must be a whole number from 1 to {MOST_DRAWS}, not {draws!r}.")
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise InputError(f"The seed must be a whole number, 0 or more, not {seed!r}.")
    watch, source = Watch(Settings(time_limit=time_limit).time_limit, progress), resolve(problem)
    settings = FitSettingsRecord(
        until=None if until is None else str(until),
        interpolate=interpolate,
        draws=draws,
        seed=seed,
        time_limit=time_limit,
    )
    result = Fit("failed", f"The time limit of {number(time_limit)} s ran out before any fit was found.")
    found = None
    try:
        # The matrices are too small for threads to pay.
        with watch.in_force(), threadpool_limits(1), postponed_interrupt():
            watch.say("reading the problem")
            task = task_of(
                *load_with_choices(replace(source, purpose="fit"), parameters),
                until,
                policy,
                interpolate,
                watch,
            )
            settings["policy"] = task.given.arguments
            found = Findings(task.posed(task.loaded, ACCURACIES[0]))
            _search(task, found)
            _appraise(task, found, draws, np.random.default_rng(seed))
    except OutOfTime:
        pass
    if found is not None and found.optima:
        result = result_of(task, found, draws, time_limit)
    return replace(
        result,
        problem=source.name,
        overrides=dict(parameters),
        seconds=watch.seconds,
        settings=settings,
        versions=versions(),
    )


def _search(task: Task, found: Findings) -> None:
    likelihood = found.posed.likelihood
    task.watch.say("searching for the best fit")
    for optimum in optima(likelihood):
        found.optima = distinct([*found.optima, optimum])
    if not found.optima:
        guess = likelihood.chart.coordinates(np.array([item.guess for item in task.unknowns]))
        raise _impossible(task.data, likelihood, guess[None])


def _impossible(data: Data, likelihood: Likelihood, guess: Array) -> InputError:
    """Why the likelihood is not finite, as seen at the first guess."""
    (means,), (spreads,) = expected = replace(likelihood, accuracy=None).expected(guess)
    row = int(np.isinf(likelihood.terms(*expected)[0]).argmax())
    item, everywhere = data.observations[data.used.series[row]], "The search found no values that mend this."
    if np.isnan(means).all():
        return InputError(
            f"The model cannot be integrated as far as the data at the first guess. {everywhere}"
        )
    cause = f"the model gives {number(means[row])} where {number(data.used.values[row])} was observed"
    advice = "Start the model with some, add a background rate, or leave the cell empty."
    if not np.isfinite(means[row]):
        cause, advice = "the model has no finite value", "Look for a division by zero, or a logarithm of it."
    elif item.noise != "poisson" and not spreads[row] > 0:
        cause, advice = f"the sd or size is {number(spreads[row])}", "It must be above zero."
    return InputError(
        f"{data.describe(data.used, row)} the likelihood is not finite under {item.noise} noise: at the "
        f"first guess {cause}. {everywhere} {advice}"
    )


def _confirm(task: Task, found: Findings) -> None:
    """Build the model anew at the estimates, and replay it. While that disagrees, take finer steps."""
    task.watch.say("replaying the fit")
    first = ACCURACIES.index(found.optima[0].likelihood.accuracy)
    for finer in (*ACCURACIES[first + 1 :], None, None):
        best = found.optima[0]
        posed = task.posed(task.rebuilt(best.values), finer)
        replayed = replace(posed.likelihood, chart=best.likelihood.chart, accuracy=None).nll(best.local.point)
        found.replayed = replayed
        if abs(replayed - best.likelihood.nll(best.local.point)) <= AGREES:
            own = replace(posed.likelihood, chart=best.likelihood.chart, accuracy=best.likelihood.accuracy)
            found.posed, found.optima[0] = posed, replace(best, likelihood=own)
            return
        if not np.isfinite((better := polished(posed.likelihood, best.values)).local.cost):
            return
        found.posed, found.optima[0], found.replayed = posed, better, None


def _appraise(task: Task, found: Findings, draws: int | None, random: np.random.Generator) -> None:
    for _ in range(MOST_RESTARTS):
        _confirm(task, found)
        best, *rivals = found.optima
        curvature, found.intervals = hessian(best), {}
        try:
            for interval in intervals(best, curvature, rivals, found.posed.derived, task.watch):
                found.intervals[interval.name] = interval
            break
        except BetterFit as better:
            found.optima = distinct([polished(best.likelihood, better.values), *found.optima])
            found.replayed, found.intervals = None, {}
    best = found.optima[0]
    found.tangles = [[task.unknowns[k].name for k in own] for own in tangled(flat_directions(best)[0])]
    task.watch.say("sampling the posterior")
    count, covariance = max(draws or 0, forecast.DRAWS), np.linalg.inv(curvature)
    wanted, tries = (ENOUGH, 1) if draws is None else (5 * max(draws, ENOUGH), 3)
    found.sample = sample(best.likelihood, best.local.point, covariance, count, wanted, tries, random)
    found.curves = forecast.curves(best, found.sample.values, task.end, random)
    if len(draws_at_hand := found.sample.values[:20]):
        with suppress(InputError):  # a solve would refuse that draw, and say why
            found.bent = _bent(task, found, draws_at_hand)
    found.is_finished = True


def _bent(task: Task, found: Findings, draws: Array) -> list[str]:
    """What differs if the model is built anew at the least likely of these, as a local formula does."""
    best = found.optima[0]
    points = best.likelihood.chart.coordinates(draws)
    far = int(best.likelihood.costs(points).argmax())
    posed, local = (
        task.posed(task.rebuilt(draws[far]), best.likelihood.accuracy),
        replace(best.local, point=points[far]),
    )
    anew = replace(posed.likelihood, chart=best.likelihood.chart, accuracy=best.likelihood.accuracy)
    ours = estimates(replace(best, local=local), found.posed.derived)
    theirs = estimates(replace(best, likelihood=anew, local=local), posed.derived)
    names = ["the likelihood"] * (abs(anew.nll(local.point) - best.likelihood.nll(local.point)) > BENT)
    for name in found.intervals.keys() & theirs.keys():
        here, there, middle = (each[name].record["value"] for each in (ours, theirs, found.intervals))
        record = found.intervals[name].record
        reach = max(abs(x - middle) for x in (here, record["low"], record["high"]) if x is not None)
        names += [name] * (abs(there - here) > BENT * reach + 1e-9 * abs(middle))
    return sorted(names)
