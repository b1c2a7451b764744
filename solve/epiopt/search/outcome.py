"""Search by one method or the other, and turn the verdict into a Solution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from epiopt.evidence.optimum import Optimum
from epiopt.evidence.records import ConflictRecord
from epiopt.evidence.replay import Replay
from epiopt.evidence.solution import Solution
from epiopt.evidence.verdict import Infeasibility, from_infeasibility, undercut, unfinished, with_least_bad
from epiopt.problem.definition import Problem
from epiopt.problem.settings import GRACE, Settings
from epiopt.reading.sources.source import Loaded
from epiopt.search.adaptive.method import Seed
from epiopt.search.chooser import Adaptive
from epiopt.search.diagnosis import Diagnosis, broken_at_start, diagnose, least_bad
from epiopt.search.loop import Method, search
from epiopt.search.steps import Findings, GiveUp
from epiopt.search.tuning import ADAPTIVE
from epiopt.transcription.attempt import Context


@dataclass(frozen=True, eq=False)
class Outcome:
    solution: Solution
    seeds: tuple[Seed, ...] = ()  # one per local optimum, for a neighbouring problem to start from
    infeasibility: Infeasibility | None = None  # the reason behind that status
    optimum: Optimum | None = None  # if it was found by collocation
    runs: Sequence[Replay] = ()  # of its policy in each draw of a batch


def _infeasible(problem: Problem, broken: dict[str, float], found: Diagnosis | None) -> Outcome:
    if found is None or not found.conflicts:
        conflicts = [ConflictRecord(constraint=c, time=problem.start, relaxation=broken[c]) for c in broken]
        reason = Infeasibility(conflicts, sufficient=False, broken_at_start=tuple(broken))
        return Outcome(from_infeasibility(reason), infeasibility=reason)
    floors = {item.name: item.restricts.variable for item in problem.path if item.is_floor and item.restricts}
    reason = Infeasibility(found.conflicts, found.together, broken_at_start=tuple(broken), floors=floors)
    solution = with_least_bad(from_infeasibility(reason), *least_bad(problem, found.nearest))
    return Outcome(solution, infeasibility=reason)


def searched(
    loaded: Loaded,
    settings: Settings,
    context: Context,
    seeds: Sequence[Seed],
    thorough: bool,
    keep: Callable[[Solution], object] | None = None,
) -> Outcome:
    """`keep` is given each policy that is the best so far."""
    problem, diagnosis = loaded.problem, cache(partial(diagnose, loaded.problem, context))
    if problem.symbolic and (broken := broken_at_start(problem, settings.tol)):
        return _infeasible(problem, broken, None if settings.aid else diagnosis())
    method: Method
    if settings.method != "uniform" and problem.symbolic:
        method = Adaptive(problem, context, settings.starts, ADAPTIVE, seeds, thorough)
    else:
        from epiopt.search.uniform.method import Uniform  # slow, and seldom wanted

        method = Uniform(loaded, settings, context.watch, context.proposal)

    @cache
    def so_far(best: int | None) -> Solution:
        solution = unfinished(None if best is None else method.solution(best, 0.0, "policy"), settings)
        if keep is not None:
            keep(solution)
        return solution

    def relax() -> Findings:
        if (found := diagnosis()) is None:
            return Findings("stuck", "no relaxation was found")
        method.feasible = found.nearest
        return Findings("infeasible", "the least relaxation is positive") if found.conflicts else Findings()

    may_relax = not settings.aid and problem.symbolic and len(context.batch) == 1
    history, verdict = search(method, context.watch, relax if may_relax else None, keep and so_far)
    if verdict is None:
        with context.watch.in_force(GRACE):
            return Outcome(so_far(history.best_so_far))
    if isinstance(verdict, GiveUp):
        if verdict.reason == "infeasible":
            return _infeasible(problem, {}, diagnosis())
        feasible = "A policy that keeps the constraints exists, but " * (verdict.reason == "feasible")
        return Outcome(Solution("failed", f"{feasible}{history.first_failure}."))
    best, *others = (
        method.solution(*optimum, "costates" if thorough else "prices") for optimum in verdict.optima.items()
    )
    best = undercut(best, verdict.undercut)
    objectives = [solution.objective for solution in (best, *others) if solution.objective is not None]
    if not isinstance(method, Adaptive):
        return Outcome(replace(best, local_optima=objectives[:1]))
    optima = [method.optimum(number) for number in verdict.optima]
    seeds = tuple(Seed(optimum.iterate, optimum.setup.scales) for optimum in optima if optimum)
    claim = method.claim(*next(iter(verdict.optima.items()))) if len(context.batch) > 1 else None
    best = replace(best, local_optima=objectives, alternatives=others)
    return Outcome(best, seeds, optimum=optima[0], runs=claim.runs if claim else ())
