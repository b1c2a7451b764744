"""The cost that a fit minimises: the negative logarithm of the likelihood and the priors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epiopt.problem.definition import Array
from epiopt.studies.fit.data import Data
from epiopt.studies.fit.noise import NOISES, Noise, Slopes
from epiopt.studies.fit.predict import Expected, Predictor
from epiopt.studies.fit.unknowns import Chart

NUDGE = 1e-7  # of a coordinate, for its derivatives
PRIOR_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Local:
    """The cost near a point, in a chart's coordinates."""

    point: Array
    cost: float  # infinite where the data are impossible, or the model cannot be integrated
    gradient: Array
    information: Array  # Fisher's, which stands in for the Hessian


@dataclass(frozen=True, eq=False)
class Likelihood:
    data: Data
    predictor: Predictor
    chart: Chart
    accuracy: float | None  # of the simulator's steps; None to use the replay instead
    # Least squares on levelled data, each series with its own scatter. It is finite for any run, and free of
    # the optima in which wide noise explains everything.
    is_rough: bool = False
    has_priors: bool = True

    @cached_property
    def _series(self) -> list[tuple[Noise, Array, Array]]:
        """The noise, the rows and the values of each observation that has any."""
        rows = self.data.used
        own = (np.flatnonzero(rows.series == k) for k in range(len(self.data.observations)))
        pairs = zip(self.data.observations, own, strict=True)
        return [(NOISES[item.noise], which, rows.values[which]) for item, which in pairs if len(which)]

    def expected(self, points: Array) -> Expected:
        values = self.chart.values(points)
        with np.errstate(all="ignore"):
            if self.accuracy is None:
                return self.predictor.replayed(values)
            return self.predictor.stepped(values, self.accuracy)

    def terms(self, means: Array, spreads: Array) -> Array:
        """[member, row]: the negative log-likelihood."""
        terms = np.empty(means.shape)
        with np.errstate(all="ignore"):
            for noise, rows, values in self._series:
                if self.is_rough:
                    misfits, _, variance = _misfits(noise, values, means[:, rows])
                    terms[:, rows] = (np.log(variance) + misfits**2 / variance) / 2
                else:
                    terms[:, rows] = noise.nll(values, means[:, rows], spreads[:, rows])
        return np.where(np.isfinite(terms), terms, np.inf)

    def costs(self, points: Array) -> Array:
        return self.terms(*self.expected(points)).sum(axis=1) + self._priors(points).sum(axis=1)

    def nll(self, point: Array) -> float:
        return float(self.terms(*self.expected(point[None])).sum())

    def near(self, point: Array) -> Local:
        """The derivatives are differences within one batch, whose members take the same steps."""
        nudges = np.where(point + NUDGE <= self.chart.box[1], NUDGE, -NUDGE)
        points = np.vstack([point, point + np.diag(nudges)])
        means, spreads = self.expected(points)
        if np.isnan(means[0]).all() and self.accuracy is not None and not self.is_rough:
            return replace(self, accuracy=None).near(point)  # it may be stiff just here
        cost = float(self.terms(means[:1], spreads[:1]).sum())
        gradient, information = np.zeros(len(point)), np.zeros((len(point), len(point)))
        with np.errstate(all="ignore"):
            changes = [(table[1:] - table[0]) / nudges[:, None] for table in (means, spreads)]
            for rows, slopes in self._slopes(means[0], spreads[0]):
                for change, slope, weight in zip(changes, slopes[:2], slopes[2:], strict=True):
                    gradient += change[:, rows] @ slope
                    information += (change[:, rows] * weight) @ change[:, rows].T
            prior, slope, bend = self._prior_near(point)
        cost, gradient, information = cost + prior, gradient + slope, information + np.diag(bend)
        is_usable = np.isfinite(cost) and np.isfinite(gradient).all() and np.isfinite(information).all()
        return Local(point, cost if is_usable else np.inf, gradient, information)

    def _slopes(self, means: Array, spreads: Array) -> Iterator[tuple[Array, Slopes]]:
        for noise, rows, values in self._series:
            if self.is_rough:
                misfits, slope, variance = _misfits(noise, values, means[rows])
                yield rows, Slopes(misfits * slope / variance, 0 * values, slope**2 / variance, 0 * values)
            else:
                yield rows, noise.slopes(values, means[rows], spreads[rows])

    def _priors(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.chart.prior_costs(points) if self.has_priors else np.zeros(points.shape)

    def _prior_near(self, point: Array) -> tuple[float, Array, Array]:
        """The priors' cost, with its slope and its bend in each coordinate."""
        if not any(item.prior for item in self.chart.unknowns):
            return 0.0, np.zeros(len(point)), np.zeros(len(point))
        lower, upper = self.chart.box
        step = np.minimum(PRIOR_NUDGE, (upper - lower) / 2)
        middle = np.clip(point, lower + step, upper - step)
        own, before, here, after = self._priors(np.array([point, middle - step, middle, middle + step]))
        bend = (before - 2 * here + after) / step**2
        return own.sum(), (after - before) / (2 * step) + bend * (point - middle), np.maximum(bend, 0)


def _misfits(noise: Noise, values: Array, means: Array) -> tuple[Array, Array, Array]:
    """On the noise's level scale: the misfits, their slopes in the means, and their mean square."""
    least = np.abs(values).min(where=values != 0, initial=1.0)
    wanted, (found, slope) = noise.levelled(values, least)[0], noise.levelled(means, least)
    # Without a floor, a series with few rows could be fitted exactly, at any cost to the others.
    floor = 1e-6 * (np.mean(wanted**2) or 1.0)
    return found - wanted, slope, np.mean((found - wanted) ** 2, axis=-1, keepdims=True) + floor
