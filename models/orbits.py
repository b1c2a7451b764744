"""Orbits of the SIR model at a constant transmission rate, which three of the closed forms share.

With z the integral of i over time, s = s0 exp(-beta z) and i = i0 + s0 - s - gamma z. Only the
link between z and time needs numerical work. Nothing here comes from the solver.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import odeint, quad
from scipy.optimize import brentq

Array = NDArray[Any]


def root(function: Any, lower: float, upper: float) -> float:
    """The root between two points, to full precision."""
    return float(brentq(function, lower, upper, xtol=1e-15, rtol=1e-15, maxiter=500))


def peak(s: float, i: float, herd: float) -> float:
    """The highest prevalence from (s, i) on, where herd = gamma / beta."""
    return i if s <= herd else i + s - herd - herd * math.log(s / herd)


def final_susceptible(s: float, i: float, herd: float) -> float:
    """The limit of s. The equation is written in log(s / herd), to keep its digits near the double root."""
    start = math.log(s / herd)
    height = i / herd + math.expm1(start) - start
    return herd * math.exp(root(lambda x: math.expm1(x) - x - height, -2 - height, 0))


def time_to(target: float, s: float, i: float, beta: float, gamma: float) -> float:
    """The time until s falls to a target that it reaches."""
    # z = scale * expm1(y) spreads out the exponential growth from a small seed.
    scale = i / beta

    def slowness(y: float) -> float:
        z = scale * math.expm1(y)
        return (z + scale) / (i - s * math.expm1(-beta * z) - gamma * z)

    end = math.log1p(math.log(s / target) / beta / scale)
    return float(quad(slowness, 0, end, epsabs=0, epsrel=1e-12, limit=200)[0])


def advance(
    s: ArrayLike, i: ArrayLike, beta: ArrayLike, gamma: float, duration: ArrayLike
) -> tuple[Array, Array, Array]:
    """s, i and z after a duration. Arrays are advanced together, by the same steps."""
    arrays = np.broadcast_arrays(s, i, beta, duration)
    s, i, beta, duration = (np.ravel(array).astype(float) for array in arrays)
    count, force, decay = len(s), duration * beta * s, duration * gamma

    def rates(y: Array, _: float) -> Array:
        return np.concatenate([duration * np.exp(y[count:]), force * np.exp(-beta * y[:count]) - decay])

    start = np.concatenate([np.zeros(count), np.log(i)])
    # ml = mu = 0 keeps LSODA from setting aside a dense Jacobian.
    end = odeint(rates, start, [0, 1], rtol=1e-13, atol=1e-14, ml=0, mu=0, mxstep=100_000, tcrit=[1])[-1]
    z, shape = end[:count], arrays[0].shape
    return (s * np.exp(-beta * z)).reshape(shape), np.exp(end[count:]).reshape(shape), z.reshape(shape)
