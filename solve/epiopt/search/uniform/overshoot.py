"""Where an even mesh is too coarse: at switches, and where a constraint is broken between its nodes."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from epiopt.evidence.replay import Replay
from epiopt.problem.compiled import tabulate
from epiopt.problem.definition import RUNNING, Array, Constraint, Problem, stack
from epiopt.search.uniform.solver import Solved
from epiopt.transcription.uniform.mesh import NODES, UniformMesh
from epiopt.transcription.uniform.program import Program

MOST_BROKEN = 60  # elements
AIM = 0.85  # of the tolerance; staying further inside a limit costs objective


def _excesses(
    mesh: UniformMesh, problem: Problem, run: Replay, tol: float
) -> Iterator[tuple[Constraint, Array, float]]:
    """Each broken constraint, its greatest excess in each element, and the size that this is judged by."""
    sizes = {v.constraint: v.amount / v.relative for v in run.violations if tol < v.relative < np.inf}
    broken = [item for item in problem.path if item.name in sizes]
    if not broken:
        return
    grid = run.grid
    excess = stack(ca.if_else(item.active, item.excess, 0) for item in broken)
    table = tabulate(
        problem.function("excess", RUNNING, [excess]), len(grid.times), *run.running(problem), problem.values
    )[0]
    edges = mesh.edges_at(run.choices) if mesh.moves and len(run.choices) == len(mesh.choices) else mesh.times
    elements = np.clip(np.searchsorted(edges, grid.times) - 1, 0, mesh.count - 1)
    for item, column in zip(broken, table.T, strict=True):
        greatest = np.zeros(mesh.count)
        np.fmax.at(greatest, elements, column)
        yield item, greatest, sizes[item.name]


def around_switches(solved: Solved) -> Array:
    """The elements in which a control reaches or leaves a bound, and their neighbours."""
    program, x = solved.program, solved.result.x
    marked = np.zeros(program.mesh.count, dtype=bool)
    side = (x - program.nlp.lower < 1e-3).astype(int) - (program.nlp.upper - x < 1e-3)
    for places in program.controls:
        changes = np.flatnonzero(np.diff(side[places].ravel()))
        if len(changes) <= 40:  # more is chatter, or a control without effect
            for shift in (-1, 0, 1, 2):
                marked[np.clip((changes + shift) // places.shape[1], 0, len(marked) - 1)] = True
    return marked


def most_broken(mesh: UniformMesh, problem: Problem, run: Replay | None, tol: float) -> Array:
    """Whether each element is among those in which a constraint is broken the most."""
    worst = np.zeros(mesh.count)
    for _, greatest, size in _excesses(mesh, problem, run, tol) if run else ():
        worst = np.maximum(worst, greatest / size)
    return worst > max(tol / 2, np.sort(worst)[-MOST_BROKEN:][0])


def tighten(program: Program, problem: Problem, run: Replay, tol: float) -> None:
    """Move the limits in a program inwards by what is broken."""
    for item, greatest, size in _excesses(program.mesh, problem, run, tol):
        shifts = np.repeat(np.maximum(greatest - AIM * tol * size, 0), NODES + 1)
        shifts[:-1] = np.maximum(shifts[:-1], shifts[1:])  # an element begins at the last node before it
        for place, own in enumerate(program.mesh.problem.path):
            if (own.name, own.relation) == (item.name, item.relation) and item.relation != "==":
                rows = program.path_rows[place]
                moved = (rows >= 0) & (shifts > 0)
                program.nlp.row_upper[rows[moved]] -= shifts[moved] / program.scales.path[place]
