"""Profile intervals: how far a quantity can move before the best fit with it is worse by 1.92.

A spring pulls the quantity towards a trial value. Wherever the fit comes to rest is a point of the profile,
and the spring's force is the profile's slope there. So a derived value needs no more than a parameter.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from epiopt.problem.definition import Array
from epiopt.studies.fit.descent import descend
from epiopt.studies.fit.likelihood import Local
from epiopt.studies.fit.search import Optimum

EDGE = 1.959963984540054  # the root of twice the rise in cost, at the ends of a 95% interval
CLOSE = 0.01  # to that, from where Newton's step is exact to four digits
LEVEL = 0.02  # a height too small to tell a slope from
STIFFNESS = 50.0  # of the spring, beside that of the profile
STRIDE, FARTHEST = 2.0, 25.0  # in the quantity's coordinate: the longest step, and where the search ends
MOST_TRIALS = 40
BETTER = 1e-3  # a saving that shows that the optimum was none
Quantity = Callable[[Array], tuple[float, Array]]  # from a point to a coordinate and its gradient


class BetterFit(Exception):
    def __init__(self, values: Array) -> None:
        self.values = values


class NoEnd(Exception):
    """The search neither found the end of an interval, nor showed that it has none."""


@dataclass(frozen=True, eq=False)
class _Rest:
    """A point of the profile."""

    point: Array
    distance: float  # from the optimum, outwards
    height: float  # the root of twice the rise in cost, which is straight where the cost is quadratic
    slope: float  # of that


class Profiles:
    def __init__(self, optimum: Optimum, hessian: Array, rivals: Sequence[Optimum]) -> None:
        """`rivals` are other optima. Those that fit about as well lie inside the intervals."""
        self._optimum, self._chart = optimum, optimum.likelihood.chart
        self.covariance = np.linalg.inv(hessian)
        self._correction = hessian - optimum.local.information
        rises = (
            (self._chart.coordinates(item.values), item.local.cost - optimum.local.cost) for item in rivals
        )
        self._inside = [(optimum.local.point, 0.0), *(pair for pair in rises if pair[1] < EDGE**2 / 2)]

    def end(self, quantity: Quantity, side: float) -> float | None:
        """The quantity's coordinate at one end, or None if the data leave that side open."""
        centre, gradient = quantity(self._optimum.local.point)
        outwards = partial(_outwards, quantity, centre, side)
        point, rise = max(self._inside, key=lambda pair: outwards(pair[0])[0])
        inner = last = _Rest(point, outwards(point)[0], np.sqrt(2 * max(rise, 0)), 0.0)
        outer: _Rest | None = None
        variance = max(float(gradient @ self.covariance @ gradient), 1e-24)
        heading = side * self.covariance @ gradient / variance
        wanted = inner.distance + min(EDGE * np.sqrt(variance), STRIDE / 2)
        slope, stuck = EDGE / wanted, 0
        for _ in range(MOST_TRIALS):
            rest = self._rest(outwards, wanted, slope, last, heading)
            if (
                abs(rest.height - EDGE) < CLOSE
                and abs(EDGE - rest.height) < 0.05 * rest.slope * rest.distance
            ):
                return centre + side * (rest.distance + (EDGE - rest.height) / rest.slope)
            if rest.height < EDGE:
                # A steep wall holds the spring too, but yields to the stiffer one that follows.
                stuck = stuck + 1 if rest.distance - inner.distance < 1e-3 * (wanted - inner.distance) else 0
                if outer is None and (stuck > 1 or rest.distance > FARTHEST):
                    return None
                inner = rest
            else:
                outer = rest
            if np.isfinite(rest.height) and abs(rest.distance - last.distance) > 1e-6 * wanted:
                heading, last = (rest.point - last.point) / (rest.distance - last.distance), rest
            newton = rest.distance + (EDGE - rest.height) / rest.slope if rest.slope > 0 else np.inf
            if outer is None:
                wanted = min(newton, max(4 * inner.distance, 2 * wanted), inner.distance + STRIDE)
            elif outer.distance - inner.distance < 1e-3 * outer.distance:  # the profile jumps
                return centre + side * outer.distance
            else:
                wanted = newton if inner.distance < newton < outer.distance else _middle(inner, outer)
            slope = rest.slope if wanted == newton else outer.slope if outer else 0.0
        raise NoEnd

    def _rest(self, outwards: Quantity, wanted: float, slope: float, last: _Rest, heading: Array) -> _Rest:
        """Near the wanted distance, where the profile is thought to have this slope."""
        likelihood, box = self._optimum.likelihood, self._chart.box
        stiffness = STIFFNESS * max(slope, EDGE / wanted) ** 2
        anchor = wanted + EDGE * slope / stiffness  # allowing for the stretch at the end of the interval

        def pulled(point: Array) -> Local:
            local, (distance, gradient) = likelihood.near(point), outwards(point)
            cost = local.cost + stiffness * (distance - anchor) ** 2 / 2
            return replace(
                local,
                cost=cost if np.isfinite([cost, *gradient]).all() else np.inf,
                gradient=local.gradient + stiffness * (distance - anchor) * gradient,
                information=local.information + stiffness * np.outer(gradient, gradient),
            )

        ahead = heading * (wanted - last.distance)
        start = pulled(np.clip(last.point + ahead / max(np.abs(ahead).max() / STRIDE, 1), *box))
        if start.cost > self._optimum.local.cost + 5 * EDGE**2:
            start = min(start, pulled(last.point), key=lambda local: local.cost)
        found, _ = descend(pulled, start, box, 1e-5, 100, self._correction)
        distance = outwards(found.point)[0]
        force = stiffness * (anchor - distance)
        rise = found.cost - force * (anchor - distance) / 2 - self._optimum.local.cost
        if rise < -BETTER:
            raise BetterFit(self._chart.values(found.point))
        height = np.sqrt(2 * max(rise, 0))
        return _Rest(found.point, distance, height, force / height if LEVEL < height < np.inf else 0.0)


def _outwards(quantity: Quantity, centre: float, side: float, point: Array) -> tuple[float, Array]:
    value, gradient = quantity(point)
    return side * (value - centre), side * gradient


def _middle(inner: _Rest, outer: _Rest) -> float:
    return (inner.distance + outer.distance) / 2
