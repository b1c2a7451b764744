"""Ask the tools for measurements, one at a time, and have each answer judged."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from math import inf, nan
from pathlib import Path
from typing import Any

from benchmarks.judge import Verdict, judge
from benchmarks.worker import megabytes

ROOT = Path(__file__).parents[1]
PEERS_BIN = ROOT / "benchmarks/.venv/bin"
MESHES = ROOT / "benchmarks/meshes.json"
ACCURACY = 1e-5
PEERS = {"casadi": "CasADi script", "pyomo": "pyomo.dae", "yapss": "YAPSS"}
PROBLEMS = {
    "miclo": "Miclo",
    "bliman": "Bliman",
    "kruse": "Kruse",
    "magirou": "Magirou 3",
    "gerlagh": "Gerlagh",
    "miclo-days": "Miclo in days",
    "seir": "SEIR under a cap",
    "ages": "16 age groups",
}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def time_cap(problem: str) -> float:
    """The seconds that one solve may take when a peer's mesh is chosen."""
    return 30 if problem == "ages" else 6


@dataclass(frozen=True)
class Run:
    tool: str
    problem: str
    setting: dict[str, Any]
    failure: str = ""
    seconds: float = inf
    cpu: float = inf
    megabytes: float = inf
    added: float = inf  # megabytes, beyond what the imports take
    status: str = ""  # epiopt's own
    ipopt_share: float = 0
    error: float = inf
    objective: float = nan  # of a whole command

    @property
    def reached(self) -> bool:
        return self.error <= ACCURACY and self.status in ("", "optimal")

    def __str__(self) -> str:
        outcome = self.failure or f"{self.seconds:.3f} s {self.status}"
        error = f"error {self.error:.1e}" if self.error < inf else ""
        return f"{self.problem:11} {self.tool:7} {json.dumps(self.setting):44} {outcome:20} {error}"


def whole_command(tool: str, problem: str, words: list[str]) -> Run:
    """From Python's start to its end. A script prints its objective, and epiopt with `--json` its result."""
    program = [Path(sys.executable).with_name("epiopt")] if tool == "epiopt" else [sys.executable, "-m", tool]
    began = time.perf_counter()
    with subprocess.Popen(
        [*program, *words], cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        printed = process.stdout.read() if process.stdout else b""
        _, status, usage = os.wait4(process.pid, 0)
    failure = f"exit {os.waitstatus_to_exitcode(status)}" if status else ""
    run = Run(tool, problem, {}, failure, time.perf_counter() - began, megabytes=megabytes(usage))
    if not failure and (tool != "epiopt" or "--json" in words):
        answer = json.loads(printed)
        run = replace(run, objective=answer["objective"] if tool == "epiopt" else answer)
    print(run, flush=True)
    return run


@cache
def _verdict(problem: str, policy: str) -> Verdict:
    return judge(problem, json.loads(policy))


class Bench:
    """A worker for each tool. Only one of them is ever busy."""

    def __init__(self) -> None:
        self._workers: dict[str, subprocess.Popen[str]] = {}

    def _worker(self, tool: str) -> subprocess.Popen[str]:
        if tool not in self._workers:
            python = Path(sys.executable) if tool == "epiopt" else PEERS_BIN / "python"
            path = f"{python.parent}{os.pathsep}{os.environ['PATH']}"
            self._workers[tool] = subprocess.Popen(
                [python, "-W", "ignore", "-m", "benchmarks.worker", tool],
                cwd=ROOT,
                env=os.environ | ONE_THREAD | {"PATH": path},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
        return self._workers[tool]

    def measure(
        self, tool: str, problem: str, setting: dict[str, Any], cap: float, judged: bool = True
    ) -> Run:
        reply: dict[str, Any] = {"failure": "no time left"}
        if cap > 1:
            worker, reply = self._worker(tool), {"failure": "could not start"}
            assert worker.stdin and worker.stdout
            with suppress(BrokenPipeError, json.JSONDecodeError):
                job = json.dumps({"problem": problem, "setting": setting, "cap": cap})
                print(job, file=worker.stdin, flush=True)
                reply = json.loads(worker.stdout.readline())
        policy = reply.pop("policy", None)
        run = Run(tool, problem, setting, **reply)
        if policy and judged:
            run = replace(run, error=_verdict(problem, json.dumps(policy)).error)
        print(run, flush=True)
        return run

    def close(self) -> None:
        for worker in self._workers.values():
            worker.communicate()
