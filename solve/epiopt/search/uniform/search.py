"""Try several starts on a coarse mesh, find a horizon that is long enough, and finish on a fine mesh."""

from dataclasses import dataclass, replace
from math import gcd

import casadi as ca
import numpy as np

from epiopt.evidence.replay import Replay, ReplayFailed, replay
from epiopt.problem.definition import Array, Problem, stack
from epiopt.problem.policy import Policy
from epiopt.problem.settings import Settings, Watch
from epiopt.reading.sources.source import Loaded
from epiopt.search.uniform.overshoot import most_broken, tighten
from epiopt.search.uniform.solver import Solved, Solver
from epiopt.transcription.uniform.mesh import NODES

SEARCH_ELEMENTS = 50
DEFAULT_ELEMENTS = 200
MOST_UNKNOWNS = 12_000  # at the default, for which a large model gets fewer elements
CONTENDERS = 0.02  # optima this near the best on the coarse mesh are solved again on the fine one
WITHIN_REACH = (1000, 8)  # the default mesh doubles if its error is at most so many times the tolerance
DOUBTED = 10  # an error estimate within so many times the tolerance is checked on a finer mesh
SHARPENINGS = 4
SPLIT = 5
BACK_OFFS = 3


@dataclass(frozen=True, eq=False)
class UniformResult:
    policy: Policy
    objective: float
    converged: bool
    infeasible: bool
    message: str
    problem: Problem  # with the horizon that was used
    elements: int = 0
    error_estimate: float | None = None  # relative, from the change since a coarser mesh and a longer horizon


