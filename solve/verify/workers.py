"""Review several papers at once, each in a process of its own."""

import multiprocessing
import os
import signal
from multiprocessing.connection import wait
from typing import Any

from epiopt.startup import hasten
from epiopt.verify.papers import Review, Say, broken, review


def review_all(papers: list[str], draw: bool, say: Say, jobs: int | None = None) -> list[Review]:
    """The reviews, in the order of the papers. A process that dies gives a failed claim."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    jobs = min(jobs or cores, len(papers))
    if jobs == 1:
        return [review(paper, draw, say) for paper in papers]
    context = multiprocessing.get_context("spawn")
    waiting, stages = list(papers), {}
    running: dict[Any, tuple[str, Any]] = {}
    done: dict[str, Review] = {}
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                paper = waiting.pop(0)
                inbox, outbox = context.Pipe(duplex=False)
                process = context.Process(target=_work, args=(paper, draw, outbox), daemon=True)
                process.start()
                running[inbox] = paper, process
                outbox.close()
            ready: list[Any] = wait(list(running))
            for inbox in ready:
                paper, process = running[inbox]
                try:
                    message = inbox.recv()
                except (EOFError, OSError):
                    process.join()
                    message = broken(
                        paper, f"Its process ended without an answer (status {process.exitcode})."
                    )
                if isinstance(message, str):
                    stages[paper] = message
                    say(f"{len(done)} of {len(papers)} papers done; {', '.join(stages.values())}")
                else:
                    done[paper] = message
                    stages.pop(paper, None)
                    process.join()
                    inbox.close()
                    del running[inbox]
    finally:
        for _, process in running.values():
            process.kill()
            process.join()
    return [done[paper] for paper in papers]


def _work(paper: str, draw: bool, outbox: Any) -> None:
    from threadpoolctl import threadpool_limits

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for libraries yet to load
    if "fork" in multiprocessing.get_all_start_methods():
        # Pyomo makes a lock on import. Under "spawn" it has a name, which a killed worker would leak.
        multiprocessing.set_start_method("fork", force=True)
    try:
        hasten()
        with threadpool_limits(1):
            outbox.send(review(paper, draw, outbox.send))
    except (BrokenPipeError, KeyboardInterrupt):  # the parent has gone, or is going
        return
