"""Import one tool, then make each measurement asked for on stdin in a new process, forked from this one."""

import gc
import json
import os
import resource
import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

Call = Callable[[], Any]


def megabytes(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _prepare(tool: str, problem: str, setting: dict[str, Any], folder: Path) -> tuple[Call, Callable]:
    """The call to be timed, and what describes its answer."""
    if tool == "epiopt":
        from benchmarks import product

        return product.prepare(problem, setting, folder), product.describe
    from benchmarks.peers.cases import CASES

    peer = import_module(f"benchmarks.peers.with_{tool}")
    return lambda: peer.solve(CASES[problem](), **setting), lambda policy: {"policy": policy}


def _warm_up(tool: str) -> None:
    setting = {"starts": 1} if tool == "epiopt" else {"mesh": 4, "form": "polynomials"}
    _prepare(tool, "toy", setting, Path())[0]()
    gc.collect()


def _measure(tool: str, job: dict[str, Any], folder: Path, imported: float) -> dict[str, Any]:
    _warm_up(tool)  # again, so that the copying of forked pages is not timed
    call, describe = _prepare(tool, job["problem"], job["setting"], folder)
    signal.setitimer(signal.ITIMER_REAL, job["cap"])
    before = megabytes(resource.getrusage(resource.RUSAGE_SELF))
    cpu, began = sum(os.times()[:4]), time.perf_counter()
    answer = call()
    seconds, cpu = time.perf_counter() - began, sum(os.times()[:4]) - cpu
    signal.setitimer(signal.ITIMER_REAL, 0)
    # A fork's own count leaves out the libraries' pages that it has not touched.
    added = megabytes(resource.getrusage(resource.RUSAGE_SELF)) - before
    return {"seconds": seconds, "cpu": cpu, "megabytes": imported + added, "added": added} | describe(answer)


def _in_child(tool: str, job: dict[str, Any]) -> str:
    imported = megabytes(resource.getrusage(resource.RUSAGE_SELF))
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "answer.json"
        if (child := os.fork()) == 0:
            try:
                os.setpgid(0, 0)
                tempfile.tempdir = folder
                answer.write_text(json.dumps(_measure(tool, job, Path(folder), imported)))
            except Exception:
                traceback.print_exc()
            finally:
                os._exit(0)
        try:
            status = os.waitpid(child, 0)[1]
        finally:
            with suppress(ProcessLookupError):  # the ipopt program would outlive a timeout
                os.killpg(child, signal.SIGKILL)
        if answer.exists():
            return answer.read_text()
    late = os.waitstatus_to_exitcode(status) == -signal.SIGALRM
    return json.dumps({"failure": f"over {job['cap']:.0f} s" if late else "failed"})


def main(tool: str) -> None:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    if tool == "epiopt":
        import_module("benchmarks.product").import_all()
    _warm_up(tool)
    for line in sys.stdin:
        print(_in_child(tool, json.loads(line)), file=replies, flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
