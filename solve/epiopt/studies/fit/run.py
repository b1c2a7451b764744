"""Fit a problem to its observations, and confirm the likelihood by a replay."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import casadi as ca
import numpy as np
from threadpoolctl import threadpool_limits

from epiopt.evidence.fit import Fit, FitSettingsRecord, SampleRecord
from epiopt.evidence.provenance import time_axis, versions
from epiopt.formats.tables.dates import Calendar
from epiopt.problem.definition import Array, Columns
from epiopt.problem.errors import InputError
from epiopt.problem.interrupts import OutOfTime, postponed_interrupt
from epiopt.problem.settings import Settings, Watch
from epiopt.problem.text import listed, number, small
from epiopt.reading.sources.source import Loaded, resolve
from epiopt.studies.clocks import Moment, time_of
from epiopt.studies.fit import doubts, forecast, posing
from epiopt.studies.fit.curvature import flat_directions, hessian, tangled
from epiopt.studies.fit.data import Data, read_data
from epiopt.studies.fit.intervals import MOST_DERIVED, Interval, estimates, intervals
from epiopt.studies.fit.likelihood import Likelihood
from epiopt.studies.fit.predict import Predictor
from epiopt.studies.fit.profile import EDGE, BetterFit
from epiopt.studies.fit.sample import Sample, sample
from epiopt.studies.fit.search import Optimum, distinct, optima, polished
from epiopt.studies.fit.unknowns import Chart, Unknown
from epiopt.studies.whatif.choices import first_values, load_with_choices
from epiopt.studies.whatif.given import Given, Part, by_group, gather

ACCURACIES = (1e-7, 1e-9, 1e-11, None)  # of the simulator, in turn, until the replay agrees; then the replay
AGREES, CONFIRMS = 1e-4, 1e-3  # differences in the log-likelihood: the aim, and the limit
MOST_RESTARTS = 8  # from a better fit that a profile met
MOST_DRAWS = 5000
ENOUGH = 200  # the effective size below which a sample is poor, however few draws are wanted
FITTED = "This is the best fit found, and an independent replay confirms its likelihood to within {:g}."


@dataclass(frozen=True, eq=False)
class _Task:
    loaded: Loaded
    chosen: dict[str, float]
    given: Given
    data: Data
    unknowns: list[Unknown]
    end: float  # of the forecast
    watch: Watch

    def posed(self, loaded: Loaded, accuracy: float | None) -> "_Posed":
        needed, observations = float(self.data.used.ends.max()), self.data.observations
        plan, words, notes = posing.plan_of(loaded, self.given, self.chosen, needed, self.end)
        model = posing.model_of(plan, observations, self.unknowns)
        chart = Chart.around(self.unknowns, np.array([item.guess for item in self.unknowns]))
        predictor = Predictor(model, self.data.used)
        likelihood = Likelihood(self.data, predictor, chart, accuracy if model.can_step else None)
        return _Posed(
            loaded, likelihood, posing.derived_values(loaded.problem, model, observations), words, notes
        )

    def rebuilt(self, values: Array) -> Loaded:
        """As a solve will read it, with the estimates set."""
        loaded = self.loaded
        used = {item.name for item in loaded.problem.parameters}
        pairs = zip(self.unknowns, values.tolist(), strict=True)
        found = {
            item.name: x
            for item, x in pairs
            if item.name in (loaded.parameters if loaded.source.path else used)
        }
        return loaded.source.load({**loaded.overrides, **found})


@dataclass(frozen=True, eq=False)
class _Posed:
    loaded: Loaded
    likelihood: Likelihood
    derived: dict[str, ca.SX]
    words: dict[str, str]
    notes: list[str]


@dataclass
class _Findings:
    """What is known so far, in case time runs out."""

    posed: _Posed
    optima: list[Optimum] = field(default_factory=list)  # the best first
    replayed: float | None = None
    intervals: dict[str, Interval] = field(default_factory=dict)
    tangles: list[list[str]] = field(default_factory=list)
    sample: Sample | None = None
    curves: dict[str, Columns] = field(default_factory=dict)
    is_finished: bool = False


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
            task = _task(
                *load_with_choices(replace(source, purpose="fit"), parameters),
                until,
                policy,
                interpolate,
                watch,
            )
            settings["policy"] = task.given.arguments
            found = _Findings(task.posed(task.loaded, ACCURACIES[0]))
            _search(task, found)
            _appraise(task, found, draws, np.random.default_rng(seed))
    except OutOfTime:
        pass
    if found is not None and found.optima:
        result = _result(task, found, draws, time_limit)
    return replace(
        result,
        problem=source.name,
        overrides=dict(parameters),
        seconds=watch.seconds,
        settings=settings,
        versions=versions(),
    )


def _task(
    loaded: Loaded,
    chosen: dict[str, float],
    until: Moment | None,
    policy: Part | Iterable[Part],
    interpolate: str,
    watch: Watch,
) -> _Task:
    problem, calendar = loaded.problem, Calendar.of(loaded.problem)
    observations, unknowns = posing.declared(loaded)
    horizon = math.inf if problem.horizon else problem.timing(first_values(problem, chosen))[1]
    last = math.inf if until is None else time_of(until, calendar, "--until", whole_day=True)
    data = read_data(observations, calendar, horizon, last)
    unknowns = posing.with_noise(unknowns, data)
    end = forecast.forecast_end(data, problem.start, horizon)
    return _Task(loaded, chosen, gather(problem, policy, interpolate), data, unknowns, end, watch)


def _search(task: _Task, found: _Findings) -> None:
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


def _confirm(task: _Task, found: _Findings) -> None:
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


def _appraise(task: _Task, found: _Findings, draws: int | None, random: np.random.Generator) -> None:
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
    found.is_finished = True


def _result(task: _Task, found: _Findings, draws: int | None, time_limit: float | None) -> Fit:
    best, posed, problem = found.optima[0], found.posed, task.loaded.problem
    nlls = [optimum.likelihood.nll(optimum.local.point) for optimum in found.optima]
    every = estimates(best, posed.derived) | found.intervals
    records = {name: interval.record for name, interval in every.items()}
    series = forecast.series_records(task.data, found.curves)
    faults = []
    if not found.is_finished:
        faults.append(f"the time limit of {number(time_limit)} s ran out")
    if not best.converged:
        faults.append("the search had not settled")
    if found.replayed is None:
        faults.append("no replay confirms its likelihood")
    elif not abs(found.replayed - nlls[0]) <= CONFIRMS:
        faults.append(f"in the replay its log-likelihood differs by {small(abs(found.replayed - nlls[0]))}")
    if unfinished := [name for name, interval in every.items() if not interval.is_complete]:
        faults.append(f"no interval was found for {listed(unfinished)}")

    complete = {name: records[name] for name in records if name not in unfinished}
    warnings = [
        *doubts.of_estimates(complete, [] if unfinished else found.tangles),
        *doubts.of_series(series),
    ]
    if any(other.local.cost < best.local.cost + EDGE**2 / 2 for other in found.optima[1:]):
        warnings.append("Other values fit almost as well, in another valley. The intervals span both.")
    notes = [*problem.notes, *task.data.notes, *posed.notes]
    if beyond := list(posed.derived)[MOST_DERIVED:]:
        notes.append(
            f"Only {MOST_DERIVED} derived values get an interval, which leaves out {listed(beyond)}."
        )
    record, columns = None, {}
    if (drawn := found.sample) is not None:
        poor = drawn.effective < (max(draws, ENOUGH) if draws else ENOUGH / 4)
        record = SampleRecord(
            draws=draws or 0, proposals=drawn.proposals, effective=drawn.effective, poor=poor
        )
        warnings += doubts.of_sample(record, complete, draws is not None)
        pairs = zip(task.unknowns, drawn.values[:draws].T, strict=True)
        columns = {item.name: own for item, own in pairs if draws and len(own) and not item.is_implicit}
    values = {item.name: records[item.name]["value"] for item in task.unknowns if not item.is_implicit}
    replayed = found.replayed
    return Fit(
        "inaccurate" if faults else "fitted",
        f"This is the best fit found, but {', and '.join(faults)}." if faults else FITTED.format(CONFIRMS),
        nlls[0],
        records,
        series,
        replay=None if replayed is None else {"nll": replayed, "difference": abs(replayed - nlls[0])},
        sample=record,
        local_optima=nlls,
        warnings=warnings,
        notes=list(dict.fromkeys(notes)),
        parameters={**posed.loaded.parameters, **values},
        rules=by_group(posed.words, problem.members),
        title=problem.title,
        time=time_axis(problem, {"t": task.data.used.ends.max(keepdims=True)}) | {"infinite": False},
        curves=found.curves,
        draws=columns,
    )
