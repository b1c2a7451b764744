"""The measurements. Each part has a budget of seconds, past which it drops repeats and then solves."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.bench import MESHES, PEERS, PROBLEMS, Bench, Run, time_cap
from benchmarks.worker import megabytes

Groups = dict[str, list[Run]]  # the repeats of each measurement, by name
Left = Callable[[], float]  # the seconds that remain

TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
REPEATS = 3
BRIEF = 2.0  # seconds; a longer measurement is steady enough to be made once
BASE = ("miclo", "bliman", "kruse", "magirou", "gerlagh")
GROUPS = (4, 16, 48)
TIGHT = {
    "epiopt": {"tol": 1e-8, "starts": 1},
    "casadi": {"mesh": 1000, "form": "steps"},
}
# What grows tenfold: the problem, the other settings, the setting that grows, and its first size.
TENFOLD: dict[str, tuple[str, dict[str, Any], str, int]] = {
    "Elements of the first mesh, Magirou 3": ("magirou", {"starts": 1}, "elements", 40),
    "Elements of the uniform method, Miclo": ("miclo", {"starts": 1, "method": "uniform"}, "elements", 50),
    "Draws of R0, `examples/seir-icu`": ("examples/seir-icu", {"starts": 1}, "draws", 5),
}


def _repeat(bench: Bench, groups: Groups, left: Left, judged: bool = True) -> None:
    """Round by round, so that a change in the machine's speed falls on every tool."""
    for _ in range(REPEATS - 1):
        for runs in groups.values():
            first = runs[0]
            if first.seconds < BRIEF and left() > 10:
                runs.append(bench.measure(first.tool, first.problem, first.setting, 10, judged))


def _tolerances(bench: Bench, problem: str, left: Left) -> list[Run]:
    """From loose to tight. It goes past the accuracy, for the plot, only while solves are brief."""
    runs: list[Run] = []
    for tol in TOLERANCES:
        runs.append(bench.measure("epiopt", problem, {"tol": tol, "starts": 1}, min(40, left())))
        if runs[-1].seconds > BRIEF / 2 and any(run.reached for run in runs):
            break
    return runs


def peers(bench: Bench, left: Left) -> Groups:
    meshes = json.loads(MESHES.read_text())
    compared = {f"tight/{tool}": [bench.measure(tool, "miclo", TIGHT[tool], 20)] for tool in TIGHT}
    curves: Groups = {}
    for problem in PROBLEMS:
        ladder = curves[f"curve/{problem}/epiopt"] = _tolerances(bench, problem, left)
        ours = next((run for run in ladder if run.reached), min(ladder, key=lambda run: run.error))
        compared[f"{problem}/epiopt"] = [ours]
        search = {"tol": ours.setting["tol"]}
        compared[f"{problem}/search"] = [bench.measure("epiopt", problem, search, min(40, left()))]
        for peer in PEERS:
            cap = min(1.5 * time_cap(problem), left())
            compared[f"{problem}/{peer}"] = [bench.measure(peer, problem, meshes[problem][peer], cap)]
    _repeat(bench, compared, left)
    for problem in PROBLEMS:
        for peer in PEERS:
            chosen = compared[f"{problem}/{peer}"][0]
            factors = (1 / 4, 1 / 2, 2) if chosen.seconds < BRIEF / 4 else (1 / 8, 1 / 3)
            sizes = {round(chosen.setting["mesh"] * factor) for factor in factors} - {0}
            curves[f"curve/{problem}/{peer}"] = [
                bench.measure(peer, problem, chosen.setting | {"mesh": size}, min(5, left()))
                for size in sorted(sizes)
            ]
    return compared | curves


def scaling(bench: Bench, left: Left) -> Groups:
    jobs = {
        f"{name}/{factor}": (problem, {"tol": 1e-5, **others, grown: factor * size})
        for name, (problem, others, grown, size) in TENFOLD.items()
        for factor in (1, 10)
    }
    jobs |= {f"groups/{count}": ("ages", {"tol": 1e-5, "starts": 1, "groups": count}) for count in GROUPS}
    groups = {
        name: [bench.measure("epiopt", *job, left() - 15 if name == "groups/48" else min(70, left()), False)]
        for name, job in jobs.items()
    }
    _repeat(bench, groups, left, judged=False)
    return groups


def _command(words: str) -> Run:
    began = time.perf_counter()
    limit = ["--time-limit", "15"] if words.startswith("solve") else []
    command = [str(Path(sys.executable).with_name("epiopt")), *words.split(), *limit]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    failure = f"exit {os.waitstatus_to_exitcode(status)}" if status else ""
    run = Run("epiopt", words, {}, failure, time.perf_counter() - began, megabytes=megabytes(usage))
    print(run, flush=True)
    return run


def commands(bench: Bench, left: Left) -> Groups:
    groups: Groups = {words: [] for words in ("--help", *(f"solve {paper}" for paper in BASE))}
    for _ in range(REPEATS):
        for words, runs in groups.items():
            if not runs or left() > 5:
                runs.append(_command(words))
    return groups


# Commands come first: a child's peak memory is never reported as less than this process's.
PARTS = {"commands": (commands, 35), "peers": (peers, 280), "scaling": (scaling, 135)}
