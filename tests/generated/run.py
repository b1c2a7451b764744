"""Solve generated models, print those that are slow or not right, and sum up.

The exit status is 1 if a verdict is wrong or a solve has failed.
"""

import argparse
import sys
from collections import Counter
from functools import partial

import numpy as np
from generated.judge import solve
from generated.models import draw, toml
from loky import ProcessPoolExecutor

QUICK = 2  # seconds


def one(seed, index):
    model = draw(seed, index)
    return solve(model) | {"about": f"{model.family}, {model.days} days, {', '.join(model.tags)}"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seed", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--show", action="store_true", help="print the file of problem COUNT instead")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    if arguments.show:
        print(toml(draw(arguments.seed, arguments.count)), end="")
        return 0
    rows = []
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for index, row in enumerate(pool.map(partial(one, arguments.seed), range(arguments.count))):
            rows.append(row)
            if row["faults"] or row["status"] not in ("optimal", "infeasible") or row["seconds"] > QUICK:
                print(
                    f"{index:4} {row['status']:10} {row['seconds']:5.1f} s  {row['about']}",
                    *row["faults"],
                    flush=True,
                )
    statuses, wrong = Counter(row["status"] for row in rows), sum(bool(row["faults"]) for row in rows)
    seconds = np.array([row["seconds"] for row in rows])
    print(", ".join(f"{count} {status}" for status, count in statuses.most_common()) + f"; {wrong} wrong")
    median, most = np.quantile(seconds, [0.5, 0.9])
    print(f"{np.mean(seconds <= QUICK):.0%} within {QUICK} s; median {median:.1f} s, 90% {most:.1f} s")
    return int(bool(wrong or statuses["failed"]))


if __name__ == "__main__":
    sys.exit(main())
