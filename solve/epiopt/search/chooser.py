"""The adaptive method: each round of its search is by collocation, or else condensed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from epiopt.evidence.claim import Claim
from epiopt.evidence.optimum import Optimum
from epiopt.evidence.solution import Solution
from epiopt.evidence.verdict import Depth, from_claim
from epiopt.problem.batch import Batch
from epiopt.problem.definition import Problem
from epiopt.problem.errors import InputError
from epiopt.problem.smoothing import smooth
from epiopt.search.adaptive.method import Collocation, Seed
from epiopt.search.steps import Brief, Findings, Restart, Step
from epiopt.search.tuning import ADAPTIVE, Tuning
from epiopt.transcription.adaptive.kernel import most_linked
from epiopt.transcription.attempt import LARGE, Context
from epiopt.transcription.condensed.posing import must_condense, obstacle, smoothed

if TYPE_CHECKING:
    from epiopt.search.condensed import Condensed

MOST_LINKED = 1000  # states that depend on each other, of which one factorisation would take hours


def transcriptions(
    problem: Problem, batch: Batch, method: str, tuning: Tuning = ADAPTIVE
) -> tuple[bool, ...]:
    """For each transcription worth a try, in turn: whether it is condensed. A batch is never collocated."""
    states, is_single = len(problem.states) * len(batch), len(batch) == 1
    reason: str | None = "collocation was asked for"
    if method == "condensed" or method == "adaptive" and states > LARGE:
        reason = obstacle(smoothed(problem), batch)
    if reason is None:
        free = sum(control.steps is None for control in problem.controls)
        if not is_single or must_condense(problem, batch, method):
            return (True,)
        return (True, False) if states >= tuning.outnumber * free else (False, True)
    if is_single and method == "condensed":
        raise InputError(f"The problem cannot be condensed, since {reason}. Leave out the method.")
    if is_single and states > MOST_LINKED and (linked := most_linked(problem)) > MOST_LINKED:
        raise InputError(
            f"The problem cannot be condensed, since {reason}; and {linked:,} of its states depend on each "
            f"other, past collocation's limit of {MOST_LINKED:,}."
        )
    return (False,) * is_single


class Adaptive:
    def __init__(
        self,
        problem: Problem,
        context: Context,
        starts: int | None = None,
        tuning: Tuning = ADAPTIVE,
        seeds: Sequence[Seed] = (),
        thorough: bool = True,
    ) -> None:
        self.tuning, self.sign = tuning, problem.sign
        ways = transcriptions(problem, context.batch, context.method, tuning)
        is_large = len(problem.states) * len(context.batch) > LARGE
        self.brief = Brief(
            context.tol,
            starts or (tuning.large_starts if is_large else tuning.starts),
            may_widen=not starts,
            trusts_seeds=bool(seeds) and not thorough and not ways[0],
            infinite=problem.horizon is not None,
            kinked=False in ways and smooth(problem, False, True).rounded,
            condensing=ways,
        )
        self.feasible: Claim | None = None
        self._problem, self._context, self._seeds = problem, context, seeds
        self._engines: dict[bool, Collocation | Condensed] = {}
        self._owners: dict[int, Collocation | Condensed] = {}

    def take(self, step: Step, number: int) -> Findings:
        if isinstance(step, Restart):
            if step.condensed not in self._engines:
                earlier = None if step.source is None else self.claim(step.source, 0.0)
                context = replace(self._context, draft=earlier.run.trajectory) if earlier else self._context
                problem, step = earlier.original if earlier else self._problem, replace(step, source=None)
                if step.condensed:
                    from epiopt.search.condensed import Condensed  # a small problem need not wait for it

                    self._engines[True] = Condensed(problem, context)
                else:
                    self._engines[False] = Collocation(problem, context, self._seeds)
            self._engine = self._engines[step.condensed]
            return self._engine.restart(step, number, self.feasible if step.origin == "feasible" else None)
        self._owners[number] = self._engine
        return self._engine.take(step, number)

    def claim(self, number: int, cut_error: float) -> Claim | None:
        return self._owners[number].claim(number, cut_error)

    def optimum(self, number: int) -> Optimum | None:
        """Of a solution by collocation."""
        owner = self._owners[number]
        return owner.held[number].optimum if isinstance(owner, Collocation) else None

    def solution(self, number: int, cut_error: float, depth: Depth) -> Solution:
        return from_claim(self.claim(number, cut_error), self._context.tol, depth)
