"""The least that a plan can still cost, and the least by which it will pass each limit on a total.

Nothing here is sampled or supposed. Interval arithmetic bounds each integrand over all that may yet happen,
so a cost that can be negative gives a weaker bound, or none, but never a wrong one.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from epiopt.problem.definition import SUMMARY, Array, Problem, stack
from epiopt.problem.intervals import Enclosure, Interval

ROLES = ("time", "controls", "signals", "states", "parameters")
MOST_OPERATIONS = 20_000  # in the rates, beyond which nothing is learnt of the states


def _side_by_side(count: int, *parts: Interval) -> Interval:
    low, high = (
        np.hstack([np.broadcast_to(x, (count, x.shape[-1])) for x in side])
        for side in zip(*parts, strict=True)
    )
    return low, high


def stated_range(problem: Problem) -> dict[str, list[float]]:
    """The constant bounds of each state that has any. A plan that leaves them is ruled out anyway."""
    found: dict[str, list[float]] = {}
    for item in problem.path:
        if item.restricts and item.origin == "bound" and item.limit.is_constant() and item.active.is_one():
            sides = found.setdefault(item.restricts.variable, [-np.inf, np.inf])
            sides[item.relation == "<="] = float(item.limit)
    return found


class Ahead(NamedTuple):
    """For each piece between two knots, bounds on time, the controls and the signals."""

    time: Interval
    controls: Interval
    signals: Interval

    def since(self, piece: int) -> list[Interval]:
        return [(low[piece:].min(axis=0), high[piece:].max(axis=0)) for low, high in self]


class Outlook:
    def __init__(
        self, problem: Problem, ends: ca.SX, ahead: Ahead, values: Array, initial: Array, stated: Interval
    ) -> None:
        """`ends` are summary expressions. `values` and `initial` are by draw; `stated` bounds states."""
        self._ahead, self._sampled = ahead, [sample.state for sample in problem.samples]
        self._ends = Enclosure(ends, problem.symbols(*SUMMARY))
        self._integrands = Enclosure(stack(x.integrand for x in problem.integrals), problem.symbols(*ROLES))
        drawn, widths = (values.min(axis=0), values.max(axis=0)), ahead.time[1] - ahead.time[0]
        self._box, self._rises, self._falls = self._learn(problem, drawn, initial, stated)
        # A price that moves with time is bounded far more tightly a piece at a time.
        each = self._integrands(*_side_by_side(len(widths), *ahead, self._box, drawn))
        self._to_come = [np.cumsum((widths * side)[::-1], axis=0)[::-1] for side in each]

    def _learn(
        self, problem: Problem, drawn: Interval, initial: Array, stated: Interval
    ) -> tuple[Interval, Array, Array]:
        """Bounds on each state; and whether it can never fall, and never rise."""
        count, unknown, (low, high) = len(problem.states), np.zeros(len(problem.states), dtype=bool), stated
        symbols, rates = problem.symbols(*ROLES), stack(state.rate for state in problem.states)
        if ca.Function("rates", [symbols], [rates]).n_instructions() > MOST_OPERATIONS:
            return (low, high), unknown, unknown
        enclose, known = Enclosure(rates, symbols), self._ahead.since(0)
        # States stay at or above zero if none of them can fall when it is there and the others are not below.
        kept, is_own = initial.min(axis=0) >= 0, np.eye(count, dtype=bool)
        while True:
            floor = np.where(kept, np.maximum(low, 0), low)
            states = np.where(is_own, 0.0, floor), np.where(is_own, 0.0, high)
            still = kept & (enclose(*_side_by_side(count, *known, states, drawn))[0].diagonal() >= 0)
            if (still == kept).all():
                break
            kept = still
        least, most = enclose(*_side_by_side(1, *known, (floor, high), drawn))
        return (floor, high), least[0] >= 0, most[0] <= 0

    @np.errstate(all="ignore")
    def least(self, piece: int, is_due: Array, *own: Array) -> Array:
        """`own` are the members' states, integrals, samples, peaks and parameters. `is_due` is by sample."""
        states, integrals, samples, peaks, values = own
        box = np.where(self._rises, states, self._box[0]), np.where(self._falls, states, self._box[1])
        known = self._ahead.since(piece)
        low, high = self._integrands(*_side_by_side(len(states), *known, box, (values, values)))
        left, (least, most) = np.ptp(known[0]), (side[piece] for side in self._to_come)
        spent = integrals + np.fmax(left * low, least), integrals + np.fmin(left * high, most)
        later = [np.where(is_due, side[:, self._sampled], samples) for side in box]
        totals = spent, (later[0], later[1])
        return self._ends(
            *_side_by_side(len(states), *totals, (peaks, np.full_like(peaks, np.inf)), (values, values))
        )[0]
