"""Elements of equal width between the knots of a problem. Where a knot moves, its elements stretch."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from epiopt.problem.definition import Array, Problem, stack
from epiopt.problem.smoothing.plausible import choice_bounds

NODES = 3
RADAU = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
CLOSE = 1e-10  # of the horizon
TRUSTED = 0.05  # of the horizon, too


@dataclass(frozen=True, eq=False)
class UniformMesh:
    problem: Problem
    choices: Array  # at which it was laid
    edges: ca.SX  # of choices and parameters
    times: Array  # of the edges, as laid
    knot_edges: Array  # the edge at each knot: 0 for those before the start, one past the last after the end
    gaps: ca.SX  # must stay positive, for the knots to keep their order

    @property
    def count(self) -> int:
        return len(self.times) - 1

    @property
    def moves(self) -> bool:
        return self.problem.depends(self.edges, "choices")

    @property
    def order(self) -> list[int]:
        """The rank of each knot among the others, the start and the end."""
        places = np.concatenate([self.knot_edges, [0, self.count + 1]])
        return np.unique(places, return_inverse=True)[1].tolist()

    def points(self, positions: Array) -> Array:
        """The times at given positions in each element, kept just inside it."""
        inside = np.clip(positions, 1e-8, 1 - 1e-8)
        return (self.times[:-1, None] + np.diff(self.times)[:, None] * inside).ravel()

    def passed(self, knots: tuple[int, ...]) -> Array:
        """How many of some knots lie before each element."""
        return np.searchsorted(np.sort(self.knot_edges[list(knots)]), np.arange(self.count), side="right")

    def edges_at(self, choices: Array) -> Array:
        function = self.problem.function("edges", ("choices", "parameters"), [self.edges])
        return function(choices, self.problem.values).full().ravel()


def lay(problem: Problem, choices: Array, elements: int) -> UniformMesh:
    """About so many elements, and at least one between any two knots."""
    knots, end = problem.timing(choices)
    span = end - problem.start
    moving = np.array([problem.depends(knot, "choices") for knot in problem.knots], dtype=bool)
    breaks, times = [ca.SX(problem.start)], [problem.start]
    places = np.zeros(len(knots), dtype=int)
    outside = []
    for k in np.argsort(knots, kind="stable"):
        knot, margin = problem.knots[k], -CLOSE * span if moving[k] else CLOSE * span
        if not problem.start + margin < knots[k] < end - margin:
            is_late = knots[k] > problem.start + span / 2
            places[k] = -1 if is_late else 0
            if np.isfinite(knots[k]):
                outside.append(knot - problem.end if is_late else problem.start - knot)
            continue
        if knots[k] - times[-1] > CLOSE * span or _varies(problem, knot - breaks[-1]):
            breaks.append(knot)
            times.append(float(np.clip(knots[k], times[-1], end)))
        places[k] = len(breaks) - 1
    breaks.append(problem.end)
    times.append(end)

    stretches = [later - earlier for earlier, later in zip(breaks, breaks[1:], strict=False)]
    counts = np.diff(np.round(elements * (np.array(times) - problem.start) / span)).astype(int)
    # A stretch that is short now may grow.
    fewest = [
        max(elements // (3 * len(counts)), 1) if problem.depends(x, "choices") else 1 for x in stretches
    ]
    counts = np.maximum(counts, fewest)
    firsts = np.concatenate([[0], np.cumsum(counts)])
    shares = [np.arange(count) / count for count in counts]
    edges = stack(
        [*(b + x * ca.DM(share) for b, x, share in zip(breaks, stretches, shares, strict=False)), problem.end]
    )
    laid = [
        *(t + width * share for t, width, share in zip(times, np.diff(times), shares, strict=False)),
        [end],
    ]
    gaps = [gap for gap in (*stretches, *outside) if _varies(problem, gap)]
    knot_edges = np.where(places < 0, firsts[-1] + 1, firsts[places])
    return UniformMesh(problem, choices, edges, np.concatenate(laid), knot_edges, stack(gaps))


def _varies(problem: Problem, expression: ca.SX) -> bool:
    """Whether it moves with the choices, which (start + length) - start does not."""
    return (
        problem.depends(expression, "choices")
        and not ca.jacobian(expression, problem.symbols("choices")).is_zero()
    )


def choice_range(mesh: UniformMesh) -> tuple[Array, Array]:
    """The choices' bounds, narrowed so that sampled signals are not carried far from where they were read."""
    problem = mesh.problem
    lower, upper = (bound.copy() for bound in choice_bounds(problem))
    if not (mesh.moves and any(signal.sampler for signal in problem.signals)):
        return lower, upper
    slopes = ca.jacobian(mesh.edges, problem.symbols("choices"))
    pace = problem.function("pace", ("choices", "parameters"), [slopes])(mesh.choices, problem.values).full()
    with np.errstate(divide="ignore"):
        reach = TRUSTED * np.ptp(mesh.times) / np.abs(pace).max(axis=0)
    return np.maximum(lower, mesh.choices - reach), np.minimum(upper, mesh.choices + reach)


def across(mesh: UniformMesh, choices: Array) -> Array:
    """Choices that carry any knot that has run into another just past it, as far as their bounds allow."""
    problem = mesh.problem
    slopes = ca.jacobian(mesh.gaps, problem.symbols("choices"))
    function = problem.function("gaps", ("choices", "parameters"), [mesh.gaps, slopes])
    gaps, gradients = (part.full() for part in function(choices, problem.values))
    step = 1e-4 * np.ptp(mesh.times)
    for gap, gradient in zip(gaps.ravel(), gradients, strict=True):
        if gap < step / 10 and gradient.any():
            choices = choices - step * gradient / (gradient @ gradient)
    return np.clip(choices, *choice_bounds(problem))
