"""Find the best fit from no good guess: screen the ranges, then descend from the best points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epiopt.problem.definition import Array
from epiopt.studies.fit.descent import RIDGE, descend
from epiopt.studies.fit.likelihood import Likelihood, Local
from epiopt.studies.fit.unknowns import Chart, scattered

SCREENED = 256
FACTORS = 10.0 ** np.delete(np.arange(-9, 5), 9)
STARTS = (6, 24)  # the least, and the most
AGREEING = 3  # starts that must reach the best fit, before the search ends early
ROUGH_ACCURACY = 1e-5
SAME = 0.01  # the difference in cost within which two optima are one
SETTLED = 1e-8  # the saving that is not worth another step


@dataclass(frozen=True, eq=False)
class Optimum:
    likelihood: Likelihood  # whose chart suits it
    local: Local
    converged: bool

    @property
    def values(self) -> Array:
        return self.likelihood.chart.values(self.local.point)


def optima(likelihood: Likelihood) -> Iterator[Optimum]:
    """One for each start that leads anywhere. The first start is the user's guess."""
    rough = replace(likelihood, is_rough=True, accuracy=likelihood.accuracy and ROUGH_ACCURACY)
    found: list[tuple[float, Optimum]] = []  # each with the rough cost that led to it
    for tried, start in enumerate(_starts(rough), 1):
        reached = _descended(_suited(rough, start), start, 0.0, 1e-3, 60)
        if np.isfinite(cost := reached.local.cost):
            known = next((other for before, other in found if abs(before - cost) < SAME), None)
            own = _suited(likelihood, reached.values)
            optimum = known or polished(own, _with_best_noise(own, reached.values))
            if np.isfinite(optimum.local.cost):
                found.append((cost, optimum))
                yield optimum
        costs = np.array([optimum.local.cost for _, optimum in found])
        if tried >= STARTS[0] and np.sum(costs < costs.min(initial=np.inf) + SAME) >= AGREEING:
            return


def polished(likelihood: Likelihood, values: Array) -> Optimum:
    """The nearest optimum. The first descent shows which chart suits the second."""
    first = _descended(likelihood, values, 0.0, 1e-4, 200)
    if not np.isfinite(first.local.cost):
        return first
    stretch = first.likelihood.chart.stretch(first.local.point)
    errors = stretch / np.sqrt(np.diag(first.local.information) + 1e-12 * RIDGE)
    return _descended(likelihood, first.values, errors, SETTLED, 300)


def distinct(found: Sequence[Optimum]) -> list[Optimum]:
    """The best first."""
    kept: list[Optimum] = []
    for optimum in sorted(found, key=lambda item: item.local.cost):
        if not kept or optimum.local.cost > kept[-1].local.cost + SAME:
            kept.append(optimum)
    return kept


def _suited(likelihood: Likelihood, values: Array) -> Likelihood:
    """By the replay, if the model is too stiff for the simulator at these values."""
    is_lost = np.isnan(likelihood.expected(likelihood.chart.coordinates(values)[None])[0]).all()
    return replace(likelihood, accuracy=None) if is_lost else likelihood


def _descended(
    likelihood: Likelihood, values: Array, errors: Array | float, tolerance: float, most: int
) -> Optimum:
    chart = Chart.around(likelihood.chart.unknowns, values, errors)
    own = replace(likelihood, chart=chart)
    return Optimum(own, *descend(own.near, own.near(chart.coordinates(values)), chart.box, tolerance, most))


def _starts(rough: Likelihood) -> Iterator[Array]:
    """The points are always the same, so that no estimate depends on a seed."""
    chart = rough.chart
    yield (guess := np.array([item.guess for item in chart.unknowns]))
    points = scattered(chart.unknowns, SCREENED, np.random.default_rng(0))
    # Guesses in the wrong unit of time are all off by one factor, which scattered points seldom hit.
    if (is_open := ~np.isfinite(chart.limits).all(axis=0)).any():
        points = np.vstack([points, np.clip(guess * FACTORS[:, None] ** is_open, *chart.limits)])
    # A batch takes the steps of its stiffest member, so these are small.
    batches = np.array_split(chart.coordinates(points), len(points) // 8)
    costs = np.concatenate(list(map(rough.costs, batches)))
    if rough.accuracy is not None and np.isfinite(costs).sum() < STARTS[0]:
        costs = np.concatenate(list(map(replace(rough, accuracy=None).costs, batches)))
    yield from (points[k] for k in np.argsort(costs)[: STARTS[1] - 1] if np.isfinite(costs[k]))


def _with_best_noise(likelihood: Likelihood, values: Array) -> Array:
    """Least squares leave an sd or a size where it was. Try each over its range."""
    chart, values = likelihood.chart, values.copy()
    trials = scattered(chart.unknowns, 24, np.random.default_rng(0))
    for k in np.flatnonzero(likelihood.predictor.model.only_spread):
        points = np.tile(values, (len(trials) + 1, 1))
        points[1:, k] = trials[:, k]
        values = points[likelihood.costs(chart.coordinates(points)).argmin()]
    return values
