"""The estimates as records: each with its interval, and whether the data identify it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import casadi as ca
import numpy as np

from epiopt.evidence.fit import EstimateRecord
from epiopt.problem.compiled import Compiled
from epiopt.problem.definition import Array
from epiopt.problem.names import SIDES
from epiopt.problem.settings import Watch
from epiopt.problem.text import number
from epiopt.studies.fit.curvature import flat_directions
from epiopt.studies.fit.profile import NoEnd, Profiles, Quantity
from epiopt.studies.fit.search import Optimum

MOST_DERIVED = 40


@dataclass(frozen=True, eq=False)
class Interval:
    name: str
    record: EstimateRecord
    is_complete: bool = False  # whether each end was found, or shown to be open


class _Formula:
    """A derived value, with its gradient in a chart."""

    def __init__(self, optimum: Optimum, formula: ca.SX) -> None:
        self._chart, self._model = optimum.likelihood.chart, optimum.likelihood.predictor.model
        gradient = ca.gradient(formula, self._model.problem.symbols("parameters")[self._model.varied])
        self._function = Compiled(
            self._model.problem.function("derived", ["parameters"], [formula, gradient])
        )

    def __call__(self, point: Array) -> tuple[float, Array]:
        value, gradient = self._function(self._model.parameters(self._chart.values(point[None]))[0])
        return float(value[0]), gradient * self._chart.stretch(point)

    def coordinate(self, scale: float, point: Array) -> tuple[float, Array]:
        value, gradient = self(point)
        return float(np.arcsinh(value / scale)), gradient / np.hypot(value, scale)


def estimates(optimum: Optimum, derived: Mapping[str, ca.SX]) -> dict[str, Interval]:
    """Without their intervals."""
    point, chart, found = optimum.local.point, optimum.likelihood.chart, {}
    for k, item in enumerate(chart.unknowns):
        prior = item.prior and f"{item.prior.family}({', '.join(map(number, item.prior.arguments))})"
        side = next(
            (side for side, limit in zip(SIDES, chart.box[:, k], strict=True) if point[k] == limit), None
        )
        found[item.name] = Interval(
            item.name, _record(optimum.values[k], False) | {"on_bound": side, "prior": prior}
        )
    for name, formula in list(derived.items())[:MOST_DERIVED]:
        found[name] = Interval(name, _record(_Formula(optimum, formula)(point)[0], True))
    return found


def _record(value: float, derived: bool) -> EstimateRecord:
    return EstimateRecord(
        value=float(value),
        low=None,
        high=None,
        identifiable=False,
        derived=derived,
        on_bound=None,
        prior=None,
    )


def intervals(
    optimum: Optimum, hessian: Array, rivals: Sequence[Optimum], derived: Mapping[str, ca.SX], watch: Watch
) -> Iterator[Interval]:
    """Raises BetterFit if a profile passes below the optimum."""
    point, chart, profiles = optimum.local.point, optimum.likelihood.chart, Profiles(optimum, hessian, rivals)
    directions, units = flat_directions(optimum)
    for k, (name, bare) in enumerate(estimates(optimum, derived).items()):
        watch.say(f"finding the interval of {name}")
        quantity: Quantity
        if bare.record["derived"]:
            formula = _Formula(optimum, derived[name])
            gradient = formula(point)[1]
            scale = float(np.sqrt(gradient @ profiles.covariance @ gradient)) or 1.0
            quantity, value_of = partial(formula.coordinate, scale), partial(_unbent, scale)
        else:
            gradient = np.eye(len(point))[k]
            quantity, value_of = partial(_coordinate, gradient), partial(_value, optimum, k)
        ends: list[float | None] = []
        with suppress(NoEnd):
            for side in (-1, 1):
                is_blocked = k < len(point) and point[k] == chart.box[max(side, 0), k]
                end = None if is_blocked else profiles.end(quantity, side)
                ends.append(None if end is None else value_of(end))
        low, high = [*ends, None, None][:2]
        is_flat = np.linalg.norm(directions @ (gradient / units)) > 1e-3 * np.linalg.norm(gradient / units)
        identifiable = not is_flat and low is not None and high is not None
        yield Interval(
            name, bare.record | {"low": low, "high": high, "identifiable": identifiable}, len(ends) == 2
        )


def _coordinate(unit: Array, point: Array) -> tuple[float, Array]:
    return float(unit @ point), unit


def _value(optimum: Optimum, place: int, coordinate: float) -> float:
    return float(optimum.likelihood.chart.values(np.full(len(optimum.values), coordinate))[place])


def _unbent(scale: float, coordinate: float) -> float:
    return float(scale * np.sinh(coordinate))
