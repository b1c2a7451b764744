"""A sample from the posterior, by adaptive importance sampling from a Student t distribution."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from epiopt.problem.definition import Array
from epiopt.studies.fit.likelihood import Likelihood

FREEDOM = 5  # tails heavier than the posterior's keep the weights even
ROUND = 1000  # proposals, for each 10 unknowns
ADAPTATIONS = 8
EFFICIENT = 0.3  # the effective share of the proposals at which adapting ends
MOST_PROPOSALS = 60_000


@dataclass(frozen=True, eq=False)
class Sample:
    values: Array  # [draw, unknown], all of the same weight
    effective: float  # the number of independent draws that the weighted proposals are worth
    proposals: int


def sample(
    likelihood: Likelihood,
    centre: Array,
    covariance: Array,
    count: int,
    wanted: float,
    tries: int,
    random: np.random.Generator,
) -> Sample:
    """`count` draws, from proposals that are worth `wanted` independent ones if that can be had."""
    for _ in range(tries):
        points, logs, covariance = _weighted(likelihood, centre, covariance, wanted, random)
        if not 0 < _effective(logs) < wanted / 5:
            break
        # A few heavy weights show where the proposal was too thin.
        centre, covariance = _adapted(points, logs, covariance)
    if not np.isfinite(logs).any():
        return Sample(np.empty((0, len(centre))), 0.0, len(logs))
    # Systematic resampling repeats a proposal only if its weight demands it.
    chosen = np.searchsorted(np.cumsum(softmax(logs))[:-1], (np.arange(count) + random.random()) / count)
    return Sample(likelihood.chart.values(points[random.permutation(chosen)]), _effective(logs), len(logs))


def _weighted(
    likelihood: Likelihood, centre: Array, covariance: Array, wanted: float, random: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Points, the logarithms of their weights, and the covariance that they were proposed with."""
    size = ROUND * -(-len(centre) // 10)
    for attempt in range(ADAPTATIONS):
        points, logs = _proposed(likelihood, centre, covariance, size, random)
        if _effective(logs) >= EFFICIENT * size or attempt == ADAPTATIONS - 1 or not np.isfinite(logs).any():
            break
        centre, covariance = _adapted(points, logs, covariance)
    for proposals in range(size, MOST_PROPOSALS + size, size):
        is_hopeless = _effective(logs) * MOST_PROPOSALS < 0.05 * wanted * proposals
        if _effective(logs) >= wanted or is_hopeless or proposals >= min(MOST_PROPOSALS, 20 * wanted):
            break
        more = _proposed(likelihood, centre, covariance, size, random)
        points, logs = np.vstack([points, more[0]]), np.append(logs, more[1])
    return points, logs, covariance


def _effective(logs: Array) -> float:
    return float(1 / np.sum(softmax(logs) ** 2)) if np.isfinite(logs).any() else 0.0


def _proposed(
    likelihood: Likelihood, centre: Array, covariance: Array, size: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """Points within the ranges, and the logarithms of their weights, up to a constant."""
    chart, count = likelihood.chart, 10 * size
    units = random.standard_normal((count, len(centre))) / np.sqrt(
        random.chisquare(FREEDOM, (count, 1)) / FREEDOM
    )
    sizes, directions = np.linalg.eigh(covariance)
    points = centre + units @ (directions * np.sqrt(np.maximum(sizes, 1e-24))).T
    inside = np.flatnonzero(((points >= chart.box[0]) & (points <= chart.box[1])).all(axis=1))[:size]
    points, units = points[inside], units[inside]
    if not len(points):
        return points, np.zeros(0)
    proposal = -(FREEDOM + len(centre)) / 2 * np.log1p(np.sum(units**2, axis=1) / FREEDOM)
    # Without a prior, a positive parameter is even in its logarithm, and any other in itself.
    in_values = ~chart.in_logs | np.array([item.prior is not None for item in chart.unknowns])
    return points, np.log(chart.stretch(points)) @ in_values - likelihood.costs(points) - proposal


def _adapted(points: Array, logs: Array, covariance: Array) -> tuple[Array, Array]:
    """The weighted moments. Weights are flattened until enough points count for those to be steady."""
    while _effective(logs) < min(10 * points.shape[1] + 40, np.isfinite(logs).sum() / 3):
        logs = 0.8 * logs
    weights = softmax(logs)
    centre = weights @ points
    trust = _effective(logs) / (_effective(logs) + points.shape[1])
    return centre, trust * ((points - centre).T * weights) @ (points - centre) + (1 - trust) * covariance / 4
