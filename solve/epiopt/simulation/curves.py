"""Controls as piecewise polynomials of time: from the rows of a table, and into one Policy."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.interpolate import BPoly

from epiopt.problem.definition import Array
from epiopt.problem.policy import Policy, bernstein, distinct

JUMP = 5e-11  # rows closer than this share of the table's span stand on the two sides of a jump
ROUNDING = 1e-7  # by this share of the span, a time in a table may miss the one that is meant
DEGREES = (0, 1, 3, 5, 8)  # that a piece of a replay is tried with


def steps(edges: Array, levels: Array) -> BPoly:
    return BPoly(np.asarray(levels, dtype=float)[None], edges)


def through(times: Array, values: Array, interpolate: str) -> BPoly:
    """The curve through rows in order of time. It keeps the last value after the last row."""
    span = max(times[-1] - times[0], 1e-6 * abs(times[-1])) or 1.0
    times, values = np.append(times, times[-1] + span), np.append(values, values[-1])
    wide = np.diff(times) > JUMP * span
    starts, left = times[:-1][wide], values[:-1][wide]
    right = left if interpolate == "step" else values[1:][wide]
    # Each piece costs the integrator a restart, so level stretches are joined.
    news = np.concatenate(
        [[True], (left[1:] != right[1:]) | (left[1:] != left[:-1]) | (left[:-1] != right[:-1])]
    )
    return BPoly(np.array([left[news], right[news]]), np.append(starts[news], times[-1]))


def fitted(times: Array, values: Array) -> BPoly:
    """Few polynomials that pass through a replay's rows to within rounding, and jump where those do."""
    stops = np.flatnonzero(np.diff(times) <= JUMP * (times[-1] - times[0])) + 1
    pending = [(a, b - 1) for a, b in pairwise([0, *stops, len(times)]) if b - a > 1][::-1]
    tolerance, whole = 1e-10 * np.abs(values).max(), None
    while pending:
        first, last = pending.pop()
        positions = (times[first : last + 1] - times[first]) / (times[last] - times[first])
        # With fewer rows than twice its degree, a polynomial could swing between them.
        for degree in (degree for degree in DEGREES if degree <= max((last - first) // 2, 1)):
            basis, own = bernstein(degree, positions), values[first : last + 1]
            coefficients = own[0] + np.linalg.lstsq(basis, own - own[0], rcond=None)[0]
            if last == first + 1 and degree == 1 or np.abs(basis @ coefficients - own).max() <= tolerance:
                if whole is None:
                    whole = BPoly(coefficients[:, None], times[[0, last]])
                else:
                    whole.extend(coefficients[:, None], times[[last]])
                break
        else:
            pending += [((first + last) // 2, last), (first, (first + last) // 2)]
    return whole


def saved_curve(policy: Policy, times: Array, values: Array) -> BPoly | None:
    """The polynomials of a solve that these rows were taken from, if they were."""
    edges, span = policy.edges, times[-1] - times[0]
    nearest = np.clip(np.searchsorted(edges, times), 1, len(edges) - 1)
    inside = np.minimum(edges[nearest] - times, times - edges[nearest - 1]) > JUMP * span
    if not inside.any() or np.any(np.diff(edges) <= 0):
        return None
    candidates = policy.curves
    for curve in list(candidates):  # a control with a limited rate is saved as that rate
        integral = curve.antiderivative()
        candidates.append(BPoly(integral.c + values[0], edges))
    errors = [np.abs(curve(times[inside]) - values[inside]).max() for curve in candidates]
    if not errors or min(errors) > 1e-9 * np.abs(values).max():
        return None
    curve = candidates[int(np.argmin(errors))]
    kept = np.full((len(curve.c), 1), curve.c[-1, -1])
    return BPoly(np.hstack([curve.c, kept]), np.append(edges, edges[-1] + span))


def snapped(curve: BPoly, knots: Array) -> BPoly:
    """The curve, with edges that miss a knot only by rounding moved onto it."""
    edges = curve.x.copy()
    for knot in knots:
        nearest = np.abs(edges - knot).argmin()
        if 0 < nearest < len(edges) - 1 and abs(edges[nearest] - knot) < ROUNDING * np.ptp(edges):
            edges[nearest] = knot
    return BPoly(curve.c, edges)


def spliced(early: BPoly, late: BPoly) -> BPoly:
    """The first curve until the second begins."""
    head = joined([early], early.x[0], late.x[0], np.zeros(0), np.zeros(0))
    whole = BPoly(head.coefficients[:, 0].T, head.edges)
    whole.extend(late.c, late.x[1:])
    return whole


def joined(curves: Sequence[BPoly], start: float, end: float, choices: Array, initial: Array) -> Policy:
    """The curves on their common mesh."""
    times = np.concatenate([[start], *(curve.x for curve in curves)])
    edges = distinct(times, start, end, JUMP * (end - start))
    degree = max((len(curve.c) - 1 for curve in curves), default=0)
    nodes = (1 - np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))) / 2
    to_coefficients = np.linalg.inv(bernstein(degree, nodes)).T
    times = edges[:-1, None] + np.diff(edges)[:, None] * nodes
    coefficients = np.empty((len(edges) - 1, len(curves), degree + 1))
    for index, curve in enumerate(curves):
        own = np.clip(np.searchsorted(curve.x, times.mean(axis=1)) - 1, 0, len(curve.x) - 2)
        source = curve.c.T[own]
        positions = np.clip((times - curve.x[own, None]) / np.diff(curve.x)[own, None], 0, 1)
        values = np.einsum("enk,ek->en", bernstein(len(curve.c) - 1, positions), source)
        # Part of a polynomial has coefficients within the whole's, so this removes rounding only.
        low, high = source.min(axis=1, keepdims=True), source.max(axis=1, keepdims=True)
        coefficients[:, index] = np.clip(values @ to_coefficients, low, high)
    return Policy(edges, coefficients, choices, initial)
