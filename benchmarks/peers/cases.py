"""The problems as a skilled user would hand them to any of the peers.

Infections are in logarithms, a cap is a bound where it can be, and a window is a phase with a free start.
`op` is the tool's own module of mathematical functions. Nothing here knows a switch time or an arc.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import exp, inf, log, pi
from typing import Any

import numpy as np

from benchmarks.population import population


@dataclass(frozen=True)
class Case:
    initial: Sequence[float]
    rates: Callable[[Any, int, Any, Any, Any], list[Any]]  # of op, phase, t, x, u; the running cost is last
    bounds: tuple[float, float]  # of every control
    guess: Callable[[np.ndarray], float]  # a feedback rule, to be simulated
    edges: Callable[[Any], list[Any]]  # of the phases, given the window's start
    fixed: Sequence[float | None] = (None,)  # per phase: the control's value, if it is not free
    start: tuple[float, float, float] = (0, 0, 0)  # of the window: least, guess, most
    controls: int = 1
    upper: Sequence[float] | None = None  # bounds on the states
    final_upper: Sequence[float] | None = None
    path: Callable[[Any, Any], Any] | None = None  # of op, x; at most 1
    final_cost: Callable[[Any, Any], Any] = lambda op, x: 0
    after: float | None = None  # the control past a cut horizon

    def ceiling(self, final: bool = False) -> np.ndarray:
        return np.array((final and self.final_upper) or self.upper or [inf] * len(self.initial))

    def limits(self, phase: int) -> tuple[float, float]:
        value = self.fixed[phase]
        return self.bounds if value is None else (value, value)


def miclo(alpha: float, beta: float, cap: float, seed: float, horizon: float) -> Case:
    return Case(
        [1 - seed, log(seed)],
        lambda op, k, t, x, b: [-b[0] * x[0] * op.exp(x[1]), b[0] * x[0] - alpha, beta - b[0]],
        (0, beta),
        lambda x: beta - (beta - alpha) * min(exp(x[1]) / cap, 1),
        lambda start: [0, horizon],
        upper=[inf, log(cap)],
        final_upper=[alpha / beta, log(cap)],
    )


def bliman() -> Case:
    """The final size falls as the orbit's invariant rises, so nothing after the window need be solved."""
    return Case(
        [1 - 1000 / 6.7e7, log(1000 / 6.7e7)],
        lambda op, k, t, x, u: [-0.29 * u[0] * x[0] * op.exp(x[1]), 0.29 * u[0] * x[0] - 0.1, 0],
        (0.231, 1),
        lambda x: 0.6,
        lambda start: [0, start, start + 60],
        fixed=(1, None),
        start=(0, 50, 100),
        final_cost=lambda op, x: 100 * (x[0] + op.exp(x[1]) - op.log(x[0]) / 2.9),
    )


def kruse() -> Case:
    def rates(op: Any, k: int, t: Any, x: Any, beta: Any) -> list[Any]:
        i, full = op.exp(x[1]), 18 * 20 * 0.000347
        excess = (i - full + op.sqrt((i - full) ** 2 + 1e-8)) / 2  # the kink, rounded off
        return [-beta[0] * x[0] * i, beta[0] * x[0] - 1 / 18, i / 18 * (0.8 + 4.2 * excess / (0.2 - full))]

    return Case(
        [0.999, log(0.001)],
        rates,
        (0.064, 0.16),
        lambda x: 0.16,
        lambda start: [0, start, start + 100, 360],
        fixed=(0.16, 0.064, 0.16),
        start=(0, log(18 * 20 * 0.347) / (0.16 - 1 / 18), 100),  # when unchecked growth would fill the beds
    )


def magirou() -> Case:
    def rates(op: Any, k: int, t: Any, x: Any, u: Any) -> list[Any]:
        v, growth = op.exp(x[1]), 70 * (1 + 0.8 * op.sin(2 * pi * t)) * (1 - u[0]) * x[0]
        flow = v * (5 + op.exp(200 * (v - 0.05))) + 2 * u[0] ** 2
        return [-growth * v, growth - 20, op.exp(-0.03 * t) * (2 - t if k else 1) * flow]

    def brake(x: np.ndarray) -> float:
        return 0.9 * min(exp(x[1]) / 0.05, 1)

    return Case([0.98, log(0.001)], rates, (0, 1), brake, lambda start: [0, 1, 2], fixed=(None, None))


def gerlagh(horizon: float = 40) -> Case:
    """Past the cut, contacts are at the level that holds prevalence constant."""
    level = 4.3 / 8.96

    def flow(op: Any, x: Any, n: Any) -> Any:
        return 0.2 * (1 - n) ** 3 + 12.8 * op.exp(x[0])

    return Case(
        [log(0.001)],
        lambda op, k, t, x, n: [8.96 * n[0] - 4.3, op.exp(-0.08 * t) * flow(op, x, n[0])],
        (0, 1),
        lambda x: level,
        lambda start: [0, horizon],
        final_cost=lambda op, x: exp(-0.08 * horizon) * flow(op, x, level) / 0.08,
        after=level,
    )


def seir(shift: float = 1e-5) -> Case:
    """I starts at zero, so its logarithm is shifted."""

    def rates(op: Any, k: int, t: Any, x: Any, u: Any) -> list[Any]:
        E, shifted = op.exp(x[1]), op.exp(x[2])
        new = 0.727 * (1 - u[0]) * x[0] * (shifted - shift)
        return [-new, new / E - 0.3, (0.3 * E + 0.303 * shift) / shifted - 0.303, u[0]]

    return Case(
        [0.99999, log(1e-5), log(shift)],
        rates,
        (0, 0.8),
        lambda x: 0.6 * min(exp(x[2]) / 0.02, 1),
        lambda start: [0, 200],
        upper=[inf, inf, log(0.02 + shift)],
    )


def ages(n: int = 16) -> Case:
    share, severity, contacts = (array.tolist() for array in population(n))
    groups = range(n)

    def load(op: Any, x: Any) -> Any:
        return sum(1000 * share[a] * severity[a] * op.exp(x[2 * n + a]) for a in groups)

    def rates(op: Any, k: int, t: Any, x: Any, u: Any) -> list[Any]:
        E, I = [op.exp(x[n + a]) for a in groups], [op.exp(x[2 * n + a]) for a in groups]
        new = [0.4 * (1 - u[a]) * x[a] * sum(contacts[a][b] * I[b] for b in groups) for a in groups]
        return [
            *(-new[a] for a in groups),
            *(new[a] / E[a] - 0.25 for a in groups),
            *(0.25 * E[a] / I[a] - 0.2 for a in groups),
            sum(share[a] * u[a] ** 2 for a in groups) + 0.02 * load(op, x),
        ]

    return Case(
        [0.998] * n + [log(0.001)] * (2 * n),
        rates,
        (0, 0.8),
        lambda x: 0.5 * min(load(math, x), 1),
        lambda start: [0, 150],
        controls=n,
        path=load,
    )


def toy() -> Case:
    """Solved before the clock starts, so that late imports are not timed."""
    return Case(
        [1], lambda op, k, t, x, u: [-u[0] * x[0], x[0] + u[0] ** 2], (0, 1), lambda x: 0, lambda s: [0, 1]
    )


CASES: dict[str, Callable[[], Case]] = {
    "miclo": lambda: miclo(0.3, 1, 0.2, 0.01, horizon=30),
    "miclo-days": lambda: miclo(1 / 18, 0.16, 0.02, 1e-6, horizon=900),
    **{build.__name__: build for build in (bliman, kruse, magirou, gerlagh, seir, ages, toy)},
}
