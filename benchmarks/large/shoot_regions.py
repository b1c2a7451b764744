"""models/regions.toml by single shooting, with forward sensitivities in NumPy, and SLSQP."""

import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
from scipy.optimize import minimize

from benchmarks.large import data
from benchmarks.large.rk4 import hermite, remembered, step

DECISIONS, STEP, SIGMA, GAMMA, STAY = 13, 14, 0.25, 0.2, 10


def rates(p: SimpleNamespace, u: np.ndarray, k: int, x: np.ndarray) -> np.ndarray:
    """x[0] is the state, and the rest its derivatives by the decisions made so far."""
    (S, E, I, H), own = x.transpose(1, 0, 2, 3), np.arange(len(u))
    force = GAMMA * p.R0[:, None] * (p.travel @ I @ p.contacts.T)
    new = (1 - u)[:, None] * (S[0] * force)
    new[1:] += (1 - u)[:, None] * S[1:] * force[0]
    new[1 + k * len(u) + own, own] -= S[0] * force[0]
    return np.stack([-new, new - SIGMA * E, SIGMA * E - GAMMA * I, GAMMA * I * p.severe - H / STAY], 1)


def loads(p: SimpleNamespace, z: np.ndarray, steps: int, points: int) -> np.ndarray:
    """[crest, its share of the beds and then its derivatives]: one for each region in every two days."""
    count, h, crests = len(p.beds), STEP / steps, []
    x, basis = np.zeros((1, 4, count, len(p.ages))), hermite(points, h)
    x[0, 0], x[0, 1:3] = 1 - 2 * p.seed[:, None], p.seed[:, None]
    for k, u in enumerate(z.reshape(DECISIONS, count)):
        own, x = partial(rates, p, u, k), np.concatenate([x, np.zeros((count, *x.shape[1:]))])
        slope, rows = own(x), []
        for _ in range(steps):
            ends = x, slope, (x := step(own, x, slope, h)), (slope := own(x))
            rows.append(np.tensordot(basis, [1e5 * (end[:, 3] @ p.ages) / p.beds for end in ends], 1))
        for part in np.array_split(np.concatenate(rows), 7):
            highest = part[part[:, 0].argmax(axis=0), :, np.arange(count)]
            crests.append(np.pad(highest, ((0, 0), (0, 1 + len(z) - len(x)))))
    return np.concatenate(crests)


def improved(p: SimpleNamespace, z: np.ndarray, steps: int, points: int) -> tuple[np.ndarray, float]:
    scale = np.sqrt(2 * STEP * np.tile(p.share, DECISIONS))
    run = remembered(lambda y: loads(p, y / scale, steps, points))
    caps = {"fun": lambda y: -np.log(run(y)[:, 0]), "jac": lambda y: -run(y)[:, 1:] / run(y)[:, :1] / scale}
    found = minimize(
        lambda y: (y @ y / 2, y),
        z * scale,
        jac=True,
        method="SLSQP",
        bounds=[(0, 0.8 * size) for size in scale],
        constraints={"type": "ineq", **caps},
        options={"maxiter": 150, "ftol": 1e-8},
    )
    return found.x / scale, found.fun


def solve(count: int, groups: int) -> float:
    p = data.regions(count, groups)
    return improved(p, improved(p, np.full(DECISIONS * count, 0.4), 7, 8)[0], 28, 32)[1]


if __name__ == "__main__":
    print(solve(*map(int, sys.argv[1:])))
