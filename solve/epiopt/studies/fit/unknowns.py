"""The parameters to estimate, their priors, and the coordinates in which a search moves them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaln, gammaln, xlog1py, xlogy

from epiopt.modelling.marks import Prior
from epiopt.problem.definition import Array
from epiopt.studies.fit.noise import Lognormal, Normal

FARTHEST = 60.0  # a coordinate's limit where a range is open: a factor of 1e26
DECADES = 4  # round the first guess, over which a side without a limit is screened


@dataclass(frozen=True)
class Unknown:
    name: str
    guess: float
    lower: float
    upper: float
    prior: Prior | None = None
    is_implicit: bool = False  # an sd or a size that no parameter stands for


def prior_cost(prior: Prior, values: Array) -> Array:
    """The negative logarithm of its density."""
    match prior:
        case "normal", (mean, sd):
            return Normal().nll(values, np.array(mean), np.array(sd))
        case "lognormal", (meanlog, sdlog):
            return Lognormal().nll(values, np.exp(meanlog), np.array(sdlog))
        case "beta", (a, b):
            return betaln(a, b) - xlogy(a - 1, values) - xlog1py(b - 1, -values)
    shape, rate = prior.arguments if prior.family == "gamma" else (1.0, *prior.arguments)
    return gammaln(shape) - shape * np.log(rate) - xlogy(shape - 1, values) + rate * values


def _inside_support(item: Unknown) -> tuple[float, float]:
    """A prior's density may be zero or infinite at the ends of its range."""
    if item.prior is None or item.prior.family in ("normal", "exponential"):
        return item.lower, item.upper
    least = 1e-12 * min(abs(item.guess) or 1.0, item.upper)
    return max(item.lower, least), min(item.upper, 1 - 1e-12 if item.prior.family == "beta" else np.inf)


@dataclass(frozen=True, eq=False)
class Chart:
    """A positive parameter's coordinate is its logarithm. Any other's is asinh(value / scale)."""

    unknowns: Sequence[Unknown]
    scales: Array

    @classmethod
    def around(cls, unknowns: Sequence[Unknown], values: Array, errors: Array | float = 0.0) -> "Chart":
        """Like the logarithm near these values, but straight where their `errors` reach zero."""
        sizes = [abs(item.guess) or min(1.0, item.upper - item.lower) for item in unknowns]
        scales = np.fmax(0.03 * np.abs(values), np.minimum(errors, np.fmax(sizes, np.abs(values))))
        return cls(unknowns, np.where(scales > 0, scales, 0.03 * np.array(sizes)))

    @cached_property
    def limits(self) -> Array:
        """The least and the greatest values."""
        return np.array([_inside_support(item) for item in self.unknowns]).T

    @cached_property
    def in_logs(self) -> Array:
        return self.limits[0] > 0

    @cached_property
    def box(self) -> Array:
        """The least and the greatest coordinates."""
        box = self.coordinates(self.limits)
        return np.where(np.isfinite(box), box, np.sign(box) * FARTHEST)

    def coordinates(self, values: Array) -> Array:
        values = np.clip(values, *self.limits)
        return np.where(
            self.in_logs, np.log(np.where(self.in_logs, values, 1)), np.arcsinh(values / self.scales)
        )

    def values(self, coordinates: Array) -> Array:
        found = np.where(self.in_logs, np.exp(coordinates), self.scales * np.sinh(coordinates))
        on_limit = (coordinates == self.box[0]) | (coordinates == self.box[1])
        limit = np.where(coordinates == self.box[0], *self.limits)
        return np.where(on_limit & np.isfinite(limit), limit, np.clip(found, *self.limits))

    def stretch(self, coordinates: Array) -> Array:
        """d value / d coordinate."""
        return np.where(self.in_logs, np.exp(coordinates), self.scales * np.cosh(coordinates))

    def prior_costs(self, coordinates: Array) -> Array:
        """Of each unknown, along the last axis."""
        values, costs = self.values(coordinates), np.zeros(coordinates.shape)
        for k, item in enumerate(self.unknowns):
            if item.prior is not None:
                costs[..., k] = prior_cost(item.prior, values[..., k])
        return costs


def scattered(unknowns: Sequence[Unknown], count: int, random: np.random.Generator) -> Array:
    """[point, unknown]: a Latin hypercube over the ranges, by orders of magnitude where they span several."""
    shares = (random.permuted(np.tile(np.arange(count), (len(unknowns), 1)), axis=1) + 0.5) / count
    return np.column_stack([_over_range(item, own) for item, own in zip(unknowns, shares, strict=True)])


def _over_range(item: Unknown, shares: Array) -> Array:
    size = abs(item.guess) or 1.0
    lower = item.lower if np.isfinite(item.lower) else 0.0 if item.guess > 0 else -size * 10**DECADES
    upper = item.upper if np.isfinite(item.upper) else max(size, lower) * 10**DECADES
    if lower > 0:
        return lower * (upper / lower) ** shares
    # From zero there are endless orders of magnitude. Half the points take the top few, and half are even.
    scale = min(size, upper - lower) / 10 ** (DECADES + 1)
    ends = np.arcsinh(np.array([lower, upper]) / scale)
    by_magnitude = scale * np.sinh(ends[0] + (ends[1] - ends[0]) * (2 * shares % 1))
    if not np.isfinite([item.lower, item.upper]).all():
        return np.where(shares < 0.5, by_magnitude, np.copysign(size, item.guess) * 10 ** (4 * shares - 3))
    return np.where(shares < 0.5, by_magnitude, lower + (upper - lower) * (2 * shares - 1))
