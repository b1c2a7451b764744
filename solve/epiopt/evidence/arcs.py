"""Name what each control does, stretch by stretch."""

from collections.abc import Iterable, Sequence
from itertools import groupby

import numpy as np

from epiopt.evidence.records import ArcKind, ArcRecord, Arcs
from epiopt.evidence.replay import Replay
from epiopt.problem.compiled import tabulate
from epiopt.problem.definition import RUNNING, Array, Problem, stack
from epiopt.problem.levers import users_controls
from epiopt.problem.names import SIDES
from epiopt.problem.symbols import which_use

Label = tuple[ArcKind, str | None]  # the kind, and the constraint that is ridden


def merge_arcs(cuts: Array, labels: Iterable[Label]) -> list[ArcRecord]:
    """One arc for each run of equal labels; label k lasts from cut k to the next."""
    tiny = 1e-9 * (cuts[-1] - cuts[0])
    pieces = [
        (label, start)
        for label, start, end in zip(labels, cuts, cuts[1:], strict=False)
        if end - start > tiny
    ]
    runs = [(label, float(next(group)[1])) for label, group in groupby(pieces, key=lambda piece: piece[0])]
    starts = [float(cuts[0]), *(start for _, start in runs[1:]), float(cuts[-1])]
    return [
        ArcRecord(kind=kind, constraint=name, start=start, end=end)
        if name
        else ArcRecord(kind=kind, start=start, end=end)
        for ((kind, name), _), start, end in zip(runs, starts, starts[1:], strict=False)
    ]


def read_arcs(
    problem: Problem, replay: Replay, closeness: float, draws: Sequence[tuple[Replay, Array]] = ()
) -> Arcs:
    """From the trajectory alone, to within an element. For held controls, and without multipliers.

    Given `draws`, each a replay with its parameters, a constraint is ridden where it is so in any of them.
    """
    grid, columns = replay.grid, replay.trajectory
    firsts = np.array([piece.start for piece in grid.pieces])
    cuts = np.append(grid.times[firsts], grid.times[-1])
    limits = [item for item in problem.path if item.relation != "=="]
    parts = [stack(getattr(c, side) for c in problem.controls) for side in ("lower", "upper")]
    parts += [stack(getattr(item, part) for item in limits) for part in ("excess", "limit", "active")]
    function, direct = (
        problem.function("arcs", RUNNING, parts),
        which_use(parts[2], problem.symbols("controls")),
    )
    tight, lower, upper = (
        np.zeros((len(firsts), len(limits)), dtype=bool),
        np.array(-np.inf),
        np.array(np.inf),
    )
    for run, values in draws or [(replay, problem.values)]:
        least, most, excess, limit, active = tabulate(
            function, len(grid.times), *run.running(problem), values
        )
        size = np.where(limit != 0, np.abs(limit), np.abs(excess).max(axis=0))
        tight |= np.logical_and.reduceat((active > 0.5) & (excess >= -closeness * size), firsts)
        lower, upper = np.maximum(lower, least), np.minimum(upper, most)

    arcs = {}
    index = {control.name: j for j, control in enumerate(problem.controls)}
    for name in users_controls(problem):
        values, j = columns[name], index.get(name)
        labels: list[Label] = [("interior", None)] * len(firsts)
        for which in np.flatnonzero(tight.any(axis=0))[::-1]:
            item = limits[which]
            own = item.bounds(name)
            if j is None or problem.controls[j].steps is None or direct[which]:
                for piece in np.flatnonzero(tight[:, which]):
                    labels[piece] = (own, None) if own else ("constraint", item.name)
        if j is not None:
            near = closeness * max(np.ptp(values), np.abs(values).max())
            bounds, extremes = (lower[:, j], upper[:, j]), (lower[:, j].min(), upper[:, j].max())
            for kind, bound, extreme in zip(SIDES, bounds, extremes, strict=True):
                # Outside a window both bounds are one value, named by its place in the whole range.
                level = np.where(lower[:, j] == upper[:, j], extreme, bound)
                for piece in np.flatnonzero(np.logical_and.reduceat(np.abs(values - level) <= near, firsts)):
                    labels[piece] = (kind, None)
        arcs[name] = merge_arcs(cuts, labels)
    return arcs
