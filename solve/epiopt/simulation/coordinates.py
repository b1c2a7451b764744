"""The variables in which states are collocated.

A solver's tolerance is absolute, so in plain variables it could end an epidemic of 1e-9 for free. Positive
states are therefore collocated in logarithms, and those that start from nothing as asinh(x / scale). One
that flows into a positive state, as the exposed do into the infectious, is measured in units of that state,
its *anchor*: however far the two decay together, neither is lost in the other's error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, Literal

import casadi as ca
import numpy as np

from epiopt.problem.definition import Array, Problem, stack
from epiopt.problem.smoothing.graph import divide
from epiopt.problem.smoothing.plausible import PlausiblePoints, default_choices, initial_states
from epiopt.problem.symbols import key

Kind = Literal["linear", "floored", "log", "asinh"]  # a floored state is linear, and is kept above zero
Anchors = tuple[tuple[int, int], ...]  # a state, and the state in logarithms that is its unit


def _maps(library: Any) -> dict[str, tuple[Any, Any, Any]]:
    """For each kind: x / scale from y, its derivative, and y from x / scale."""
    arcsinh = np.arcsinh if library is np else ca.asinh
    return {
        **dict.fromkeys(["linear", "floored"], (lambda y: y, lambda y: 1 + 0 * y, lambda x: x)),
        "log": (library.exp, library.exp, library.log),
        "asinh": (library.sinh, library.cosh, arcsinh),
    }


def _in_units(states: Array, anchors: Anchors) -> Array:
    """What each state is measured in: its anchor, or one."""
    units = np.ones_like(states)
    for state, anchor in anchors:
        units[..., state] = np.maximum(states[..., anchor], 1e-300)
    return units


def _ratios(states: Array, anchors: Anchors) -> Array:
    with np.errstate(over="ignore"):
        return np.clip(states / _in_units(states, anchors), -1e290, 1e290)


@dataclass(frozen=True, eq=False)
class Coordinates:
    kinds: tuple[Kind, ...]
    scales: Array
    anchors: Anchors = ()

    def _apply(self, which: int, values: Array) -> Array:
        result = np.empty_like(values)
        with np.errstate(all="ignore"):
            for kind, maps in _maps(np).items():
                columns = np.array(self.kinds) == kind
                result[..., columns] = maps[which](values[..., columns])
        return result

    def states(self, y: Array) -> Array:
        own = self.scales * self._apply(0, y)
        return own * _in_units(own, self.anchors)

    def of(self, states: Array) -> Array:
        floor = np.where(np.array(self.kinds) == "log", 1e-300, -np.inf)
        return self._apply(2, np.maximum(_ratios(states, self.anchors) / self.scales, floor))

    def costates(self, y: Array, prices: Array) -> Array:
        """The prices of the states, from those of the coordinates."""
        states, prices = self.states(y), prices.copy()
        for state, anchor in self.anchors:
            prices[..., anchor] -= prices[..., state] * np.tanh(y[..., state])
        return prices / np.maximum(self.scales * self._apply(1, y) * _in_units(states, self.anchors), 1e-300)


@dataclass(frozen=True, eq=False)
class SymbolicCoordinates:
    """The same maps as expressions, for a column of scales."""

    kinds: tuple[Kind, ...]
    scales: ca.SX
    anchors: Anchors

    def state(self, i: int, own: ca.SX, anchors: ca.SX) -> ca.SX:
        """One state, from its own coordinate and that of its anchor, if it has one."""
        value = self.scales[i] * _maps(ca)[self.kinds[i]][0](own)
        return value * ca.exp(anchors) if i in dict(self.anchors) else value

    def states(self, y: ca.SX) -> ca.SX:
        anchor = dict(self.anchors)
        return stack(self.state(i, y[i], y[anchor.get(i, i)]) for i in range(len(self.kinds)))

    def of(self, states: Sequence[ca.SX]) -> list[ca.SX]:
        units = {state: states[anchor] for state, anchor in self.anchors}
        return [
            _maps(ca)[kind][2](states[i] / units.get(i, 1) / self.scales[i])
            for i, kind in enumerate(self.kinds)
        ]

    def rates(self, problem: Problem, y: ca.SX) -> ca.SX:
        """dy / dt, still in terms of the states' own symbols as well as y.

        An anchor is cancelled from the rates of its states, so that they survive its underflow.
        """
        symbols, anchor = [state.symbol for state in problem.states], dict(self.anchors)
        rates = ca.substitute(
            stack(state.rate for state in problem.states),
            stack(symbols[i] for i in anchor),
            stack(self.scales[i] * ca.sinh(y[i]) * symbols[anchor[i]] for i in anchor),
        )
        found = [
            divide(rates[i], symbols[i])
            if kind == "log"
            else (divide(rates[i], symbols[anchor[i]]) if i in anchor else rates[i])
            / (self.scales[i] * _maps(ca)[kind][1](y[i]))
            for i, kind in enumerate(self.kinds)
        ]
        return stack(r - ca.tanh(y[i]) * found[anchor[i]] if i in anchor else r for i, r in enumerate(found))


def _anchors(problem: Problem, positive: Array, empty: Array, plausible: PlausiblePoints) -> Anchors:
    """The empty states that would refill a positive one if it ran out, directly or through each other."""
    states, found = problem.states, dict[int, int]()
    waiting = {key(states[i].symbol): i for i in np.flatnonzero(empty).tolist()}
    for fed in (queue := np.flatnonzero(positive).tolist()):
        anchor = found.get(fed, fed)
        gone = stack(states[i].symbol for i in {fed, anchor})
        inflow = ca.substitute(states[fed].rate, gone, ca.SX.zeros(gone.numel())) if waiting else ca.SX(0)
        if sources := [symbol for symbol in ca.symvar(inflow) if key(symbol) in waiting]:
            slopes = plausible.evaluate(ca.gradient(inflow, stack(sources)))
            for source in compress(sources, (slopes > 0).mean(axis=0) > 0.5):
                queue.append(waiting.pop(key(source)))
                found[queue[-1]] = anchor
    return tuple(sorted(found.items()))


def rough_coordinates(
    problem: Problem, nonnegative: Array, plausible: PlausiblePoints, plain: bool
) -> Coordinates:
    """Without scales, which take a simulation. `nonnegative` says which states cannot go below zero."""
    if plain:
        return Coordinates(
            tuple(np.where(nonnegative, "floored", "linear").tolist()), np.ones(len(nonnegative))
        )
    positive = nonnegative & (initial_states(problem)(default_choices(problem), problem.values)[0] > 0)
    anchors = _anchors(problem, positive, nonnegative & ~positive, plausible)
    anchored = np.isin(np.arange(len(positive)), [state for state, _ in anchors])
    kinds = np.select([positive, anchored], ["log", "asinh"], "linear")
    return Coordinates(tuple(kinds.tolist()), np.ones(len(kinds)), anchors)


def scaled_coordinates(
    problem: Problem, rough: Coordinates, nonnegative: Array, runs: Sequence[Array]
) -> Coordinates:
    """From simulated runs, with a row per time."""
    rates, kinds = stack(state.rate for state in problem.states), np.array(rough.kinds)
    feeds_back = np.zeros(len(kinds), dtype=bool)
    feeds_back[ca.jacobian_sparsity(rates, problem.symbols("states")).get_col()] = True
    runs = [np.abs(_ratios(run, rough.anchors)) for run in runs]
    largest = np.concatenate(runs).max(axis=0)
    early = np.max([run[: max(len(run) // 100, 1) + 1].max(axis=0) for run in runs], axis=0)
    # Far down a chain of stages a state rises like a high power of time, which is not worth following.
    anchored = [state for state, _ in rough.anchors]
    early[anchored] = np.maximum(early, 0.1 * np.median(runs[0], axis=0))[anchored]
    # The first run is the most plausible; the others may swing far wider than any good policy.
    first = runs[0].max(axis=0)
    usual = np.where(first > 0, np.maximum(first, 1e-2 * largest), largest)
    kinds = np.where(
        (kinds == "linear") & nonnegative & feeds_back & (early > 0) & (early < 1e-2 * largest),
        "asinh",
        kinds,
    )
    scales = np.select(
        [kinds == "log", (kinds == "asinh") & (early > 0), usual > 0], [1.0, early, usual], 1.0
    )
    return Coordinates(tuple(kinds.tolist()), scales, rough.anchors)
