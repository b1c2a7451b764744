"""Run a sweep, or resume it."""

import json
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from epiopt import __version__
from epiopt.errors import InputError
from epiopt.report.folder import write_file
from epiopt.studies.sweep.journal import FORMAT, Journal, check_sweep_folder, open_journal, require_same
from epiopt.studies.sweep.plan import Plan
from epiopt.studies.sweep.process import Died
from epiopt.studies.sweep.records import Answer, Job, Order, Survey, Task
from epiopt.studies.sweep.results import TABLE, Sweep
from epiopt.studies.sweep.shipping import Files
from epiopt.studies.sweep.workers import Cluster, Local, Pool, require_dask

MOST_JOBS = 256


def sweep(
    job: Job,
    over: Sequence[str],
    directory: Path,
    jobs: int = 1,
    scheduler: str | None = None,
    say: Callable[[str], None] = lambda message: None,
    meanwhile: Callable[[], object] = lambda: None,
) -> Sweep:
    """Solve at every point that the folder does not hold yet, and keep its results.csv up to date.

    `meanwhile` is called while the workers start.
    """
    began = time.perf_counter()
    if not 1 <= jobs <= MOST_JOBS:
        raise InputError(f"--jobs must be from 1 to {MOST_JOBS}, not {jobs}.")
    if scheduler is not None:
        if not scheduler.strip():
            raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786.")
        if jobs > 1:
            raise InputError("--jobs is for this machine and --scheduler for a cluster. Give one of them.")
        require_dask()
    check_sweep_folder(directory)
    with ExitStack() as stack:
        pool = stack.enter_context(closing(Pool()))
        pool.grow(min(jobs, 4))  # they import the solver while the first one reads the problem
        say("reading the problem")
        meanwhile()
        survey = _surveyed(pool, job, over)
        files, points = Files(survey.files), survey.points
        manifest = _manifest(job, survey, files)
        require_same(directory, manifest)
        workers: Local | Cluster = Local(pool, job, jobs)
        if scheduler is not None:
            pool.close()
            say(f"connecting to {scheduler}")
            workers = Cluster(
                scheduler, replace(job, shipment=files.shipment(survey.path) if survey.path else None)
            )
        stack.callback(workers.close)
        journal = stack.enter_context(open_journal(directory, manifest))
        plan = Plan(points, 1.0 if survey.about["sense"] == "minimize" else -1.0, job.settings.tol)
        for entry in journal.entries(len(points.rows)):
            plan.record(*entry)
        resumed = plan.finished

        def so_far() -> Sweep:
            rows = [plan.best(point) for point in range(len(points.rows))]
            return Sweep(
                job.problem, survey.about, points, job.parameters, rows, resumed, time.perf_counter() - began
            )

        def save() -> None:
            journal.sync()
            write_file(directory / TABLE, so_far().csv())

        check = files.require_unchanged if scheduler is None else lambda: None
        try:
            _drive(plan, survey, workers, journal, check, _Occasionally(save), say)
        finally:
            if plan.finished:
                save()
        journal.finish()
        return so_far()


def _surveyed(pool: Pool, job: Job, over: Sequence[str]) -> Survey:
    for skipped in (0, 2, 4, 8):  # the model may crash at some points only
        with suppress(Died), pool.borrowed() as process:
            return process.call("survey", job, list(over), skipped)
    raise InputError(f"{job.problem}: the process that was building the model died.")


def _manifest(job: Job, survey: Survey, files: Files) -> dict[str, Any]:
    """What makes a sweep this one. The time limit and the workers do not change a finished point."""
    manifest = {
        "format": FORMAT,
        "epiopt": __version__,
        "problem": job.problem,
        "files": files.digest,
        "parameters": job.parameters,
        "settings": asdict(replace(job.settings, time_limit=None)),
        "points": {"names": survey.points.names, "rows": survey.points.rows},
    }
    return json.loads(json.dumps(manifest))


class _Occasionally:
    """Calls a function, but so seldom that it takes a small share of the time."""

    def __init__(self, function: Callable[[], None]) -> None:
        self._function, self._next = function, 0.0

    def __call__(self) -> None:
        if (began := time.monotonic()) >= self._next:
            self._function()
            taken = time.monotonic() - began
            self._next = began + min(30 * taken, 0.5 + 3 * taken)


def _drive(
    plan: Plan,
    survey: Survey,
    workers: Local | Cluster,
    journal: Journal,
    check: Callable[[], None],
    save: Callable[[], None],
    say: Callable[[str], None],
) -> None:
    running: dict[Future[Answer], Task] = {}
    points, saved = survey.points, journal.serial
    while True:
        capacity = workers.capacity()
        while len(running) < max(capacity, 1) and (task := plan.take()):
            order = Order(points.values(task.point), journal.seed(task.seed), plan.may_search(task))
            running[workers.submit(order)] = task
        if not running:
            return
        if journal.serial > saved:
            journal.discard(plan.spent(journal.stored))
            save()
        stage = ", carrying other branches" * (plan.finished == len(points.rows))
        say(f"{plan.finished} of {len(points.rows)} points{stage if capacity else ', waiting for a worker'}")
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            task, answer = running.pop(future), workers.result(future)
            check()
            ranks = plan.record(journal.serial, task, answer)
            seeds = {name: answer.seeds[rank] for name, rank in ranks.items() if rank < len(answer.seeds)}
            journal.append(task, answer, seeds)
