"""Find where a function of time rises or falls within a brief time, and lay knots round that."""

from bisect import bisect_left, insort
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from epiopt.problem.definition import Array
from epiopt.problem.interrupts import check_interrupt

PARTS = 8  # into which a cell is cut
ROUNDS = 8
MOST_CELLS = 200_000
STEP = 1 / 16  # of a function's range: the most that it may change on one cell
BRIEF = 1 / 100  # of the horizon; a mesh and an integrator notice a slower flank by themselves
TAIL = 7  # lengths of a flank, beyond which a sigmoid is level to 1e-13


class Flank(NamedTuple):
    length: float  # from a tenth of the way to nine tenths
    middle: float


def _range(cells: Array) -> float:
    values = cells[:, 2:4][~np.isnan(cells[:, 2:4])]
    return max(np.ptp(values), 1e-3 * np.abs(values).max()) if values.size else np.nan


@np.errstate(all="ignore")
def refined(evaluate: Callable[[Array], Array], edges: Array) -> Array:
    """Cut cells until a function changes little on each.

    A row holds a cell's two ends, and then what `evaluate` returns for them: the function's values there, and
    a least and a greatest one between them.
    """
    cells, ends = np.empty((0, 6)), np.column_stack([edges[:-1], edges[1:]])
    for remaining in range(ROUNDS, -1, -1):
        check_interrupt()
        cells = np.vstack([cells, np.hstack([ends, evaluate(ends)])])
        is_coarse = cells[:, 5] - cells[:, 4] > STEP * _range(cells)
        if not (remaining and 0 < PARTS * is_coarse.sum() < MOST_CELLS):
            break
        cuts = np.linspace(cells[is_coarse, 0], cells[is_coarse, 1], PARTS + 1, axis=1)
        cells, ends = cells[~is_coarse], np.column_stack([cuts[:, :-1].ravel(), cuts[:, 1:].ravel()])
    return cells[np.argsort(cells[:, 0])]


@np.errstate(all="ignore")
def flanks_of(cells: Array, span: float) -> list[Flank]:
    """The brief rises and falls on refined cells. `span` is the length of the horizon."""
    changes = np.nan_to_num(cells[:, 3] - cells[:, 2])
    starts = np.flatnonzero(np.diff(np.sign(changes), prepend=2))
    is_large = np.abs(np.add.reduceat(changes, starts)) > _range(cells) / 4
    flanks = []
    for first, last in np.column_stack([starts, [*starts[1:], len(cells)]])[is_large]:
        done = np.cumsum([0, *changes[first:last]])
        early, middle, late = np.interp(
            [0.1, 0.5, 0.9], done / done[-1], [cells[first, 0], *cells[first:last, 1]]
        )
        flanks.append(Flank(float(late - early), float(middle)))
    since, until = cells[0, 0], cells[-1, 1]
    if sum(flank.length for flank in flanks) > (until - since) / 4:
        return []  # an oscillation
    # Growth or decay shows at an end of the horizon, so it must be much steeper to be in danger.
    is_at_end = (
        len(flanks) == 1 and min(flanks[0].middle - since, until - flanks[0].middle) < flanks[0].length
    )
    longest = BRIEF * span / (10 if is_at_end else 1)
    return [flank for flank in flanks if 1e-8 * span < flank.length < longest]


def knots_round(flanks: list[Flank], existing: Iterable[float], graded: float = 0.0) -> dict[float, Flank]:
    """A knot on each flank and one beyond each of its tails, unless another is near enough to serve.

    For a mesh that will not refine itself, ever wider steps follow each other up to the distance `graded`.
    """
    taken, added = sorted([-np.inf, *filter(np.isfinite, existing), np.inf]), {}

    def neighbours(time: float) -> list[float]:
        place = bisect_left(taken, time)
        return taken[place - 1 : place + 1]

    flanks = sorted(flank for flank in flanks if np.ptp(neighbours(flank.middle)) > TAIL * flank.length)
    wanted = [(flank.middle, flank.length / 2, flank) for flank in flanks]
    for reach, share in [(0.3 * 1.3**k, 1 / 8) for k in range(60)] if graded else [(TAIL, 1 / 2)]:
        for flank in flanks:
            if (away := reach * flank.length) < graded or reach <= TAIL:
                wanted += [(flank.middle + side * away, share * away, flank) for side in (-1, 1)]
    for time, room, flank in wanted:
        if all(abs(other - time) > room for other in neighbours(time)):
            insort(taken, time)
            added[time] = flank
    return added
