"""Carry many members across an interval, each by steps of its own, and keep the tops of what is watched.

Members that share their steps all pay for each one's kink. Here a step that would pass over a crest is taken
again, to end on it. So a top is always a value that was reached, and never an interpolation's overshoot.
"""

import casadi as ca
import numpy as np

from epiopt.problem.compiled import WIDE, Buffers
from epiopt.problem.definition import Array, stack
from epiopt.problem.interrupts import check_interrupt
from epiopt.simulation.batch.stepper import Stepper, System

ORDER = 5
MOST_AT_ONCE = 4096  # members; more would not stay in the processor's cache
MOST_NUMBERS = 2**22  # that NumPy holds for those
MOST_STEPS = 20_000  # of one member in one interval, beyond which it is stiff
SHORTEST = 1e-11  # of the interval: a member whose steps fall below that has exploded
CALL, MAPPED, LOOP = 700, 4, 15_000  # nanoseconds: NumPy's call; CasADi's operation; a turn of the loop


def _crest(ends: list[ca.SX], slopes: list[ca.SX]) -> tuple[ca.SX, ca.SX]:
    """Where from 0 to 1 the cubic through these has its maximum, and its height: minus infinity if none."""
    (first, last), (rise, fall) = ends, slopes
    square, cube = 3 * (last - first) - 2 * rise - fall, rise + fall - 2 * (last - first)
    place = rise / (ca.sqrt(square**2 - 3 * rise * cube) - square)
    height = first + place * (rise + place * (square + place * cube))
    return place, ca.if_else(ca.logic_and(rise > 0, fall < 0), height, -np.inf)


class Crossing:
    """A member's row holds its states, the top of each watched expression, and the width of its next step."""

    def __init__(self, system: System, watched: ca.SX, heeded: Array) -> None:
        """No step is shortened for a crest below its expression's `heeded` height."""
        self.work = 0.0  # about the nanoseconds so far, but counted, so that no answer depends on a clock
        self._function = self._step(system, watched, heeded)
        self.operations, self._buffers = self._function.n_instructions(), dict[int, Buffers]()
        self._most = int(np.clip(2 ** int(np.log2(MOST_NUMBERS / self._function.sz_w())), 1, MOST_AT_ONCE))

    @staticmethod
    def _step(system: System, watched: ca.SX, heeded: Array) -> ca.Function:
        """From a row, with its time last, to the same after one step that is tried."""
        state, time, given = system.states, system.time, [system.inputs, system.constants]
        tops, floor = ca.SX.sym("tops", watched.numel()), ca.SX.sym("floor", state.numel())
        step, end, span, accuracy = (ca.SX.sym(name) for name in ("step", "end", "span", "accuracy"))
        is_last = end - time <= 1.1 * step
        width = ca.if_else(is_last, end - time, step)
        reached, error = Stepper(system, ORDER).trial(state, time, width, *given, floor)
        is_exact, share, higher = error <= accuracy, ca.SX(1), tops
        if watched.numel():
            slope = ca.jtimes(watched, stack([state, time]), stack([system.rates, 1]))
            look = system.function(watched, slope)
            (first, rise), (last, fall) = look(state, time, *given), look(reached, time + width, *given)
            place, height = _crest([first, last], [width * rise, width * fall])
            higher = ca.fmax(tops, ca.fmax(first, last))
            is_missed = height - accuracy * ca.fabs(height) > ca.fmax(higher, heeded)
            share = ca.mmin(ca.if_else(is_missed * (width > 1e-6 * span), ca.fmax(place, 1e-3), 1))
        is_taken = ca.logic_and(is_exact, share == 1)
        growth = ca.fmin(ca.fmax(0.9 * (accuracy / (error + 1e-300)) ** (1 / ORDER), 0.1), 5)
        ahead = width * ca.if_else(ca.logic_and(is_exact, share < 1), share, growth)
        ahead = ca.if_else(ca.logic_and(is_taken, is_last), ca.fmax(step, ahead), ahead)
        row = stack([state, tops, step, time])
        moved = stack([reached, higher, ahead, ca.if_else(is_last, end, time + width)])
        # A step that is taken again must not be stretched back to the end of the interval.
        again = stack([state, tops, ca.fmin(ahead, (end - time) / 1.11), time])
        after = ca.if_else(time < end, ca.if_else(is_taken, moved, again), row)
        arguments = [row, system.inputs, system.constants, floor, stack([end, span, accuracy])]
        return ca.Function("crossing", arguments, [ca.cse(ca.densify(after))])

    def cross(
        self, rows: Array, ends: tuple[float, float], given: tuple[Array, Array, Array], accuracy: float
    ) -> Array:
        """`given` are each member's inputs, constants and floors. One that cannot be followed is NaN.

        A step's error is at most `accuracy` times a state's size plus its floor.
        """
        (start, end), tries = ends, np.zeros(len(rows), dtype=int)
        rows = np.column_stack([rows, np.full(len(rows), start)])
        pending = np.flatnonzero(~np.isnan(rows[:, 0]))
        while len(pending):
            check_interrupt()
            members, pending = pending[: self._most], pending[self._most :]
            size = 1 << (len(members) - 1).bit_length()
            if (buffers := self._buffers.get(size)) is None:
                buffers = self._buffers[size] = Buffers(self._function, size)
            (own, *fixed, known), (after,), filled = buffers.inputs, buffers.outputs, np.resize(members, size)
            for buffer, table in zip((own, *fixed), (rows, *given), strict=True):
                buffer[:] = table[filled]
            known[:], turns = (end, end - start, accuracy), 0
            # Once most have arrived, the rest go on in a smaller batch.
            while not turns or turns < 64 and 3 * np.count_nonzero(own[:, -1] < end) > size:
                buffers.run()
                own[:], turns = after, turns + 1
            self.work += turns * (LOOP + self.operations * (size + CALL if size >= WIDE else MAPPED * size))
            rows[members] = own[: len(members)]
            tries[members] += turns
            behind = members[rows[members, -1] < end]
            is_lost = (tries[behind] > MOST_STEPS) | ~(rows[behind, -2] > SHORTEST * (end - start))
            rows[behind[is_lost]] = np.nan
            pending = np.append(pending, behind[~is_lost])
        return rows[:, :-1]
