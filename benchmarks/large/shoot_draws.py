"""models/draws.toml by single shooting over all draws at once, with forward sensitivities, and SLSQP."""

import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
from scipy.optimize import minimize

from benchmarks.large import data
from benchmarks.large.rk4 import hermite, remembered, step

WEEKS, CAP, SCALE = 20, 0.04, 14


def rates(p: SimpleNamespace, u: float, k: int, x: np.ndarray) -> np.ndarray:
    """[state, its value and then its derivatives by the decisions made so far, draw]."""
    S, E, I, _ = x
    force = p.R0 * p.gamma * I
    new = (1 - u) * S[0] * force
    new[1:] += (1 - u) * S[1:] * force[0]
    new[1 + k] -= S[0] * force[0]
    return np.stack([-new, new - p.sigma * E, p.sigma * E - p.gamma * I, 2 * I])


def simulate(p: SimpleNamespace, steps: int, z: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The cost, its gradient, and each week's highest load in each draw, with its derivatives."""
    x, tops = np.zeros((4, 1, len(p.R0))), np.zeros((WEEKS, 1 + WEEKS, len(p.R0)))
    x[0], x[1:3], basis = 0.996, 0.002, hermite(24, 7 / steps)
    for k, u in enumerate(z):
        own, x = partial(rates, p, u, k), np.concatenate([x, np.zeros((4, 1, len(p.R0)))], axis=1)
        slope = own(x)
        for _ in range(steps):
            ends = np.stack([x[2], slope[2], (x := step(own, x, slope, 7 / steps))[2], (slope := own(x))[2]])
            top = np.einsum("nj,jdn->dn", basis[(basis @ ends[:, 0]).argmax(axis=0)], ends)
            tops[k, : k + 2] = np.where(top[0] > tops[k, 0], top, tops[k, : k + 2])
    cost = x[3].mean(axis=1)
    return (cost[0] + 7 * z @ z) / SCALE, (cost[1:] + 14 * z) / SCALE, tops / CAP


def improved(p: SimpleNamespace, z: np.ndarray, steps: int) -> tuple[np.ndarray, float]:
    """Each round adds each week's six highest draws to those that SLSQP is shown."""
    run, rows = remembered(partial(simulate, p, steps)), np.zeros((WEEKS, len(p.R0)), dtype=bool)
    caps = {
        "fun": lambda z: -np.log(run(z)[2][:, 0][rows]),
        "jac": lambda z: -(run(z)[2][:, 1:] / run(z)[2][:, :1]).transpose(0, 2, 1)[rows],
    }
    while (load := run(z)[2][:, 0]).max() > 1 + 1e-7 or not rows.any():
        rows |= load >= np.sort(load, axis=1)[:, [-6]]
        z = minimize(
            lambda z: run(z)[:2],
            z,
            jac=True,
            method="SLSQP",
            bounds=[(0, 0.8)] * WEEKS,
            constraints={"type": "ineq", **caps},
            options={"maxiter": 100, "ftol": 1e-10},
        ).x
    return z, SCALE * run(z)[0]


def solve(count: int) -> float:
    p = data.draws(count)
    return improved(p, improved(p, np.full(WEEKS, 0.3), 4)[0], 21)[1]


if __name__ == "__main__":
    print(solve(int(sys.argv[1])))
