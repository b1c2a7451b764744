"""From a loaded problem to a judged Solution."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from numbers import Real
from typing import Any

import numpy
from threadpoolctl import ThreadpoolController

from epiopt.adaptive.collocate import Context, NotSolved
from epiopt.adaptive.diagnosis import broken_at_start, diagnose
from epiopt.adaptive.horizon import optimise
from epiopt.adaptive.kernel import LARGE
from epiopt.adaptive.optimum import Optimum
from epiopt.adaptive.prices import objective_change
from epiopt.adaptive.search import Seed, default_starts
from epiopt.checks.arcs import users_controls
from epiopt.checks.replay import ReplayFailed, replay
from epiopt.errors import InputError
from epiopt.nlp.driver import driver
from epiopt.nlp.options import checked_options
from epiopt.result.provenance import time_axis, versions
from epiopt.result.solution import Solution
from epiopt.settings import OutOfTime, Settings, Watch
from epiopt.sources import Loaded
from epiopt.verdict import from_broken_start, from_diagnosis, from_optimum, from_replay

MOST_REBUILDS = 24
NUDGE = 1e-7
GRACE = 1.0  # seconds past the time limit, to replay what there is


@dataclass(frozen=True, eq=False)
class Outcome:
    solution: Solution
    seeds: tuple[Seed, ...] = ()  # one per local optimum, for a neighbouring problem to start from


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
        if broken:
            return Outcome(from_broken_start(problem, broken, diagnosis))
        if diagnosis:
            if diagnosis.conflicts:
                return Outcome(from_diagnosis(diagnosis))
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
    best, *others = (from_optimum(optimum, settings.tol, costates=search) for optimum in optima)
    if search and best.objective is not None:
        best = replace(
            best, sensitivities=_rebuilt_sensitivities(loaded, optima[0], best.sensitivities, watch)
        )
    objectives = [solution.objective for solution in (best, *others) if solution.objective is not None]
    solution = replace(best, local_optima=objectives, alternatives=others)
    return Outcome(solution, tuple(Seed(optimum.iterate, optimum.setup.scales) for optimum in optima))


def _uniform(loaded: Loaded, settings: Settings, watch: Watch) -> Solution:
    from epiopt.uniform import solve_uniform

    found = solve_uniform(loaded, settings, watch)
    if not found.converged:
        context = Context(settings.tol, settings.ipopt, watch)
        diagnosis = diagnose(loaded.problem, context) if loaded.symbolic else None
        if diagnosis and diagnosis.conflicts:
            return from_diagnosis(diagnosis)
        return Solution("failed", found.message.rstrip(".") + ".")
    try:
        run = replay(found.problem, found.policy, watch)
    except ReplayFailed as error:
        return Solution("failed", f"IPOPT converged, but in the replay {error}.")
    solution = from_replay(
        found.problem, found.policy, run, found.objective, found.error_estimate, settings.tol
    )
    if solution.status == "inaccurate":
        advice = "Loosen --tol or raise --elements" + (
            ", or use the adaptive method" if loaded.symbolic else ""
        )
        solution = replace(
            solution, message=f"{solution.message[:-1]}, on {found.elements} uniform elements. {advice}."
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
    solution = from_optimum(replace(best, replay=run), settings.tol)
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
    notes = [f"The objective differs from the closed form by {error:.1e}, more than the tolerance."]
    doubtful = solution.status == "optimal" and error > 10 * max(tol, 1e-9)
    return replace(
        solution,
        closed_form={"objective": exact, "relative_error": error},
        notes=solution.notes + notes * doubtful,
    )


def run(
    loaded: Loaded, settings: Settings, watch: Watch, seeds: Sequence[Seed] = (), search: bool = True
) -> Outcome:
    """Solve and judge. With seeds and without `search`, simulated starts are tried only if the seeds fail.

    That is for the points of a sweep, so costates and the sensitivities that need a rebuild are left out too.
    """
    settings = replace(settings, ipopt=checked_options(settings.ipopt))
    method = settings.method if loaded.symbolic else "uniform"
    context = Context(settings.tol, settings.ipopt, watch, elements=settings.elements)
    # The matrices are too small or too sparse for threads to pay.
    with _threads().limit(limits=1):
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
        "solver": {
            "driver": driver().NAME,
            "ipopt": driver().version(),
            "iterations": watch.iterations,
            "seconds": watch.ipopt_seconds,
        },
        "seconds": watch.seconds,
        "settings": asdict(settings),
        "versions": versions(),
    }
    solution = _beside_closed_form(_described(outcome.solution, loaded, common), loaded, settings.tol)
    return replace(outcome, solution=solution)
