"""How far a replayed trajectory breaks each constraint."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.polynomial import polynomial

from epiopt.evidence.grid import ReplayGrid
from epiopt.evidence.records import ViolationRecord
from epiopt.problem.compiled import Compiled, tabulate
from epiopt.problem.definition import RUNNING, SUMMARY, Array, Constraint, Problem, remembered, stack
from epiopt.problem.names import Restriction


@dataclass(frozen=True)
class Violation:
    constraint: str
    time: float | None  # None for a summary constraint
    amount: float  # in the constraint's own units; not positive if it is kept
    relative: float  # to the limit or, where that is zero, to the size of the constraint's terms
    restricts: Restriction | None = None

    @property
    def record(self) -> ViolationRecord:
        return ViolationRecord(
            constraint=self.constraint,
            time=self.time,
            amount=float(self.amount),
            relative=float(self.relative),
        )


def _has_plateau(heights: Array) -> bool:
    """A polynomial through a level stretch and a slope would overshoot the level."""
    steps = np.abs(np.diff(heights))
    return bool((np.maximum(steps[:-1], steps[1:]) < 1e-6 * steps.max()).any())


def crest(grid: ReplayGrid, heights: Array) -> tuple[float, float]:
    """The time and height of the maximum, between rows too. Rows at minus infinity do not count."""
    row = int(np.argmax(heights))
    best = float(grid.times[row]), float(heights[row])
    # A crest between two rows rises above them by less than an eighth of the second difference.
    with np.errstate(invalid="ignore"):
        rise = np.nan_to_num(np.abs(np.diff(heights, 2)), posinf=0.0)
    rise[grid.piece_of[:-2] != grid.piece_of[2:]] = 0
    reach = np.maximum(np.maximum(heights[:-2], heights[2:]), heights[1:-1]) + rise / 4
    candidates = np.flatnonzero((rise > 0) & (reach > best[1]))
    for middle in candidates[np.argsort(-reach[candidates])][:24] + 1:
        if reach[middle - 1] <= best[1]:
            break
        piece = grid.pieces[grid.piece_of[middle]]
        first = max(piece.start, min(middle - 3, piece.stop - 7))
        rows = np.arange(first, min(first + 7, piece.stop))
        if np.isfinite(heights[rows]).all() and not _has_plateau(heights[rows]):
            curve = np.linalg.solve(np.vander(rows - middle, increasing=True), heights[rows])
            offsets = np.linspace(-1, 1, 2001)
            values = polynomial.polyval(offsets, curve)
            if values.max() > best[1]:
                step = grid.times[middle + 1] - grid.times[middle]
                best = float(grid.times[middle] + offsets[values.argmax()] * step), float(values.max())
    return best


def _control_bounds(problem: Problem) -> list[Constraint]:
    bounds = (bound for control in problem.controls for bound in control.bounds)
    return [bound for bound in bounds if not (bound.limit.is_constant() and np.isinf(float(bound.limit)))]


@remembered
def _measures(problem: Problem, running: bool) -> tuple[list[Constraint], ca.Function]:
    """The path or the summary constraints, and the excess, limit, activity and size of terms of each.

    The terms' size is how far it moves when each variable moves by its own size, which is the last argument.
    """
    path = [item for item in problem.path if item.origin != "peak"]
    items = path + _control_bounds(problem) if running else list(problem.summary)
    variables = problem.symbols(*(RUNNING[1:4] if running else SUMMARY[:3]))
    parts = [stack(getattr(item, part) for item in items) for part in ("excess", "limit", "active")]
    sizes = ca.SX.sym("sizes", variables.numel())
    parts.append(ca.fabs(ca.jacobian(parts[0], variables)) @ sizes)
    inputs = [problem.symbols(role) for role in (RUNNING if running else SUMMARY)]
    return items, ca.Function("measures", [*inputs, sizes], [ca.densify(part) for part in parts])


def _relative(amount: float, limit: float, terms: float) -> float:
    if np.isnan(amount):
        return np.inf
    # A limit that is zero but for rounding cannot be the yardstick.
    return amount / (limit if limit > 1e-13 * terms and limit > 0 else terms if terms > 0 else 1.0)


def worst_violations(
    problem: Problem, grid: ReplayGrid, running: tuple[Array, ...], summary: tuple[Array, ...]
) -> list[Violation]:
    """The worst moment of each constraint, given the arguments of running and of summary expressions."""
    found = []
    path, function = _measures(problem, True)
    if path:
        reached = np.abs(np.hstack(running[1:4])).max(axis=0)
        for i, state in enumerate(problem.states):
            if state.steered:  # a control that is never used still has the size of its range
                limits = [item.limit for item in path if item.bounds(state.name)]
                (ends,) = tabulate(
                    problem.function("ends", RUNNING, [stack(limits)]), len(grid.times), *running
                )
                reached[i] = np.abs(ends[np.isfinite(ends)]).max(initial=reached[i])
        tables = tabulate(function, len(grid.times), *running, reached)
        for item, excess, limit, active, terms in zip(path, *(table.T for table in tables), strict=True):
            applies = (active > 0.5) & ~np.isinf(limit)
            if not applies.any():
                continue
            heights = np.where(applies, np.abs(excess) if item.relation == "==" else excess, -np.inf)
            # The pieces of a limit that jumps are each held to their own level.
            levels = np.maximum.reduceat(np.where(applies, np.abs(limit), 0), [p.start for p in grid.pieces])
            largest = float(np.nan_to_num(terms[applies]).max())
            if problem.depends(item.limit, "choices"):  # such a limit may be all but zero by accident
                levels = np.maximum(levels, largest)
            scale = np.array([1 / _relative(1.0, level, largest) for level in levels])[grid.piece_of]
            if item.origin == "bound" and not problem.depends(item.body, "states", "algebraics"):
                time, relative = float(grid.times[(heights / scale).argmax()]), float((heights / scale).max())
            else:
                time, relative = crest(grid, heights / scale)
            amount = relative * scale[(heights / scale).argmax()]
            found.append(
                Violation(
                    item.name, time, float(amount), np.inf if np.isnan(relative) else relative, item.restricts
                )
            )
    if problem.summary:
        items, function = _measures(problem, False)
        reached = np.abs(running[1]).max(axis=0)[[sample.state for sample in problem.samples]]
        sizes = np.abs(np.concatenate([summary[0], reached, summary[2]]))
        for item, excess, limit, _, terms in zip(items, *Compiled(function)(*summary, sizes), strict=True):
            amount = float(abs(excess) if item.relation == "==" else excess)
            level = max(abs(limit), terms) if problem.depends(item.limit, "choices") else abs(limit)
            relative = float(_relative(amount, level, np.nan_to_num(terms)))
            found.append(Violation(item.name, None, amount, relative, item.restricts))
    worst = {violation.constraint: violation for violation in sorted(found, key=lambda item: item.relative)}
    return [worst[name] for name in dict.fromkeys(violation.constraint for violation in found)]
