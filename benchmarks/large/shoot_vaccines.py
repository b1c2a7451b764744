"""models/vaccines.toml by single shooting, with CasADi's adjoint, and SLSQP."""

import sys
from types import SimpleNamespace

import casadi as ca
import numpy as np
from scipy.optimize import minimize

from benchmarks.large import data, rk4

LENGTHS, SUPPLY, EFFORT = np.diff([*range(0, 180, 14), 180]), 3e5, 20


def log_deaths(p: SimpleNamespace, steps: int) -> ca.Function:
    """With its gradient. A period's decisions are the distancing, and each group's share of the supply."""
    n, periods = len(p.N), len(LENGTHS)
    x, held, h = ca.SX.sym("x", 3 * n + 1), ca.SX.sym("held", n + 1), ca.SX.sym("h")

    def rates(x: ca.SX) -> ca.SX:
        S, E, I, _ = ca.vertsplit(x, n)
        new = 0.4 * (1 - held[0]) * S * (ca.DM(p.C) @ I)
        vaccinated = 0.9 * SUPPLY * held[1:] * S / p.N
        return ca.vertcat(-new - vaccinated, new - E / 3, E / 3 - 0.2 * I, 0.2 * ca.dot(p.fatal * p.N, I))

    run = ca.Function("step", [x, held, h], [rk4.step(rates, x, rates(x), h)]).fold(periods * steps)
    z, start = ca.MX.sym("z", (n + 1) * periods), np.append(np.repeat([0.85, 0.003, 0.005], n), 0)
    inputs = ca.reshape(z, n + 1, periods)[:, np.arange(periods).repeat(steps).tolist()]
    cost = 10 * ca.log(run(start, inputs, (LENGTHS / steps).repeat(steps)[None])[-1])
    return ca.Function("cost", [z], [cost, ca.gradient(cost, z)])


def improved(p: SimpleNamespace, z: np.ndarray, steps: int) -> tuple[np.ndarray, float]:
    cost, is_doses = log_deaths(p, steps), np.arange(len(p.N) + 1) > 0
    uptake = np.column_stack([0 * p.N, np.diag(SUPPLY / (0.9 * p.N))])
    rows = np.vstack([np.kron(np.eye(len(LENGTHS)), is_doses), np.kron(LENGTHS, uptake)])
    weights = np.kron(LENGTHS, ~is_doses) / EFFORT
    limits = {
        "fun": lambda z: 1 - np.append(rows @ z, weights @ z**2),
        "jac": lambda z: -np.vstack([rows, 2 * weights * z]),
    }
    found = minimize(
        lambda z: tuple(np.array(part).squeeze() for part in cost(z)),
        z,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1 if flag else 0.6) for flag in is_doses] * len(LENGTHS),
        constraints={"type": "ineq", **limits},
        options={"maxiter": 600, "ftol": 1e-11},
    )
    return found.x, float(np.exp(found.fun / 10))


def solve(groups: int) -> float:
    p, z = data.vaccines(groups), np.tile([0.3] + [1 / (groups + 1)] * groups, len(LENGTHS))
    return improved(p, improved(p, z, 7)[0], 42)[1]


if __name__ == "__main__":
    print(solve(int(sys.argv[1])))
