"""Time a sweep of Miclo's cap against separate solves, and on two jobs against one.

Run it on an idle machine: python benchmarks/sweep.py [POINTS]
"""

import json
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

import epiopt

FIRST, LAST = 0.02, 0.34
SEPARATE = 20  # solves, spread over the same range


def swept(points: int, jobs: int) -> tuple[float, float, float]:
    """The whole command's wall and CPU seconds, and its worst error against the closed form."""
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "epiopt",
            "sweep",
            "miclo",
            "--over",
            f"gamma={FIRST}:{LAST}:{points}",
        ]
        began, spent = time.perf_counter(), sum(os.times()[2:4])
        done = subprocess.run(
            [*command, "--jobs", str(jobs), "--out", folder, "--json"], capture_output=True, check=True
        )
        wall, cpu = time.perf_counter() - began, sum(os.times()[2:4]) - spent
    errors = [
        abs(point["objective"] / point["closed_form"] - 1) for point in json.loads(done.stdout)["points"]
    ]
    return wall, cpu, max(errors)


def separate() -> tuple[float, float]:
    """Wall and CPU seconds per solve, in one process that has already solved once."""
    epiopt.solve("miclo")
    began, spent = time.perf_counter(), time.process_time()
    for gamma in np.linspace(FIRST, LAST, SEPARATE):
        epiopt.solve("miclo", {"gamma": gamma})
    return (time.perf_counter() - began) / SEPARATE, (time.process_time() - spent) / SEPARATE


def main() -> None:
    points = int(sys.argv[1]) if sys.argv[1:] else 200
    alone, alone_cpu = separate()
    print(f"separate solves   {alone:.3f} s a point (CPU {alone_cpu:.3f})", flush=True)
    walls = []
    for jobs in (1, 2):
        wall, cpu, error = swept(points, jobs)
        walls.append(wall)
        print(
            f"sweep, --jobs {jobs}   {wall / points:.3f} s a point (CPU {cpu / points:.3f}), "
            f"{wall:.1f} s in all, worst error {error:.1e}",
            flush=True,
        )
    print(f"sweep against separate solves: {alone * points / walls[0]:.1f} times as fast")
    print(f"two jobs against one: {walls[0] / walls[1]:.2f} times as fast")


if __name__ == "__main__":
    main()
