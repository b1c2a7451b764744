"""Plans in all the draws, a stage at a time, and what is asked of them.

A *demand* is a constraint, or all the members of one that has a probability. A *score* is a row with a cost,
and then by how much each demand is passed, relatively.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epiopt.problem.batch import Cases
from epiopt.problem.definition import Array, Problem
from epiopt.problem.errors import InputError
from epiopt.problem.policy import Policy
from epiopt.problem.risk import needed
from epiopt.search.tiers.plant import Plant
from epiopt.simulation.timetable import Timetable

ROUGH = 3e-7  # the accuracy of steps on which no proof rests
STEPS = 150  # that a horizon usually takes
SMALL, MOST_PATIENCE = 3e6, 3.0  # the work of a plan, up to which there is no more; and how much more at most
BOOKS = 60  # nanoseconds for each number in a row, that is copied, bounded and sorted in a stage


def demand_of(problem: Problem, constraint: str) -> str:
    stem = problem.members[constraint].stem
    return stem if stem in problem.chances else constraint


@dataclass(frozen=True, eq=False)
class Aim:
    """What makes one score better than another. It never rewards a higher cost or a larger excess."""

    allowed: Array | float  # by demand; a plan that passes one by more is ruled out
    prices: Array  # of each excess
    weight: float = 1.0  # of the cost
    floor: float = 0.0  # below which a smaller excess is worth nothing more

    @np.errstate(invalid="ignore")
    def merit(self, scores: Array) -> Array:
        """Infinite for a plan that is ruled out."""
        is_priced = self.prices > 0
        merit = np.maximum(scores[:, 1:][:, is_priced], self.floor) @ self.prices[is_priced]
        merit = merit + self.weight * scores[:, 0] if self.weight else merit
        is_out = (scores[:, 1:] > self.allowed).any(axis=1) | np.isnan(scores).any(axis=1)
        return np.where(is_out, np.inf, merit)


class Stages:
    """Rows are [member, column], and `draws` says in which draw each member lies."""

    def __init__(self, cases: Cases, table: Timetable, rest: Policy) -> None:
        self.cases, self.table, self._books = cases, table, 0.0
        self.has_lost = False  # whether a plan could not be followed
        self._plants = [Plant(problem, batch, table, rest) for problem, batch in cases.groups]
        first, self.width = self._plants[0], self._plants[0].width
        if any(plant.width != self.width or plant.names != first.names for plant in self._plants):
            raise InputError(
                "The draws differ in their states or their constraints, which one plan in levels needs to "
                "be the same in each. To compare such settings, use epiopt sweep."
            )
        demands = [demand_of(cases.first, name) for name in first.names]
        self.demands, self.telling = list(dict.fromkeys(demands)), first.telling
        self._columns = [1 + np.flatnonzero(np.equal(demands, name)) for name in self.demands]
        self.sizes = np.array([first.sizes[columns - 1].max() for columns in self._columns])
        self.shares = np.array([cases.first.chances.get(name, 1.0) for name in self.demands])

    @property
    def work(self) -> float:
        """About the nanoseconds so far."""
        return self._books + sum(plant.crossing.work for plant in self._plants)

    @property
    def work_of_a_plan(self) -> float:
        """About what one more plan adds to a wide pass."""
        steps = [(plant.crossing, len(plant.values) * (STEPS + len(plant.cuts))) for plant in self._plants]
        return sum(crossing.operations * count for crossing, count in steps)

    @property
    def patience(self) -> float:
        """A larger model, or more draws, is given more work; but not in proportion."""
        return float(np.clip(np.sqrt(self.work_of_a_plan / SMALL), 1, MOST_PATIENCE))

    def charge(self, numbers: float) -> None:
        """For work that is not simulation."""
        self._books += BOOKS * numbers

    def _each(self, draws: Array, part: Callable[..., Array], *tables: Array) -> Array:
        """`part` takes a group's Plant, its members' draws, and their rows of the tables."""
        if len(self._plants) == 1:
            return part(self._plants[0], draws, *tables)
        groups = list(self.cases.split(draws))
        found = [part(self._plants[k], own, *(table[rows] for table in tables)) for k, rows, own in groups]
        return np.concatenate(found)[np.argsort(np.concatenate([rows for _, rows, _ in groups]))]

    def start(self, draws: Array) -> Array:
        return self._each(draws, Plant.start)

    def advance(
        self, stage: int, rows: Array, draws: Array, settings: Array, accuracy: float = ROUGH
    ) -> Array:
        self.charge(rows.size)
        rows = self._each(
            draws, lambda plant, own, x, given: plant.advance(stage, x, own, given, accuracy), rows, settings
        )
        self.has_lost |= bool(np.isnan(rows[:, 0]).any())
        return rows

    def triggers(self, stage: int, rows: Array, draws: Array) -> Array:
        return self._each(draws, lambda plant, own, x: plant.triggers(stage, x, own), rows)

    def so_far(self, rows: Array, draws: Array) -> Array:
        """Each member's own score, were the horizon to end now."""
        return self._by_demand(self._each(draws, lambda plant, own, x: plant.so_far(x, own), rows))

    def at_least(self, stage: int, rows: Array, draws: Array) -> Array:
        """A lower bound on each member's own score, given all before this stage."""
        if stage == len(self.table):
            return self.so_far(rows, draws)
        return self._by_demand(self._each(draws, lambda plant, own, x: plant.at_least(stage, x, own), rows))

    def _by_demand(self, table: Array) -> Array:
        return np.column_stack([table[:, 0], *(table[:, columns].max(axis=1) for columns in self._columns)])

    @np.errstate(invalid="ignore")
    def overall(self, scores: Array) -> Array:
        """From the score of each plan in each draw, in that order, to the score of each plan."""
        if len(self.cases) == 1:
            return scores
        weights, scores = self.cases.weights, scores.reshape(-1, len(self.cases), scores.shape[-1])
        excesses = (needed(scores[..., k], weights, share) for k, share in enumerate(self.shares, 1))
        found = np.column_stack([self.cases.risk.of_each(scores[..., 0], weights), *excesses])
        return np.where(np.isnan(scores).any(axis=(1, 2))[:, None], np.nan, found)

    def everywhere(self, plans: int) -> Array:
        """The draws of so many plans, each of which is in all."""
        return np.tile(np.arange(len(self.cases)), plans)

    def settings(self, plans: Array, stage: int) -> Array:
        return np.hstack(self.table.settings(plans, stage))

    def scores(self, plans: Array, accuracy: float = ROUGH) -> Array:
        """Of plans that are each for all the draws."""
        own = self.own_scores(plans.repeat(len(self.cases), axis=0), self.everywhere(len(plans)), accuracy)
        return self.overall(own)

    def own_scores(self, plans: Array, draws: Array, accuracy: float) -> Array:
        rows = self.start(draws)
        for stage in range(len(self.table)):
            rows = self.advance(stage, rows, draws, self.settings(plans, stage), accuracy)
        return self.so_far(rows, draws)
