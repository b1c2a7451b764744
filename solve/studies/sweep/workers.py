"""Where the points are solved: in processes on this machine, or on a Dask cluster."""

import logging
import queue
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from epiopt import __version__
from epiopt.errors import InputError
from epiopt.studies.sweep.process import Died, Process
from epiopt.studies.sweep.records import Answer, Job, Order, failure

CONNECT_SECONDS = 10


class Pool:
    """Idle processes. One is started whenever none is free."""

    def __init__(self) -> None:
        self._idle: queue.SimpleQueue[Process] = queue.SimpleQueue()
        self._all: list[Process] = []

    def grow(self, count: int) -> None:
        self._all = [process for process in self._all if process.alive]
        while len(self._all) < count:
            self._idle.put(self._started())

    def _started(self) -> Process:
        self._all.append(process := Process())
        return process

    @contextmanager
    def borrowed(self) -> Iterator[Process]:
        try:
            process = self._idle.get_nowait()
        except queue.Empty:
            process = self._started()
        process = process if process.alive else self._started()
        yield process
        self._idle.put(process)

    def solve(self, job: Job, order: Order) -> Answer:
        limit = job.settings.time_limit
        try:
            with self.borrowed() as process:
                return process.call("solve_point", job, order, patience=limit and 2 * limit + 60)
        except Died as error:
            return failure(str(error), transient=True)

    def close(self) -> None:
        while self._all:
            self._all.pop().close()


class Local:
    def __init__(self, pool: Pool, job: Job, jobs: int) -> None:
        self._pool, self._job, self._jobs = pool, job, jobs
        self._threads = ThreadPoolExecutor(jobs)

    def capacity(self) -> int:
        return self._jobs

    def submit(self, order: Order) -> Future[Answer]:
        return self._threads.submit(self._pool.solve, self._job, order)

    def result(self, future: Future[Answer]) -> Answer:
        return future.result()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)


_ON_THIS_WORKER = Pool()


def _on_worker(version: str, job: Job, order: Order) -> Answer:
    if version != __version__:
        raise RuntimeError(f"a worker has epiopt {__version__}, and this machine has {version}")
    return _ON_THIS_WORKER.solve(job, order)


def _kept(job: Job) -> Job:
    """As a task's result the files travel once, and outlive the worker that first held them."""
    return job


def require_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'epiopt[cluster]'") from None
    return distributed


class Cluster:
    def __init__(self, address: str, job: Job) -> None:
        self._dask, self._address = require_dask(), address
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # each failure gets one message below
        try:
            self._client = self._dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"No Dask scheduler answers at '{address}': {error}") from None
        self._executor = self._client.get_executor(pure=False)
        self._job = self._client.submit(_kept, job, pure=False)
        self._threads, self._counted = 0, -float("inf")

    def capacity(self) -> int:
        """Workers may come and go."""
        if time.monotonic() - self._counted > 1:
            with self._explained():
                self._threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        return self._threads

    def submit(self, order: Order) -> Future[Answer]:
        with self._explained():
            return self._executor.submit(_on_worker, __version__, self._job, order)

    def result(self, future: Future[Answer]) -> Answer:
        with self._explained():
            try:
                return future.result()
            except self._dask.KilledWorker:
                return failure("Every worker that took this point died.", transient=True)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
            raise InputError(
                f"The cluster at '{self._address}' cannot go on ({cause}). Check that the scheduler is "
                "running, and that it and its workers have this version of epiopt. The same command "
                "resumes the sweep."
            ) from None

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=2)
