"""Constraints that only a share of the draws must keep: choose the draws to give up, and solve for the rest.

Which draws it is best to give up is a search among subsets, so what is found is only a good choice. It begins
with those that fare worst, and then trades one that is given up for one that holds the policy back.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from epiopt.evidence.replay import ReplayFailed, replays
from epiopt.evidence.shares import excesses
from epiopt.evidence.solution import Solution
from epiopt.evidence.verdict import unfinished
from epiopt.problem.definition import Array, Constraint, Parameter, Problem
from epiopt.problem.interrupts import OutOfTime, check_interrupt
from epiopt.problem.policy import Policy
from epiopt.problem.restating import loosened
from epiopt.problem.risk import ROUNDING, Risk, needed, sampled
from epiopt.problem.settings import GRACE
from epiopt.search.diagnosis import constraint_sizes
from epiopt.search.tuning import effort_of
from epiopt.studies.ensemble.draws import Draws
from epiopt.studies.ensemble.nominal import Nominal
from epiopt.studies.ensemble.present import Found
from epiopt.studies.ensemble.robust import Study, best_for_all, study_of
from epiopt.studies.ensemble.trial import fan_times, try_all, try_in

ROOM = 1e3  # times its size, by which a limit is moved in a draw that is given up
ROUGH = 1e-3
CLOSE = 5e-3  # to a limit, relatively
SAMPLE = 8  # draws that stand for all in the cost of a rough solve
WATCHED = 8  # draws nearest to each limit, which a rough solve adds to those that it keeps
MOST_SOLVES = 10
PATIENCE = 3  # trades in a row that gain nothing


@dataclass(frozen=True, eq=False)
class _Standing:
    """A policy, and how each draw fares under it."""

    solution: Solution
    policy: Policy | None  # for a draw's own problem
    costs: Array
    excess: Array  # [constraint, draw]: those with a probability, and last the worst of all others
    merit: tuple[float, float]  # by how much the shares are missed, and the cost


def for_the_draws(study: Study, nominal: Nominal) -> Found:
    """The best policy that keeps each constraint in all the draws, or in its share of them."""
    draws, chances = study.draws, study.draws.problems[0].chances
    if not any(draws.weights.min() <= 1 - share + ROUNDING for share in chances.values()):
        return best_for_all(study, nominal)
    scout, found = _Scout(study), None
    with suppress(OutOfTime):
        scout.search(nominal)
        is_started = scout.best is not None and scout.best.solution.objective is not None
        given_up = scout.worst(
            scout.best.excess if scout.best else np.zeros((len(chances), len(draws.problems)))
        )
        start = Nominal(scout.best.solution) if scout.best and is_started else nominal
        found = best_for_all(_again(study, _excused(draws, given_up)), start)
    if found is None or not found.trials and study.watch.expired:
        if scout.best is None or scout.best.policy is None or scout.best.solution.objective is None:
            raise OutOfTime
        rough = replace(scout.best.solution, policy=scout.best.policy, sensitivities={}, pontryagin=None)
        found = Found(unfinished(replace(rough, alternatives=[]), study.settings), None, [0])
    elif not found.trials:
        return found
    with study.watch.in_force(3 * GRACE):
        times = fan_times(found.solution.trajectory["t"])
        policies = list(filter(None, map(found.policy_in, range(len(draws.problems)))))
        if found.combined is None:
            return replace(found, trials=try_in(draws, policies[0], times, study.watch), times=times)
        return replace(found, trials=try_all(draws.problems, policies, times, study.watch), times=times)


def _again(study: Study, draws: Draws) -> Study:
    return study_of(study.loaded, draws, study.risk, study.settings, study.watch)


def _excused(draws: Draws, given_up: Array) -> Draws:
    """In the draws that are given up, as [constraint, draw] says, its limit is out of reach."""
    names = [f"room of {name}" for name in draws.problems[0].chances]

    def with_room(problem: Problem) -> Problem:
        rooms = {name: ca.SX.sym("room") for name in problem.chances}
        sizes = constraint_sizes(problem, False)

        def moved(items: tuple[Constraint, ...]) -> tuple[Constraint, ...]:
            stems = (problem.members[item.name].stem for item in items)
            return tuple(
                loosened(item, rooms[stem] * sizes.get(item.name, 1.0)) if stem in rooms else item
                for item, stem in zip(items, stems, strict=True)
            )

        added = (Parameter(*pair, 0.0, hidden=True) for pair in zip(names, rooms.values(), strict=True))
        parameters = (*problem.parameters, *added)
        return replace(
            problem, path=moved(problem.path), summary=moved(problem.summary), parameters=parameters
        )

    return draws.changed(with_room).with_columns(dict(zip(names, ROOM * given_up, strict=True)))


class _Scout:
    """Rough solves for a few draws, each of which is then replayed in all."""

    def __init__(self, study: Study) -> None:
        self._study, self._draws, self._weights = study, study.draws, study.draws.weights
        self._shares = list(study.draws.problems[0].chances.values())
        self._watched, self._solves = set[int](), 0
        self.best: _Standing | None = None

    def worst(self, excess: Array) -> Array:
        """[constraint, draw]: as many as may be given up, the worst first."""
        given_up = np.zeros((len(self._shares), len(self._weights)), dtype=bool)
        for own, row, share in zip(given_up, excess, self._shares, strict=False):
            left = 1 - share + ROUNDING
            for draw in np.argsort(-row, kind="stable").tolist():
                own[draw] = self._weights[draw] <= left
                left -= self._weights[draw] * own[draw]
        return given_up

    def search(self, nominal: Nominal) -> None:
        policy = nominal.solution.policy
        first = self._standing(nominal.solution, policy) if policy else None
        if first is None:
            nothing = np.zeros((len(self._shares) + 1, len(self._weights)))
            first = _Standing(nominal.solution, None, nothing[0], nothing, (np.inf, np.inf))
        self.best, tried, waited = first, {self.worst(first.excess).tobytes()}, 0
        self.best = self._solve(self.worst(first.excess), first) or first
        while waited < PATIENCE and self._solves < MOST_SOLVES * effort_of(self._study.settings):
            options = (own for own in self._trades(self.best, first) if own.tobytes() not in tried)
            if (given_up := next(options, None)) is None:
                return
            tried.add(given_up.tobytes())
            other, waited = self._solve(given_up, self.best), waited + 1
            if other is not None and other.merit < self.best.merit:
                self.best, waited = other, 0

    def _trades(self, now: _Standing, first: _Standing) -> list[Array]:
        """A draw at its limit takes the place of the mildest that is given up.

        Those come first that did worst under the first policy, which spared no thought for them.
        """
        given_up = self.worst(now.excess)
        is_spare = (given_up & (now.excess[:-1] < CLOSE)).any()
        found = [given_up] * bool(is_spare or now.merit[0])
        rows, draws = np.nonzero(~given_up & (now.excess[:-1] > -CLOSE))
        for k in np.argsort(-first.excess[rows, draws]):
            favoured = now.excess.copy()
            favoured[rows[k], draws[k]] = np.inf
            found.append(self.worst(favoured))
        return found

    def _solve(self, given_up: Array, last: _Standing) -> _Standing | None:
        """Until no draw that is kept, but was not watched, breaks a limit."""
        study, kept = self._study, np.vstack([~given_up, np.ones(len(self._weights), dtype=bool)])
        excused, rough = _excused(self._draws, given_up), replace(study.settings, tol=ROUGH, starts=1)
        self._solves += 1
        while True:
            for row in np.where(kept, last.excess, -np.inf):
                self._watched.update(draw for draw in np.argsort(-row)[:WATCHED].tolist() if row[draw] > -0.5)
            weights = sampled(last.costs, study.risk.shares(last.costs, self._weights), SAMPLE)
            chosen = np.union1d(np.flatnonzero(weights), sorted(self._watched)).astype(int)
            few = _again(replace(study, settings=rough, risk=Risk(0)), excused.among(chosen, weights[chosen]))
            found = best_for_all(few, Nominal(last.solution))
            check_interrupt()
            if (policy := found.policy_in(0)) is None or (
                now := self._standing(found.solution, policy)
            ) is None:
                return None
            is_missed = (np.where(kept, now.excess, 0) > CLOSE).any(axis=0)
            if (
                found.solution.objective is None
                or not is_missed[~np.isin(range(len(is_missed)), chosen)].any()
            ):
                return now
            last = now

    def _standing(self, solution: Solution, policy: Policy) -> _Standing | None:
        study, first = self._study, self._draws.problems[0]
        study.watch.say("choosing the draws to give up")
        try:
            runs = [
                run
                for problem, batch in self._draws.cases(study.risk).groups
                for cut in [problem.cut_at(float(policy.edges[-1]))]
                for run in replays(cut, policy, batch.values(cut))
            ]
        except ReplayFailed:
            return None
        others = [
            max(
                (
                    x.relative
                    for x in run.violations
                    if x.restricts is None and first.members[x.constraint].stem not in first.chances
                ),
                default=-np.inf,
            )
            for run in runs
        ]
        excess = np.vstack([excesses(first, first.chances, [run.violations for run in runs]), others])
        costs = first.sign * np.array([run.objective for run in runs])
        missed = max(
            float(needed(row, self._weights, share))
            for row, share in zip(excess, [*self._shares, 1], strict=True)
        )
        return _Standing(
            solution, policy, costs, excess, (missed * (missed > CLOSE), study.risk.of(costs, self._weights))
        )
