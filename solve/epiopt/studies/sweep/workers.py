"""Solve a sweep's points in processes on this machine."""

from collections.abc import Callable
from concurrent.futures import Future

from epiopt.studies.pool import Died, Overdue, Pool
from epiopt.studies.sweep.records import Answer, Job, Order, failure

POINT = "epiopt.studies.sweep.point"
SOLVE_POINT = f"{POINT}:solve_point"


def patience_for(job: Job) -> float | None:
    limit = job.settings.time_limit
    return limit and 2 * limit + 60


def answer_of(solve: Callable[[], Answer]) -> Answer:
    """The loss of a process costs one point, which a later run tries again."""
    try:
        return solve()
    except Died as error:
        ending = "was stopped, long past the time limit" if isinstance(error, Overdue) else "died"
        return failure(f"The process that was solving it {ending}.", transient=True)


class Local:
    def __init__(self, pool: Pool, job: Job, jobs: int) -> None:
        self._pool, self._job, self._jobs = pool, job, jobs

    def capacity(self) -> int:
        return self._jobs

    def submit(self, order: Order) -> Future[Answer]:
        return self._pool.submit(SOLVE_POINT, self._job, order, patience=patience_for(self._job))

    def result(self, future: Future[Answer]) -> Answer:
        return answer_of(future.result)
