"""The thresholds of trigger rules.

A rule's cost is a staircase in them, so there is no slope to follow. A population of rules is bred instead,
by moves along the ladder of values that the triggers really take.
"""

from dataclasses import dataclass

import numpy as np

from epiopt.problem.definition import Array
from epiopt.search.tiers.histories import PAIR, Histories
from epiopt.search.tiers.stages import BOOKS, Stages
from epiopt.simulation.timetable import Rules, Thresholds

WORK = 6e9  # about nanoseconds
SHARED = 20  # rules, that have about one simulation between them
MOST_RULES, FEWEST_RULES = 1500, 12  # in a generation
GENERATIONS, PATIENCE = 24, 5  # at most, and without a gain
PARENTS = 24
RUNGS = 300  # of the coarse ladder


@dataclass(frozen=True, eq=False)
class Tried:
    """A rule, and what came of it in each draw."""

    genes: Array  # [control, on or off, level but the lowest]
    score: Array
    plans: Array  # [draw, stage, control]
    seen: Array  # the triggers, likewise

    def rank(self, tol: float) -> tuple[float, float]:
        return tuple(ranks(self.score[None], tol)[0])


def ranks(scores: Array, tol: float) -> Array:
    """First by how much a rule passes the limits, then its cost."""
    excess = np.where(scores[:, 1:] > tol, scores[:, 1:], 0).sum(axis=1)
    return np.where(np.isnan(scores).any(axis=1)[:, None], np.inf, np.column_stack([excess, scores[:, 0]]))


class RuleSearch:
    def __init__(self, stages: Stages, others: Array, tol: float, effort: float) -> None:
        """`others` is a plan, for the controls in levels that have no trigger."""
        self._stages, self._table, self._tol = stages, stages.table, tol
        self._histories = Histories(stages, others)
        self._places = [k for k, own in enumerate(self._table.levels) if own.trigger]
        self._counts = [len(self._table.levels[k].values) - 1 for k in self._places]
        self._given = np.full((len(self._places), 2, max(self._counts)), np.inf)
        for given, place, count in zip(self._given, self._places, self._counts, strict=True):
            own = self._table.levels[place]
            given[:, :count] = [np.full(count, np.nan) if x is None else x for x in (own.on, own.off)]
        self._random, self._work = np.random.default_rng(0), WORK * effort * stages.patience
        self.best: list[Tried] = []  # the best first, and no two with one score
        self.count = 0

    def rules(self, genes: Array) -> Rules:
        pairs = enumerate(zip(self._places, self._counts, strict=True))
        return {place: Thresholds(*np.moveaxis(genes[..., k, :, :n], -2, 0)) for k, (place, n) in pairs}

    def run(self) -> None:
        """May be interrupted, and then `best` holds what was found."""
        stages, random, last = self._stages, self._random, self._stages.work + self._work
        if not np.isnan(self._given).any():
            self.best = self._try(self._given[None])
            return
        # Rules that always choose one level show the range of the triggers.
        steady = np.where(
            np.arange(self._given.shape[2] + 1)[:, None] > np.arange(self._given.shape[2]), -1, 1
        )
        genes = np.broadcast_to(np.inf * steady[:, None, None], (len(steady), *self._given.shape))
        ladders = self._ladders(self._try(genes), RUNGS)
        each = len(stages.cases) * len(self._table) * PAIR * BOOKS + stages.work_of_a_plan / SHARED
        size = int(np.clip(self._work / GENERATIONS / each, FEWEST_RULES, MOST_RULES))
        shares = random.random((2 * size, *self._given.shape))
        shares[::2] = shares[::2, :1]  # controls that are alike may well want rules that are alike
        genes = np.stack([_at(ladder, shares[:, k]) for k, ladder in enumerate(ladders)], axis=1)
        waited = 0
        for _ in range(GENERATIONS):
            leader = self.best[0].rank(self._tol) if self.best else (np.inf, np.inf)
            found = {own.rank(self._tol): own for own in (*self._try(self._ordered(genes)), *self.best)}
            self.best = [found[rank] for rank in sorted(found)[:PARENTS]]
            waited = 0 if self.best[0].rank(self._tol) < leader else waited + 1
            if waited >= PATIENCE or stages.work > last:
                return
            fine = self._ladders(self.best, 100 * RUNGS)
            genes = self._bred(size, [np.union1d(*pair) for pair in zip(ladders, fine, strict=True)])

    def _ladders(self, tried: list[Tried], rungs: int) -> list[Array]:
        """For each trigger: a threshold between each two values that it took, and one beyond each end."""
        ladders = []
        for place in self._places:
            values = np.unique([own.seen[..., place] for own in tried])
            values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
            beyond = np.abs(values[[0, -1]]) / 2 + 1e-300
            steps = np.concatenate(
                [values[:1] - beyond[0], (values[:-1] + values[1:]) / 2, values[-1:] + beyond[1]]
            )
            ladders.append(steps[np.unique(np.linspace(0, len(steps) - 1, rungs).astype(int))])
        return ladders

    def _bred(self, size: int, ladders: list[Array]) -> Array:
        """Each child moves a few of its parent's thresholds, by anything from one rung to a third of all."""
        random, parents = self._random, np.array([own.genes for own in self.best])
        genes = parents[(len(parents) * random.random(size) ** 2).astype(int)]
        moves = random.random(genes.shape) < random.choice([1.5 / genes[0].size, 0.5, 1], (size, 1, 1, 1))
        leaps = random.normal(size=genes.shape)
        leaps[::4] = leaps[::4, :1, :1, :1]  # all one way
        reach = random.random((size, 1, 1))
        for k, ladder in enumerate(ladders):
            shares = (np.searchsorted(ladder, genes[:, k]) + 0.5) / len(ladder)
            shares += leaps[:, k] * (1 / len(ladder)) ** reach * 0.3 ** (1 - reach)
            genes[:, k] = np.where(moves[:, k], _at(ladder, shares), genes[:, k])
        return genes

    def _ordered(self, genes: Array) -> Array:
        """With the given thresholds, higher levels starting no sooner, and no `off` above its `on`."""
        (on, off), (own_on, own_off) = genes.transpose(2, 0, 1, 3), self._given.transpose(1, 0, 2)
        on = np.where(
            np.isnan(own_on), np.fmax(np.sort(np.where(np.isinf(own_on), np.inf, on)), own_off), own_on
        )
        return np.stack([on, np.where(np.isnan(own_off), np.minimum(on, off), own_off)], axis=2)

    def _try(self, genes: Array) -> list[Tried]:
        """The best few of these rules."""
        path = self._histories.follow(self.rules(genes[:, None]), len(genes))
        scores, self.count = self._histories.scores(path), self.count + len(genes)
        best = np.unique(ranks(scores, self._tol), axis=0, return_index=True)[1][:PARENTS]
        return [Tried(genes[k], scores[k], *self._histories.course(path[:, k])) for k in best]


def _at(ladder: Array, shares: Array) -> Array:
    return ladder[np.clip((shares * len(ladder)).astype(int), 0, len(ladder) - 1)]
