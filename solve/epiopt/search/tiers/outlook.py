"""The least that a plan can still cost, and the least by which it will pass each limit on a total.

Nothing here is sampled or supposed. Interval arithmetic bounds each integrand over all that may yet happen,
so a cost that can be negative gives a weaker bound, or none, but never a wrong one.
"""

import casadi as ca
import numpy as np

from epiopt.problem.definition import SUMMARY, Array, Problem, stack
from epiopt.problem.intervals import Enclosure, Interval
from epiopt.simulation.timetable import Timetable

ROLES = ("time", "controls", "signals", "states", "parameters")
MOST_OPERATIONS = 20_000  # in the rates, beyond which nothing is learnt of the states


def _side_by_side(count: int, *parts: Interval) -> Interval:
    low, high = (
        np.hstack([np.broadcast_to(x, (count, x.shape[-1])) for x in side])
        for side in zip(*parts, strict=True)
    )
    return low, high


class Outlook:
    def __init__(
        self, problem: Problem, ends: ca.SX, values: Array, initial: Array, table: Timetable, settings: Array
    ) -> None:
        """`ends` are summary expressions, and `settings` the place of each control among values and rates."""
        self._table, self._settings, self._sampled = table, settings, [s.state for s in problem.samples]
        self._ends = Enclosure(ends, problem.symbols(*SUMMARY))
        self._integrands = Enclosure(stack(x.integrand for x in problem.integrals), problem.symbols(*ROLES))
        self._box, self._rises, self._falls = self._learn(problem, values, initial)

    def _known(self, stage: int, time: float, signals: Array) -> list[Interval]:
        """Of time, the controls and the signals, from then on."""
        table = self._table
        options = np.where(table.allowed[stage:], table.values[stage:], np.nan)
        least, most = np.fmin.reduce(options, axis=(0, 2)), np.fmax.reduce(options, axis=(0, 2))
        leap = np.full(len(least), np.inf)
        controls = np.append(least, -leap)[self._settings], np.append(most, leap)[self._settings]
        return [(np.array([time]), table.edges[-1:]), controls, (signals.min(axis=0), signals.max(axis=0))]

    def _learn(self, problem: Problem, values: Array, initial: Array) -> tuple[Interval, Array, Array]:
        """Bounds on each state; and whether it can never fall, and never rise."""
        count, unknown = len(problem.states), np.zeros(len(problem.states), dtype=bool)
        low, high = np.full(count, -np.inf), np.full(count, np.inf)
        for item in (item for item in problem.path if item.origin == "bound" and item.limit.is_constant()):
            for k, state in enumerate(problem.states):
                if item.active.is_one() and (side := item.bounds(state.name)):
                    (low if side == "min" else high)[k] = float(item.limit)
        symbols, rates = problem.symbols(*ROLES), stack(state.rate for state in problem.states)
        if ca.Function("rates", [symbols], [rates]).n_instructions() > MOST_OPERATIONS:
            return (low, high), unknown, unknown
        signals = [(min(signal.values), max(signal.values)) for signal in problem.signals]
        known = self._known(0, problem.start, np.reshape(signals, (-1, 2)).T)
        enclose, drawn = Enclosure(rates, symbols), (values.min(axis=0), values.max(axis=0))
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
    def least(self, stage: int, time: float, signals: Array, is_due: Array, *own: Array) -> Array:
        """`own` are the members' states, integrals, samples, peaks and parameters. `is_due` is by sample."""
        states, integrals, samples, peaks, values = own
        box = np.where(self._rises, states, self._box[0]), np.where(self._falls, states, self._box[1])
        known, left = self._known(stage, time, signals), self._table.edges[-1] - time
        low, high = self._integrands(*_side_by_side(len(states), *known, box, (values, values)))
        later = [np.where(is_due, side[:, self._sampled], samples) for side in box]
        totals = (integrals + left * low, integrals + left * high), (later[0], later[1])
        return self._ends(
            *_side_by_side(len(states), *totals, (peaks, np.full_like(peaks, np.inf)), (values, values))
        )[0]
