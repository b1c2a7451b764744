"""Solve a sweep's points on a Dask cluster. Each of its workers hands them to processes of its own."""

import hashlib
import multiprocessing
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from epiopt.problem.errors import InputError
from epiopt.studies.pool import Pool
from epiopt.studies.sweep.records import Answer, Job, Order, failure
from epiopt.studies.sweep.workers import POINT, SOLVE_POINT, answer_of, patience_for
from epiopt.version import __version__

CONNECT_SECONDS = 10
_ON_THIS_WORKER = Pool(POINT)


@cache
def build() -> str:
    """The version, with a digest of the code and the bundled problems: many commits share a version."""
    folders = (Path(str(files(package))) for package in ("epiopt", "epiopt.models", "epiopt.data"))
    paths = (
        path for folder in folders for path in folder.rglob("*") if path.suffix in (".py", ".toml", ".csv")
    )
    texts = {path.read_text(encoding="utf-8") for path in paths}
    return f"{__version__} ({hashlib.sha256(''.join(sorted(texts)).encode()).hexdigest()[:8]})"


def _on_worker(wanted: str, job: Job, order: Order) -> Answer:
    if wanted != build():
        raise RuntimeError(f"a worker has epiopt {build()}, and this machine has {wanted}")
    # A daemon, as a worker under Dask's nanny is, may have no children. Ours end when it does.
    multiprocessing.current_process().daemon = False
    return answer_of(partial(_ON_THIS_WORKER.call, SOLVE_POINT, job, order, patience=patience_for(job)))


def _kept(job: Job) -> Job:
    """As a task's result the files travel once, and outlive the worker that first held them."""
    return job


def require_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'dask[distributed]'") from None
    return distributed


def _connected(dask: Any, address: str) -> Any:
    """Dask's own timeout ends once a port is open, so at the wrong port it would wait for ever."""
    client: Future[Any] = Future()

    def connect() -> None:
        try:
            client.set_result(dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            client.set_exception(error)

    threading.Thread(target=connect, daemon=True).start()
    if not wait([client], timeout=CONNECT_SECONDS + 2).done:
        cause = "something listens there, but not a scheduler. Is it the dashboard's port?"
    elif error := client.exception():
        cause = str(error)
    else:
        return client.result()
    raise InputError(f"No Dask scheduler answers at '{address}': {cause}")


class Cluster:
    def __init__(self, address: str, job: Job) -> None:
        self._dask, self._address = require_dask(), address
        self._client = _connected(self._dask, address)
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
            return self._executor.submit(_on_worker, build(), self._job, order)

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
