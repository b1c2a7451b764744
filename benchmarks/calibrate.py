"""Choose each peer's cheapest mesh that reaches the accuracy, and write it to meshes.json."""

import json
import sys
from contextlib import closing

from benchmarks.bench import ACCURACY, MESHES, PEERS, PROBLEMS, Bench, Run, time_cap

LADDER = sorted({round(2 ** (rung / 3)) for rung in range(40)})
CAPPED = ("miclo", "miclo-days", "seir")
QUICK = 0.25  # seconds; slower solves skip rungs while they are far from the accuracy


def form_of(peer: str, problem: str) -> str:
    """The control's form. Where it jumps onto a cap, ramps and polynomials overshoot and steps do not."""
    if problem in CAPPED:
        return "cells" if peer == "yapss" else "steps"
    if peer == "casadi":
        return "Radau" if problem == "ages" else "ramps"
    return "polynomials"


def climb(bench: Bench, peer: str, problem: str) -> list[Run]:
    """Up the ladder, until the accuracy is reached or the next solve would pass the cap."""
    cap, runs = time_cap(problem), []
    rung = LADDER.index(64 if problem in CAPPED else {"ages": 16, "kruse": 5}.get(problem, 1))
    while rung < len(LADDER):
        # The cap is on processor time, so that a busy machine makes the same choice.
        run = bench.measure(peer, problem, {"mesh": LADDER[rung], "form": form_of(peer, problem)}, 4 * cap)
        runs.append(run)
        if run.reached or run.failure.startswith("over") or (not run.failure and 1.26 * run.cpu > cap):
            break
        rung += 3 if run.error > 30 * ACCURACY and QUICK < run.cpu < cap / 2.5 else 1
    return runs


def main(only: list[str]) -> None:
    if unknown := set(only) - {*PEERS, *PROBLEMS}:
        sys.exit(f"Unknown: {', '.join(sorted(unknown))}. Choose from {', '.join([*PEERS, *PROBLEMS])}.")
    meshes = json.loads(MESHES.read_text()) if MESHES.exists() else {}
    with closing(Bench()) as bench:
        for problem in [name for name in PROBLEMS if name in only] or PROBLEMS:
            for peer in [name for name in PEERS if name in only] or PEERS:
                best = min(climb(bench, peer, problem), key=lambda run: (max(run.error, ACCURACY), run.cpu))
                meshes.setdefault(problem, {})[peer] = best.setting
                MESHES.write_text(json.dumps(meshes, indent=1) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
