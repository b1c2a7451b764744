"""Try several starts on a coarse mesh, find a horizon that is long enough, and finish on a fine mesh."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from epiopt.adaptive.starts import simulate_starts
from epiopt.checks.replay import ReplayFailed, replay
from epiopt.nlp.driver import solve_nlp
from epiopt.nlp.program import NlpResult
from epiopt.problem import Array, Problem
from epiopt.reading.symbols import key, keys, mentioned
from epiopt.result.policy import Policy
from epiopt.settings import Settings, Watch
from epiopt.smoothing import SMOOTHING, smooth
from epiopt.sources import Loaded
from epiopt.uniform.expansion import expand
from epiopt.uniform.mesh import NODES, Mesh, across, lay
from epiopt.uniform.program import Program, build
from epiopt.uniform.scaling import Start, choose_scales

STARTS = 5
SEARCH_ELEMENTS = 50
DEFAULT_ELEMENTS = 200
MOST_UNKNOWNS = 12_000  # at the default, for which a large model gets fewer elements
CONTENDERS = 0.02  # optima this near the best on the coarse mesh are solved again on the fine one
MOST_LAYINGS = 25
MOST_LENGTHENINGS = 6
SETTLED = 1e-4
WITHIN_REACH = (1000, 8)  # the default mesh doubles if its error is at most so many times the tolerance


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


@dataclass(frozen=True, eq=False)
class _Solved:
    program: Program
    result: NlpResult
    trajectory: Start

    @property
    def cost(self) -> float:
        return self.result.objective * self.program.cost_size

    @property
    def problem(self) -> Problem:
        return self.program.mesh.problem

    @property
    def rank(self) -> tuple[bool, bool, float]:
        return not self.result.converged, self.result.status != 1, float(np.nan_to_num(self.cost, nan=np.inf))

    @property
    def is_usable(self) -> bool:
        return self.result.status in (0, 1)


class _Solver:
    def __init__(self, loaded: Loaded, settings: Settings, watch: Watch, coarse: int) -> None:
        self.model, self.settings, self.watch = loaded.model, settings, watch
        guesses, nonnegative = simulate_starts(
            smooth(loaded.problem), loaded.problem, settings.starts or STARTS
        )
        guesses = guesses[: settings.starts]
        self.problem = guesses[0].problem
        self.starts = [Start(g.times, g.states, g.controls, g.choices) for g in guesses]
        self.is_rounded = _is_rounded(self.problem)
        self._choose_scales = partial(
            choose_scales, integrals=guesses[0].integrals, nonnegative=nonnegative, elements=coarse
        )
        self.scales = self._choose_scales(self.problem, self.starts[0])
        self.cost_size = next((abs(g.cost) for g in guesses if 0 < abs(g.cost) < np.inf), 1.0)
        self._built: dict[bytes, Program] = {}

    def rescale(self, solved: _Solved) -> None:
        """Take the scales from a solve, since a simulated policy may be nothing like the optimum."""
        if np.isfinite(solved.trajectory.states).all() and np.isfinite(solved.cost):
            self.scales = self._choose_scales(solved.problem, solved.trajectory)
            self.cost_size = max(abs(solved.cost), 1e-2 * self.cost_size)
            self._built.clear()

    def search(self, elements: int) -> list[_Solved]:
        """The outcome of each start, best first."""
        found: list[_Solved] = []
        for count, start in enumerate(self.starts, 1):
            self.watch.say(f"Start {count} of {len(self.starts)}, on {elements} elements")
            solved = self.solve(self.problem, start, elements, is_warm=False)
            if solved.result.status == -1 and not any(earlier.is_usable for earlier in found):
                self.rescale(solved)
                solved = self.solve(self.problem, solved.trajectory, elements, is_warm=False)
            found.append(solved)
        return sorted(found, key=lambda solved: solved.rank)

    def _program(self, mesh: Mesh) -> Program:
        identity = mesh.times.tobytes() + mesh.knot_edges.tobytes()
        if identity not in self._built:
            self._built[identity] = build(
                mesh, expand(self.model, mesh, self.watch), self.scales, self.cost_size
            )
        return self._built[identity]

    def _run(self, mesh: Mesh, start: Start, is_final: bool, is_warm: bool) -> _Solved:
        program = self._program(mesh)
        x = program.unknowns(start)
        for width in (1e-2, 1e-3, 1e-4) if is_final and self.is_rounded else (1e-2,):
            x[program.width] = program.nlp.lower[program.width] = program.nlp.upper[program.width] = width
            push = 1e-6 if is_warm else 1e-3
            options = {
                "mu_init": 10 * push,
                "bound_push": push,
                "bound_frac": push,
                "max_iter": 1000 if is_final else 300,
            }
            tol = 1e-8 if is_final else 1e-6
            result = solve_nlp(program.nlp, x, self.watch, tol, options | dict(self.settings.ipopt))
            x, is_warm = result.x.copy(), True
            if not result.converged:
                break
        return _Solved(program, result, program.trajectory(x))

    def solve(
        self, problem: Problem, start: Start, elements: int, is_final: bool = False, is_warm: bool = True
    ) -> _Solved:
        """Solve, laying the mesh again for as long as knots move far or run into each other."""
        mesh = lay(problem, start.choices, elements)
        best = self._run(mesh, start, is_final, is_warm)
        is_probed = any(signal.probe for signal in problem.signals)
        for _ in range(MOST_LAYINGS if mesh.gaps.numel() else 0):
            if not (best.is_usable or best.result.infeasible):
                break
            found = best.trajectory
            beyond = lay(problem, across(mesh, found.choices), elements)
            moved = np.abs(mesh.edges_at(found.choices) - mesh.times).max() / np.ptp(mesh.times)
            is_stale = is_probed and moved > (1e-4 if is_final else 1e-2)
            if mesh.order == beyond.order and not is_stale:
                break
            mesh, earlier = beyond, best
            best = self._run(mesh, replace(found, choices=mesh.choices), is_final, True)
            gains = best.is_usable and best.cost < earlier.cost - 1e-7 * self.cost_size
            if earlier.is_usable and not (is_stale or gains):
                return earlier
        return best

    def change(self, before: _Solved, after: _Solved) -> float:
        """Relative, unless the cost has all but vanished."""
        return abs(after.cost - before.cost) / max(abs(after.cost), 0.1 * self.cost_size)

    def error(self, coarse: _Solved, fine: _Solved) -> float | None:
        """Junctions inside elements make the error fall irregularly, so only first order is assumed."""
        ratio = fine.program.mesh.count / coarse.program.mesh.count
        if not (coarse.is_usable and fine.is_usable and ratio >= 1.4):
            return None
        return self.change(coarse, fine) / (ratio - 1)

    def lengthened(self, solved: _Solved, elements: int) -> tuple[_Solved, float]:
        """The solution on a horizon past which the objective has settled, and its last relative change."""
        change = np.inf
        for _ in range(MOST_LENGTHENINGS):
            problem, trajectory = solved.problem, solved.trajectory
            end = problem.start + 1.5 * (trajectory.times[-1] - problem.start)
            self.watch.say(f"Trying a horizon of {end:.6g}")
            elements = min(round(1.5 * elements), 4 * SEARCH_ELEMENTS)
            start = trajectory if solved.is_usable else self.starts[0]
            longer = self.solve(problem.with_value(str(problem.horizon), end), start, elements, is_warm=False)
            if solved.is_usable:
                if not longer.is_usable:
                    break
                change = self.change(solved, longer)
                if change <= SETTLED:
                    break
            solved = longer
        return solved, change


def _is_rounded(problem: Problem) -> bool:
    (width,) = (item.symbol for item in problem.parameters if item.name == SMOOTHING)
    records = (*problem.states, *problem.integrals, *problem.path, *problem.summary)
    return key(width) in mentioned(records) | set(keys(problem.objective))


def solve_uniform(loaded: Loaded, settings: Settings, watch: Watch) -> UniformResult:
    original = loaded.problem
    affordable = MOST_UNKNOWNS // (NODES * len(original.states) + 2 * len(original.controls))
    fine = settings.elements or int(np.clip(affordable, 40, DEFAULT_ELEMENTS))
    coarse = min(SEARCH_ELEMENTS, (fine + 1) // 2)
    solver = _Solver(loaded, settings, watch, coarse)
    contenders, truncation = _contenders(solver.search(coarse)), 0.0
    if original.horizon is not None:
        contenders[0], truncation = solver.lengthened(contenders[0], coarse)
    if contenders[0].is_usable:
        solver.rescale(contenders[0])
    finished = []
    for solved in contenders:
        watch.say(f"Solving on {fine} elements")
        start = solved.trajectory if solved.is_usable else solver.starts[0]
        finished.append((solver.solve(contenders[0].problem, start, fine, True, solved.is_usable), solved))
    best, before = min(finished, key=lambda pair: pair[0].rank)

    problem = original
    if original.horizon is not None:
        problem = original.with_value(original.horizon, float(best.program.mesh.times[-1]))
    estimate = solver.error(before, best)
    for reach in WITHIN_REACH if settings.elements is None else ():
        if estimate is None or estimate <= settings.tol or fine > 2 * affordable:
            break
        if estimate > reach * settings.tol or _mismatch(best, problem, watch) > 4 * settings.tol:
            break
        fine *= 2
        watch.say(f"Solving on {fine} elements")
        finer = solver.solve(best.problem, best.trajectory, fine, is_final=True)
        if not finer.result.converged:
            break
        best, estimate = finer, solver.error(best, finer)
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


def _mismatch(solved: _Solved, problem: Problem, watch: Watch) -> float:
    """How far the replay is from keeping the constraints and from the objective."""
    try:
        run = replay(problem, _policy(solved, problem), watch)
    except ReplayFailed:
        return np.inf
    return max(run.max_violation, abs(problem.sign * run.objective - solved.cost) / (abs(solved.cost) or 1))


def _contenders(found: list[_Solved]) -> list[_Solved]:
    best = found[0]
    rivals = [
        s
        for s in found
        if s.is_usable and 1e-3 < abs(s.cost - best.cost) / (abs(best.cost) or 1) < CONTENDERS
    ]
    return [best, *rivals[:1]]


def _policy(solved: _Solved, problem: Problem) -> Policy:
    trajectory, count = solved.trajectory, solved.program.mesh.count
    edges: Array = np.append(trajectory.times[:: NODES + 1], trajectory.times[-1])
    ends = trajectory.controls.reshape(count, NODES + 1, -1)[:, [0, NODES], : len(problem.controls)]
    kept = np.diff(edges) > 1e-13 * (edges[-1] - edges[0])
    edges = np.concatenate([edges[:1], edges[1:][kept][:-1], edges[-1:]])
    return Policy(
        edges, ends[kept].transpose(0, 2, 1), trajectory.choices[: len(problem.choices)], trajectory.states[0]
    )
