"""Which point to solve next, and from where.

A few points, spread out, get a full search. Each local optimum that turns up is a branch, and is carried
from neighbour to neighbour until it meets a point that knows it already. So a point ends up with every
branch that reaches it, in whatever order the solves finish.
"""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from epiopt.studies.sweep.points import Points
from epiopt.studies.sweep.records import Answer, PointRow, Task

LEAST_SEARCHES = 7
POINTS_PER_SEARCH = 32
MOST_BRANCHES = 6  # an optimum that ranks below so many at a point is carried no further
_STANDING = ("optimal", "inaccurate", "infeasible", "failed")


@dataclass
class _Point:
    optima: list[PointRow] = field(default_factory=list)  # best first
    others: list[PointRow] = field(default_factory=list)  # the outcomes that were not optimal
    tried: set[str] = field(default_factory=set)  # the branches that have reached it
    searched: bool = False


class SweepPlan:
    def __init__(self, points: Points, sign: float, tol: float) -> None:
        count = len(points.rows)
        self._points, self._sign, self._tol = points, sign, tol
        self._at = [_Point() for _ in range(count)]
        searches = points.spread_out(max(LEAST_SEARCHES, count // POINTS_PER_SEARCH))
        self._spare_searches = len(searches) // 2
        self._queue = deque(Task(point) for point in searches)
        self._slow = deque[Task]()  # from seeds without exact switches, which a better one may yet replace
        self._replaced = set[str | None]()
        self._running: set[Task] = set()
        self._gaps = np.full(count, np.inf)  # from each point to the nearest that has been taken up
        self._wanted = Counter[str | None]()  # how many tasks wait for each seed
        self.finished = 0

    def take(self) -> Task | None:
        """None if nothing is worth starting until a running task has finished."""
        task = self._next_queued() or self._unreached()
        if task is not None:
            self._claim(task)
            self._running.add(task)
        return task

    def may_search(self, task: Task) -> bool:
        """A second search of a point would only repeat the first."""
        return task.branch is None or not self._at[task.point].searched

    def _next_queued(self) -> Task | None:
        while self._queue or self._slow:
            task = (self._queue or self._slow).popleft()
            point = self._at[task.point]
            done = point.searched if task.branch is None else task.branch in point.tried
            if not done and task.seed not in self._replaced:
                return task
            self._wanted[task.seed] -= 1
        return None

    def _unreached(self) -> Task | None:
        """Search where no branch has arrived, unless one may be about to."""
        point = int(self._gaps.argmax())
        busy = {task.point for task in self._running}
        if self._gaps[point] < 0 or busy.intersection(self._points.neighbours[point]):
            return None
        return Task(point)

    def _claim(self, task: Task) -> None:
        if self._gaps[task.point] >= 0:
            self._gaps = np.minimum(self._gaps, self._points.distances(task.point))
            self._gaps[task.point] = -1
        if task.branch is None:
            self._at[task.point].searched = True
        else:
            self._at[task.point].tried.add(task.branch)

    def record(self, serial: int, task: Task, answer: Answer) -> dict[str, int]:
        """Take in an answer, new or from the journal. Returns the seeds to keep: their names and ranks."""
        if task in self._running:
            self._running.remove(task)
            self._wanted[task.seed] -= 1
        self._claim(task)
        point, kept = self._at[task.point], {}
        self.finished += bool(answer.rows) and not (point.optima or point.others)
        point.searched |= answer.searched
        if answer.jumped and not point.searched and self._spare_searches > 0:
            # Where a policy changes its shape, other optima tend to appear.
            self._spare_searches -= 1
            self._queue.append(Task(task.point))
        for rank, row in enumerate(answer.rows):
            if row["status"] != "optimal":
                point.others.append(row)
            elif self._is_new(point, row | {"seed": (seed := f"{serial}-{rank}")}):
                # A branch that has jumped is another one, which the point it came from may not know.
                same = task.branch is not None and rank == 0 and not (answer.jumped or answer.searched)
                self._carry(task.point, task.branch if same and task.branch else seed, seed, row["exact"])
                kept[seed] = rank
        return {seed: rank for seed, rank in kept.items() if self._wanted[seed] > 0}

    def _is_new(self, point: _Point, row: PointRow) -> bool:
        """Add an optimum to a point's, unless it is there; and say whether it is worth carrying on."""
        margin = 2 * self._tol * row["yardstick"]
        same = [known for known in point.optima if abs(row["objective"] - known["objective"]) <= margin]
        if same and (same[0]["exact"] or not row["exact"]):
            return False
        if same:
            point.optima.remove(same[0])
            self._replaced.add(same[0]["seed"])
        point.optima.append(row)
        point.optima.sort(key=self._cost)
        return any(row is known for known in point.optima[:MOST_BRANCHES])

    def _carry(self, source: int, branch: str, seed: str, exact: bool) -> None:
        self._at[source].tried.add(branch)
        for neighbour in self._points.neighbours[source]:
            if branch not in self._at[neighbour].tried:
                (self._queue if exact else self._slow).append(Task(neighbour, branch, seed))
                self._wanted[seed] += 1

    def spent(self, seeds: Iterable[str]) -> list[str]:
        """Those of the seeds that no task needs any more."""
        return [seed for seed in seeds if self._wanted[seed] <= 0]

    def _cost(self, row: PointRow) -> float:
        return self._sign * (row["objective"] or 0.0)

    def best(self, index: int) -> PointRow | None:
        """A point's result so far. An inaccurate policy replaces an optimal one that it clearly beats."""
        point = self._at[index]
        if not point.optima:
            if not point.others:
                return None
            return min(
                point.others, key=lambda row: (_STANDING.index(row["status"]), row.get("error") or 0.0)
            )
        best = point.optima[0]
        for row in point.others:
            if row["objective"] is not None and row["error"] is not None:
                margin = (2 * self._tol + 10 * row["error"]) * row["yardstick"]
                best = row if self._cost(row) + margin < self._cost(best) else best
        return best | {"local_optima": [row["objective"] for row in point.optima]}
