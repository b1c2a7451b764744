"""From a loaded problem to a judged Solution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from numbers import Real
from typing import Any

import numpy
from threadpoolctl import ThreadpoolController

from epiopt.evidence.optimum import Optimum
from epiopt.evidence.prices import objective_change
from epiopt.evidence.provenance import settings_record, time_axis, versions
from epiopt.evidence.records import ConflictRecord, SolverRecord
from epiopt.evidence.replay import ReplayFailed, replay
from epiopt.evidence.solution import Solution
from epiopt.evidence.verdict import Infeasibility, from_infeasibility, from_optimum, from_replay
from epiopt.problem.definition import Columns, Problem
from epiopt.problem.errors import InputError
from epiopt.problem.interrupts import postponed_interrupt
from epiopt.problem.levers import users_controls
from epiopt.problem.settings import OutOfTime, Settings, Watch
from epiopt.reading.sources.source import Loaded
from epiopt.search.arcs import name_arcs
from epiopt.search.diagnosis import Diagnosis, broken_at_start, diagnose
from epiopt.search.horizon import optimise
from epiopt.search.optima import Seed, default_starts
from epiopt.transcription.adaptive.collocate import Context, NotSolved
from epiopt.transcription.adaptive.kernel import LARGE
from epiopt.transcription.nlp.driver import driver
from epiopt.transcription.nlp.options import checked_options

MOST_REBUILDS = 24
NUDGE = 1e-7
GRACE = 1.0  # seconds past the time limit, to replay what there is


@dataclass(frozen=True, eq=False)
class Outcome:
    solution: Solution
    seeds: tuple[Seed, ...] = ()  # one per local optimum, for a neighbouring problem to start from
    infeasibility: Infeasibility | None = None  # the reason behind that status


def _infeasible(problem: Problem, broken: dict[str, float], diagnosis: Diagnosis | None) -> Outcome:
    if diagnosis is not None and diagnosis.conflicts:
        reason = Infeasibility(diagnosis.conflicts, diagnosis.together, broken_at_start=tuple(broken))
    else:
        conflicts = [
            ConflictRecord(constraint=name, time=problem.start, relaxation=by) for name, by in broken.items()
        ]
        reason = Infeasibility(conflicts, sufficient=False, broken_at_start=tuple(broken))
    return Outcome(from_infeasibility(reason), infeasibility=reason)


def _judged(optimum: Optimum, tol: float, costates: bool = True) -> Solution:
    arcs = name_arcs(optimum, optimum.replay) if optimum.replay else {}
    return from_optimum(optimum, arcs, tol, costates)


@cache
def _threads() -> ThreadpoolController:
    driver()  # its BLAS must be loaded before it can be limited
    return ThreadpoolController()


def _rebuilt_sensitivities(
    loaded: Loaded, optimum: Optimum, known: dict[str, float], watch: Watch
) -> dict[str, float]:
    """For the numbers that the model does not keep as symbols, such as the keywords of `build`."""
    numbers = {
        n: float(v) for n, v in loaded.parameters.items() if isinstance(v, Real) and not isinstance(v, bool)
    }
    missing = [name for name in numbers if name not in known]
    found = dict(known)
    if loaded.source.rebuildable and len(missing) <= MOST_REBUILDS and len(loaded.problem.states) <= LARGE:
        for name in missing:
            for step in NUDGE * (abs(numbers[name]) or 1.0) * numpy.array([1.0, -1.0]):
                watch.check()
                try:
                    nearby = loaded.source.load({**loaded.overrides, name: float(numbers[name] + step)})
                    change = objective_change(optimum, nearby.problem)
                except InputError:  # at the end of its range, or a whole number
                    continue
                if change is not None and abs(change) < 1e-3 * optimum.setup.yardstick(optimum.cost):
                    found[name] = float(change / step) + 0.0
                break
    return {name: found[name] for name in (*numbers, *found) if name in found}


def _adaptive(
    loaded: Loaded, settings: Settings, context: Context, seeds: Sequence[Seed], search: bool
) -> Outcome:
    problem, watch = loaded.problem, context.watch
    starts = settings.starts or default_starts(problem)
    optima: list[Optimum] = []
    failure = ""
    broken = broken_at_start(problem, settings.tol)
    for count in {} if broken else dict.fromkeys([starts if search or not seeds else 0, starts]):
        try:
            optima = optimise(problem, count, context, seeds)
        except NotSolved as error:
            failure = f"{error}."
        if optima and optima[0].shortfall <= settings.tol:
            break
        seeds = ()
    if not optima or optima[0].replay is None or optima[0].replay.max_violation > settings.tol:
        # A bad start must be ruled out before the problem is called impossible.
        diagnosis = diagnose(problem, context)
        if broken or diagnosis and diagnosis.conflicts:
            return _infeasible(problem, broken, diagnosis)
        if diagnosis:
            try:
                rescued = optimise(problem, starts, context, feasible=diagnosis.nearest)
                optima = (
                    min(optima, rescued, key=lambda found: found[0].shortfall if found else numpy.inf)
                    or rescued
                )
            except NotSolved as error:
                failure = f"A policy that keeps the constraints exists, but from there {error}."
    if not optima:
        return Outcome(Solution("failed", failure))
    best, *others = (_judged(optimum, settings.tol, costates=search) for optimum in optima)
    if search and best.objective is not None:
        best = replace(
            best, sensitivities=_rebuilt_sensitivities(loaded, optima[0], best.sensitivities, watch)
        )
    objectives = [solution.objective for solution in (best, *others) if solution.objective is not None]
    solution = replace(best, local_optima=objectives, alternatives=others)
    return Outcome(solution, tuple(Seed(optimum.iterate, optimum.setup.scales) for optimum in optima))


def _uniform(loaded: Loaded, settings: Settings, watch: Watch) -> Solution:
    from epiopt.search.uniform.search import solve_uniform  # slow, and seldom wanted

    found = solve_uniform(loaded, settings, watch)
    if not found.converged:
        context = Context(settings.tol, settings.ipopt, watch)
        diagnosis = diagnose(loaded.problem, context) if loaded.problem.symbolic else None
        if diagnosis and diagnosis.conflicts:
            return _infeasible(loaded.problem, {}, diagnosis).solution
        return Solution("failed", f"{found.message}.")
    try:
        run = replay(found.problem, found.policy, watch)
    except ReplayFailed as error:
        return Solution("failed", f"IPOPT converged, but in the replay {error}.")
    other_method = ", or use the adaptive method" if loaded.problem.symbolic else ""
    advice = f", on {found.elements} uniform elements. Loosen --tol or raise --elements{other_method}"
    solution = from_replay(
        found.problem, found.policy, run, found.objective, found.error_estimate, settings.tol, advice
    )
    return replace(solution, local_optima=[found.objective])


def _unfinished(reached: list[Optimum], settings: Settings) -> Solution:
    """The most promising policy so far, if there is one. It is never optimal: the search was cut short."""
    message = f"The time limit of {settings.time_limit:g} s ran out"
    if not reached:
        return Solution("failed", f"{message}.")
    best = min(reached, key=lambda o: o.cost + 3 * o.promise * o.setup.yardstick(o.cost))
    try:
        run = best.replay or replay(best.setup.original, best.iterate.policy(best.setup), Watch(GRACE))
    except (ReplayFailed, OutOfTime):
        return Solution("failed", f"{message}.")
    solution = _judged(replace(best, replay=run), settings.tol)
    message += "; this is the best policy so far, unconfirmed."
    return replace(
        solution, status="inaccurate", message=message, local_optima=[best.setup.problem.sign * best.cost]
    )


def _described(solution: Solution, loaded: Loaded, common: dict[str, Any]) -> Solution:
    problem, controls = loaded.problem, users_controls(loaded.problem)
    return replace(
        solution,
        **common,
        parameters=dict(loaded.parameters),
        title=problem.title,
        problem=loaded.source.name,
        sense=problem.sense,
        time=time_axis(problem, solution.trajectory),
        states=[state.name for state in problem.states if state.name not in controls],
        controls=controls,
        notes=list(dict.fromkeys([*problem.notes, *solution.notes])),
        alternatives=[_described(other, loaded, common) for other in solution.alternatives],
    )


def _beside_closed_form(solution: Solution, loaded: Loaded, tol: float) -> Solution:
    """Only now, so that it cannot steer the solve."""
    exact = loaded.closed_form() if loaded.closed_form and solution.objective is not None else None
    if exact is None or solution.objective is None:
        return solution
    error = abs(solution.objective - exact) / (abs(exact) or 1.0)
    notes = list(solution.notes)
    if solution.status == "optimal" and error > 10 * max(tol, 1e-9):
        notes.append(f"The objective differs from the closed form by {error:.1e}, more than the tolerance.")
    return replace(solution, closed_form={"objective": exact, "relative_error": error}, notes=notes)


def run(
    loaded: Loaded,
    settings: Settings,
    watch: Watch,
    seeds: Sequence[Seed] = (),
    search: bool = True,
    draft: Columns | None = None,
) -> Outcome:
    """Solve and judge. With seeds and without `search`, simulated starts are tried only if the seeds fail.

    That is for the points of a sweep, so costates and the sensitivities that need a rebuild are left out too.
    `draft` is a related problem's trajectory, whose policy is worth a start.
    """
    settings = replace(settings, ipopt=checked_options(settings.ipopt))
    method = settings.method if loaded.problem.symbolic else "uniform"
    context = Context(settings.tol, settings.ipopt, watch, elements=settings.elements, draft=draft)
    # The matrices are too small or too sparse for threads to pay.
    with _threads().limit(limits=1), postponed_interrupt():
        try:
            outcome = (
                Outcome(_uniform(loaded, settings, watch))
                if method == "uniform"
                else _adaptive(loaded, settings, context, seeds, search)
            )
        except OutOfTime:
            outcome = Outcome(_unfinished(context.reached, settings))
    common = {
        "method": method,
        "solver": SolverRecord(
            driver=driver().NAME,
            ipopt=driver().version(),
            iterations=watch.iterations,
            seconds=watch.ipopt_seconds,
        ),
        "seconds": watch.seconds,
        "settings": settings_record(settings),
        "versions": versions(),
    }
    solution = _beside_closed_form(_described(outcome.solution, loaded, common), loaded, settings.tol)
    return replace(outcome, solution=solution)
