"""Integrate a generated model with SciPy, on equations that do not pass through epiopt."""

import math
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar


def _peak(gauge, path, known):
    """The highest value of a function of the states on one piece, if that may exceed the known one."""
    times = np.interp(np.arange(0, len(path.t) - 0.99, 1 / 32), np.arange(len(path.t)), path.t)
    seen = gauge(*path.sol(times)[:-2])
    top = int(seen.argmax())
    if 0 < top < len(times) - 1 and seen[top] > 0.99 * known:
        around = times[[top - 1, top + 1]]
        return max(seen[top], known, -minimize_scalar(lambda t: -gauge(*path.sol(t)[:-2]), bounds=around).fun)
    return max(seen[top], known)


def run(m, edges, control, watch=(), rtol=1e-11):
    """Integrate piece by piece. `control(k, t)` gives the controls in piece k."""
    names, scope = list(m.states), m.values | {"cos": math.cos, "pi": math.pi}
    rates = dict.fromkeys(names, "0")
    for arrow, amount in m.flows.items():
        for name, sign in zip(map(str.strip, arrow.split("->")), "-+", strict=True):
            if name:
                rates[name] += f" {sign} ({amount})"
    body = ", ".join([*rates.values(), m.running or "0", m.effort or "0"]).replace("^", "**")
    slope = eval(f"lambda t, {', '.join([*names, *m.controls])}: [{body}]", scope)
    gauges = {e: eval(f"lambda {', '.join(names)}: {e}", scope) for e in (*watch, m.final or "0")}
    y, peaks = [v * m.people for v in m.states.values()] + [0, 0], dict.fromkeys(watch, -math.inf)
    atol = [1e-100 if name in ("I", "J") else 1e-22 * m.people for name in names] + [1e-16, 1e-16]

    def derivative(k, t, y):
        return slope(t, *y[:-2].tolist(), **control(k, t))

    for k, span in enumerate(pairwise(edges)):
        if span[1] > span[0]:
            path = solve_ivp(
                partial(derivative, k), span, y, "DOP853", rtol=rtol, atol=atol, dense_output=bool(watch)
            )
            assert path.success, path.message
            y, peaks = path.y[:, -1], {e: float(_peak(gauges[e], path, peaks[e])) for e in peaks}
    cost = y[-2] + gauges[m.final or "0"](*y[:-2]) + peaks.get(m.peak, 0)
    return {"objective": m.scale * float(cost), "spent": float(y[-1]), "peaks": peaks}
