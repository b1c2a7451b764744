"""What has been simulated of each draw, by the decisions so far. Rules that have decided alike share it."""

from dataclasses import dataclass

import numpy as np

from epiopt.problem.definition import Array
from epiopt.problem.interrupts import check_interrupt
from epiopt.search.tiers.stages import Stages
from epiopt.simulation.timetable import Rules, Standing

PAIR = 2  # numbers' worth of work, to take one rule in one draw through a stage
MOST_NUMBERS = 2e7  # that are kept


@dataclass(frozen=True, eq=False)
class _Layer:
    """The histories that reach the start of one stage."""

    rows: Array
    draws: Array
    plans: Array
    seen: Array  # the triggers then; or, at the end, the score
    now: Standing

    def __add__(self, other: "_Layer") -> "_Layer":
        pairs = zip((*self._tables, *self.now), (*other._tables, *other.now), strict=True)
        rows, draws, plans, seen, *now = map(np.concatenate, pairs)
        return _Layer(rows, draws, plans, seen, Standing(*now))

    @property
    def _tables(self) -> tuple[Array, ...]:
        return self.rows, self.draws, self.plans, self.seen


class _Fork:
    """Numbers the pairs of a history and a level, in the order in which they are first met."""

    def __init__(self, levels: int) -> None:
        self._next, self.count = np.zeros((0, levels), dtype=np.int32), 0

    def __call__(self, histories: Array, levels: Array) -> Array:
        missing = max(int(histories.max()) + 1 - len(self._next), 0)
        self._next = np.pad(self._next, ((0, missing), (0, 0)), constant_values=-1)
        table, places = self._next.reshape(-1), histories * self._next.shape[1] + levels % self._next.shape[1]
        new = np.unique(places[table[places] < 0])
        table[new], self.count = self.count + np.arange(len(new)), self.count + len(new)
        return table[places]


class Histories:
    def __init__(self, stages: Stages, others: Array) -> None:
        """`others` is a plan, for the controls in levels that have no trigger."""
        self._stages, self._table, self._others = stages, stages.table, others
        self._forget()

    def _forget(self) -> None:
        stages, table, draws = self._stages, self._table, self._stages.everywhere(1)
        rows, plans = stages.start(draws), np.tile(self._others, (len(draws), 1, 1))
        self._layers = {
            0: _Layer(rows, draws, plans, stages.triggers(0, rows, draws), table.first(len(draws)))
        }
        self._forks = [[_Fork(table.values.shape[2]) for _ in table.controls] for _ in range(len(table))]

    def follow(self, rules: Rules, count: int) -> Array:
        """[stage or end, rule, draw]: the histories of so many rules. Thresholds are [rule, 1, level]."""
        if sum(own.rows.size + own.plans.size / 8 for own in self._layers.values()) > MOST_NUMBERS:
            self._forget()
        table, path = self._table, [np.tile(self._stages.everywhere(1).astype(np.int32), (count, 1))]
        for stage in range(len(table)):
            check_interrupt()
            layer, ahead = self._layers[stage], path[-1]
            now = layer.now.among(ahead)
            chosen = {
                k: table.triggered(stage, k, now, layer.seen[ahead, k], rule) for k, rule in rules.items()
            }
            for place, levels in chosen.items():
                ahead = self._forks[stage][place](ahead, levels)
            known = len(self._layers[stage + 1].rows) if stage + 1 in self._layers else 0
            if (is_new := ahead >= known).any():
                firsts = np.flatnonzero(is_new)[np.unique(ahead[is_new], return_index=True)[1]]
                self._extend(stage, path[-1].flat[firsts], {k: own.flat[firsts] for k, own in chosen.items()})
            self._stages.charge(PAIR * ahead.size * len(rules))
            path.append(ahead)
        return np.array(path)

    def _extend(self, stage: int, parents: Array, chosen: dict[int, Array]) -> None:
        stages, layer = self._stages, self._layers[stage]
        draws, plans = layer.draws[parents], layer.plans[parents]
        for place, levels in chosen.items():
            plans[:, stage, place] = levels
        rows = stages.advance(stage, layer.rows[parents], draws, stages.settings(plans, stage))
        is_last = stage + 1 == len(self._table)
        seen = stages.so_far(rows, draws) if is_last else stages.triggers(stage + 1, rows, draws)
        new = _Layer(
            rows, draws, plans, seen, self._table.after(stage, layer.now.among(parents), plans[:, stage])
        )
        self._layers[stage + 1] = self._layers[stage + 1] + new if stage + 1 in self._layers else new

    def scores(self, path: Array) -> Array:
        """Of each rule. After the demands come the changes that each control overspends."""
        last, most = self._layers[len(self._table)], [min(x.most_changes, 1e9) for x in self._table.levels]
        spare = last.now.changes[path[-1]].max(axis=1) - most
        return np.hstack([self._stages.overall(last.seen[path[-1].ravel()]), spare])

    def course(self, path: Array) -> tuple[Array, Array]:
        """The plans and the triggers of one rule, as [draw, stage, control]."""
        seen = [self._layers[stage].seen[histories] for stage, histories in enumerate(path[:-1])]
        return self._layers[len(self._table)].plans[path[-1]], np.stack(seen, axis=1)
