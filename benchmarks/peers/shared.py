"""What every peer does before and after its solve."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from benchmarks.peers.cases import Case

IPOPT = {"tol": 1e-8, "mu_init": 1e-3, "max_iter": 400, "print_level": 0, "sb": "yes"}
Guess = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def simulate(case: Case, steps: int = 100) -> list[Guess]:
    """Per phase: the states and the controls (rows) under the guessed rule, at fractions of the phase."""
    edges, x, guesses = case.edges(case.start[1]), np.array(case.initial, dtype=float), []
    grid = np.linspace(0, 1, steps + 1)
    for phase, fixed in enumerate(case.fixed):
        h, rows = (edges[phase + 1] - edges[phase]) / steps, []
        for step in range(steps + 1):
            t, u = edges[phase] + step * h, [case.guess(x) if fixed is None else fixed] * case.controls
            rows.append([*x, *u])
            if step < steps:  # the midpoint rule
                half = x + h / 2 * np.array(case.rates(math, phase, t, x.tolist(), u)[:-1])
                x = x + h * np.array(case.rates(math, phase, t + h / 2, half.tolist(), u)[:-1])

        def guess(at: np.ndarray, table: np.ndarray = np.transpose(rows)) -> Any:  # noqa: B008
            return np.split(np.array([np.interp(at, grid, row) for row in table]), [len(case.initial)])

        guesses.append(guess)
    return guesses


def export(case: Case, start: float, positions: Sequence[float], values: Any, cells: bool = False) -> dict:
    """The policy for the judge, from values by piece, position and control, on a uniform mesh per phase.

    With `cells`, each node's value is held for its share of the quadrature, which cannot leave the bounds.
    """
    values, phases = np.asarray(values, dtype=float), case.edges(start)
    edges = np.interp(np.linspace(0, len(phases) - 1, len(values) + 1), range(len(phases)), phases)
    if cells:
        moments = 1 / np.arange(1, len(positions) + 1)
        weights = np.linalg.solve(np.vander(positions, increasing=True).T, moments)
        edges = np.append(
            edges[:-1, None] + np.diff(edges)[:, None] * (np.cumsum(weights) - weights), edges[-1]
        )
        positions, values = [0], values.reshape(-1, 1, case.controls)
    return {
        "edges": edges.tolist(),
        "positions": list(positions),
        "values": values.tolist(),
        "after": case.after,
    }