def solve_uniform(loaded: Loaded, settings: Settings, watch: Watch) -> UniformResult:
    problem = loaded.problem
    affordable = MOST_UNKNOWNS // (NODES * len(problem.states) + 2 * len(problem.controls))
    # A model that has no other method gets more elements at its switches, and so needs fewer elsewhere.
    sharpens = not (
        loaded.problem.symbolic
        or settings.elements
        or problem.depends(stack([problem.end, *problem.knots]), "choices")
    )
    fine = settings.elements or int(np.clip(affordable, 40, DEFAULT_ELEMENTS // (2 if sharpens else 1)))
    # Meshes that share their edges can misplace a switch alike, and so hide the error from each other.
    coarse = next(n for n in range(min(SEARCH_ELEMENTS, (fine + 1) // 2), 0, -1) if gcd(n, fine) == 1)
    solver = Solver(loaded, settings, watch, coarse)
    contenders, truncation = _contenders(solver.search(coarse)), 0.0
    if problem.horizon is not None:
        contenders[0], truncation = solver.lengthened(contenders[0], coarse)
        problem = problem.cut_at(float(contenders[0].program.mesh.times[-1]))
    if contenders[0].is_usable:
        solver.rescale(contenders[0])
    finished = []
    for solved in contenders:
        watch.say(f"Solving on {fine} elements")
        start = solved.trajectory if solved.is_usable else solver.starts[0]
        finished.append((solver.solve(contenders[0].problem, start, fine, True, solved.is_usable), solved))
    best, before = min(finished, key=lambda pair: pair[0].rank)
    estimate = solver.error(before, best)
    if settings.elements is None and best.result.converged:
        improve = _sharpen if sharpens else _double
        best, estimate = improve(solver, problem, best, estimate, fine, 3 * affordable)
    elif best.result.converged and estimate is not None and settings.tol < estimate <= DOUBTED * settings.tol:
        # A very coarse mesh overstates the error of the one asked for; a finer one measures it.
        watch.say(f"Checking on {2 * fine + 1} elements")
        finer = solver.solve(best.problem, best.trajectory, 2 * fine + 1, is_final=True)
        if finer.result.converged and (left := solver.error(best, finer)) is not None:
            estimate = solver.change(best, finer) + left
    if problem.path and best.result.converged and estimate is not None and estimate <= settings.tol:
        best, estimate = _back_off(solver, problem, best, estimate)
    return UniformResult(
        policy=_policy(best, problem),
        objective=problem.sign * best.cost,
        converged=best.result.converged,
        infeasible=best.result.infeasible,
        message=best.result.message,
        problem=problem,
        elements=best.program.mesh.count,
        error_estimate=estimate + truncation if estimate is not None and np.isfinite(truncation) else None,
    )


def _double(
    solver: Solver, problem: Problem, best: Solved, estimate: float | None, elements: int, most: int
) -> tuple[Solved, float | None]:
    """Double the mesh while that may bring the tolerance within reach."""
    tol = solver.settings.tol
    for reach in WITHIN_REACH:
        elements = 2 * elements + 1
        if estimate is None or not tol < estimate <= reach * tol or elements > most:
            break
        if _mismatch(best, problem, _replayed(best, problem, solver.watch)) > 4 * tol:
            break
        solver.watch.say(f"Solving on {elements} elements")
        finer = solver.solve(best.problem, best.trajectory, elements, is_final=True)
        if not finer.result.converged:
            break
        best, estimate = finer, solver.error(best, finer)
    return best, estimate


def _sharpen(
    solver: Solver, problem: Problem, best: Solved, estimate: float | None, elements: int, most: int
) -> tuple[Solved, float | None]:
    """Add elements everywhere, and many more around each switch, until the tolerance is met."""
    tol = solver.settings.tol
    solver.expands = False
    for _ in range(SHARPENINGS):
        elements = round(1.5 * elements) + 1
        if elements > most:
            break
        run = _replayed(best, problem, solver.watch)
        if estimate is not None and estimate <= tol >= _mismatch(best, problem, run):
            break
        solver.watch.say(f"Solving on {elements} elements, and more at the switches")
        times, marked = (
            best.program.mesh.times,
            _around_switches(best) | most_broken(best.program.mesh, problem, run, tol),
        )
        splits = np.linspace(times[:-1][marked], times[1:][marked], SPLIT + 1)
        knots = (*best.problem.knots, *map(ca.SX, np.unique(splits).tolist()))
        finer = solver.solve(replace(best.problem, knots=knots), best.trajectory, elements, is_final=True)
        if not finer.result.converged:
            break
        best, estimate = finer, solver.change(best, finer)
    return best, estimate


def _around_switches(solved: Solved) -> Array:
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


def _back_off(solver: Solver, problem: Problem, best: Solved, estimate: float) -> tuple[Solved, float]:
    """Lower a limit at the nodes of the elements in which the policy passes it slightly between them."""
    tol, solved = solver.settings.tol, best
    for count in range(BACK_OFFS + 1):
        run = _replayed(solved, problem, solver.watch)
        if run is None or run.max_violation > DOUBTED * tol:
            break
        if run.max_violation <= tol:
            return solved, estimate + solver.change(best, solved)
        if count == BACK_OFFS or not tighten(solved.program, problem, run, tol):
            break
        if not (solved := solver.again(solved)).result.converged:
            break
    return best, estimate


def _replayed(solved: Solved, problem: Problem, watch: Watch) -> Replay | None:
    try:
        return replay(problem, _policy(solved, problem), watch)
    except ReplayFailed:
        return None


def _mismatch(solved: Solved, problem: Problem, run: Replay | None) -> float:
    """How far the replay is from keeping the constraints and from the objective."""
    if run is None:
        return np.inf
    return max(run.max_violation, abs(problem.sign * run.objective - solved.cost) / (abs(solved.cost) or 1))


def _contenders(found: list[Solved]) -> list[Solved]:
    best = found[0]
    rivals = [
        s
        for s in found
        if s.is_usable and 1e-3 < abs(s.cost - best.cost) / (abs(best.cost) or 1) < CONTENDERS
    ]
    return [best, *rivals[:1]]


def _policy(solved: Solved, problem: Problem) -> Policy:
    trajectory, count = solved.trajectory, solved.program.mesh.count
    edges: Array = np.append(trajectory.times[:: NODES + 1], trajectory.times[-1])
    ends = trajectory.controls.reshape(count, NODES + 1, -1)[:, [0, NODES], : len(problem.controls)]
    kept = np.diff(edges) > 1e-13 * (edges[-1] - edges[0])
    edges = np.concatenate([edges[:1], edges[1:][kept][:-1], edges[-1:]])
    return Policy(
        edges, ends[kept].transpose(0, 2, 1), trajectory.choices[: len(problem.choices)], trajectory.states[0]
    )
