"""The variables in which states are collocated.

A solver's tolerance is absolute, so in plain variables it could end an epidemic of 1e-9 for free. Positive
states are therefore collocated in logarithms, and those that start from nothing as asinh(x / scale).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import casadi as ca
import numpy as np

from epiopt.problem.definition import Array, Problem, stack
from epiopt.problem.smoothing.graph import divide

Kind = Literal["linear", "log", "asinh"]


def _maps(library: Any) -> dict[str, tuple[Any, Any, Any]]:
    """For each kind: x / scale from y, its derivative, and y from x / scale."""
    arcsinh = np.arcsinh if library is np else ca.asinh
    return {
        "linear": (lambda y: y, lambda y: 1 + 0 * y, lambda x: x),
        "log": (library.exp, library.exp, library.log),
        "asinh": (library.sinh, library.cosh, arcsinh),
    }


@dataclass(frozen=True, eq=False)
class Coordinates:
    kinds: tuple[Kind, ...]
    scales: Array

    def _apply(self, which: int, values: Array) -> Array:
        result = np.empty_like(values)
        with np.errstate(all="ignore"):
            for kind, maps in _maps(np).items():
                columns = np.array(self.kinds) == kind
                result[..., columns] = maps[which](values[..., columns])
        return result

    def states(self, y: Array) -> Array:
        return self.scales * self._apply(0, y)

    def stretch(self, y: Array) -> Array:
        """dx / dy."""
        return np.maximum(self.scales * self._apply(1, y), 1e-300)

    def of(self, states: Array) -> Array:
        floor = np.where(np.array(self.kinds) == "log", 1e-300, -np.inf)
        return self._apply(2, np.maximum(states / self.scales, floor))


def symbolic_states(kinds: Sequence[Kind], scales: ca.SX, y: ca.SX) -> ca.SX:
    return stack(scales[i] * _maps(ca)[kind][0](y[i]) for i, kind in enumerate(kinds))


def symbolic_coordinate(kind: Kind, scale: ca.SX, state: ca.SX) -> ca.SX:
    return _maps(ca)[kind][2](state / scale)


def symbolic_rates(problem: Problem, kinds: Sequence[Kind], scales: ca.SX, y: ca.SX) -> ca.SX:
    """dy / dt, still in terms of the states' own symbols as well as y."""
    return stack(
        divide(state.rate, state.symbol)
        if kind == "log"
        else state.rate / (scales[i] * _maps(ca)[kind][1](y[i]))
        for i, (state, kind) in enumerate(zip(problem.states, kinds, strict=True))
    )


def choose_coordinates(problem: Problem, nonnegative: Array, runs: Sequence[Array]) -> Coordinates:
    """From simulated runs (a row per time), given which states cannot go below zero."""
    rates = stack(state.rate for state in problem.states)
    feeds_back = np.zeros(len(problem.states), dtype=bool)
    feeds_back[ca.jacobian_sparsity(rates, problem.symbols("states")).get_col()] = True
    largest = np.abs(np.concatenate(runs)).max(axis=0)
    early = np.max([np.abs(run[: max(len(run) // 100, 1) + 1]).max(axis=0) for run in runs], axis=0)
    smallest_start = np.min([run[0] for run in runs], axis=0)
    # The first run is the most plausible; the others may swing far wider than any good policy.
    first = np.abs(runs[0]).max(axis=0)
    usual = np.where(first > 0, np.maximum(first, 1e-2 * largest), largest)
    kinds: list[Kind] = []
    scales = np.where(usual > 0, usual, 1.0)
    for i in range(len(problem.states)):
        if nonnegative[i] and smallest_start[i] > 0:
            kinds.append("log")
            scales[i] = 1.0
        elif nonnegative[i] and feeds_back[i] and 0 < early[i] < 1e-2 * largest[i]:
            kinds.append("asinh")
            scales[i] = early[i]
        else:
            kinds.append("linear")
    return Coordinates(tuple(kinds), scales)
