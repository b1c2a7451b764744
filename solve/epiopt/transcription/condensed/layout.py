"""The controls as polynomials, each on pieces of its own. Their coefficients are in order of time.

Unless it is constant on its pieces, a control jumps only at knots. With more freedom, one that enters
linearly would chatter between the rows of a constraint.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.interpolate import BPoly

from epiopt.problem.compiled import tabulate
from epiopt.problem.definition import Array
from epiopt.problem.policy import bernstein, locate
from epiopt.transcription.condensed.model import Model
from epiopt.transcription.condensed.posing import is_held_rate


@dataclass(frozen=True, eq=False)
class Pieces:
    edges: Array
    degree: int = 0


class Layout:
    def __init__(self, model: Model, pieces: Sequence[Pieces]) -> None:
        self.model, self.pieces, controls = model, pieces, model.problem.controls
        self.cuts = model.distinct(np.concatenate([model.breaks, *(own.edges for own in pieces)]))
        self.decided = [j for j, control in enumerate(controls) if not is_held_rate(control)]
        places, starts = {}, [np.zeros(0)]
        for j in self.decided:
            edges, degree = pieces[j].edges, pieces[j].degree
            is_new = np.ones((len(edges) - 1, degree + 1), dtype=bool)
            is_new[:, 0] = np.isin(edges[:-1], model.breaks) | (degree == 0)
            places[j] = sum(map(len, starts)) + np.cumsum(is_new).reshape(is_new.shape) - 1
            starts.append(edges[np.nonzero(is_new)[0]])
        self._starts = np.sort(every := np.concatenate(starts))
        ranks, self.size = np.argsort(np.argsort(every, kind="stable")), len(every)
        self.places = {j: ranks[own] for j, own in places.items()}  # by control: [piece, coefficient]

    def made_by(self, times: Array) -> Array:
        """How many coefficients have begun to act."""
        return np.searchsorted(self._starts, times, side="right")

    @cached_property
    def _maps(self) -> list[sparse.csr_array]:
        """Per control, from the decisions to its own coefficients."""
        controls, identity = self.model.problem.controls, sparse.eye_array(self.size, format="csr")
        maps = {controls[j].name: identity[places.ravel()] for j, places in self.places.items()}
        for control, pieces in zip(controls, self.pieces, strict=True):
            if is_held_rate(control):
                paces = 1 / np.diff(pieces.edges)[:-1]
                change = sparse.diags_array([np.append(0, paces), -paces], offsets=[0, -1], format="csr")
                maps[control.name] = change @ maps[str(control.rate_of)]
        return [maps[control.name] for control in controls]

    def basis(self, times: Array, inside: Array) -> sparse.csr_array:
        """From the decisions to each control at each time, by the polynomials that hold `inside`."""
        blocks = []
        for pieces, own in zip(self.pieces, self._maps, strict=True):
            piece, count = locate(pieces.edges, inside)[0], pieces.degree + 1
            shares = bernstein(pieces.degree, (times - pieces.edges[piece]) / np.diff(pieces.edges)[piece])
            entries = shares.ravel(), (count * piece[:, None] + np.arange(count)).ravel()
            blocks.append(
                sparse.csr_array((*entries, count * np.arange(len(times) + 1)), (len(times), own.shape[0]))
                @ own
            )
        if not blocks:
            return sparse.csr_array((0, 0))
        return sparse.vstack(blocks, format="csr")[
            np.arange(len(blocks) * len(times)).reshape(len(blocks), -1).T.ravel()
        ]

    def curves(self, coefficients: Array) -> list[BPoly]:
        return [
            BPoly((own @ coefficients).reshape(-1, pieces.degree + 1).T, pieces.edges)
            for pieces, own in zip(self.pieces, self._maps, strict=True)
        ]

    def fitted(self, controls_at: Callable[[Array], Array]) -> Array:
        """The coefficients that come closest to some policy."""
        coefficients, positions = np.zeros(self.size), (np.arange(8) + 0.5) / 8
        for j, places in self.places.items():
            edges, degree = self.pieces[j].edges, self.pieces[j].degree
            values = controls_at((edges[:-1, None] + np.diff(edges)[:, None] * positions).ravel())[:, j]
            fits = values.reshape(len(places), -1) @ np.linalg.pinv(bernstein(degree, positions)).T
            np.add.at(coefficients, places, fits * self._shares(j))
        return np.clip(coefficients / self.durations, *self.bounds)

    def _shares(self, control: int) -> Array:
        pieces = self.pieces[control]
        return np.diff(pieces.edges)[:, None] / (pieces.degree + 1)

    @cached_property
    def durations(self) -> Array:
        """For about how long each coefficient decides its control."""
        durations = np.zeros(self.size)
        for j, places in self.places.items():
            np.add.at(durations, places, self._shares(j))
        return durations

    @cached_property
    def limits(self) -> Array:
        """[side, draw, stretch between breaks, control or choice]. If all draws are alike, there is one."""
        model, middles = self.model, (self.model.breaks[:-1] + self.model.breaks[1:]) / 2
        signals, function = model.problem.signal_values(model.knots, middles), model.kernel.bounds.value
        (table,) = tabulate(function, (len(model.values), len(signals)), signals, model.values[:, None])
        table = table if (table != table[0]).any() else table[:1]
        return np.moveaxis(table.reshape(*table.shape[:2], 2, -1), 2, 0)

    def stretches(self, control: int) -> Array:
        """For each piece of a control, the first stretch between breaks that it has a part in."""
        edges = self.pieces[control].edges
        return locate(self.model.breaks, edges[:-1] + 1e-9 * np.diff(edges))[0]

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """Of the coefficients: the tightest over their piece and over the draws."""
        lower, upper = np.empty((2, self.size))
        for j, places in self.places.items():
            lower[places] = np.maximum.reduceat(self.limits[0, :, :, j].max(axis=0), self.stretches(j))[
                :, None
            ]
            upper[places] = np.minimum.reduceat(self.limits[1, :, :, j].min(axis=0), self.stretches(j))[
                :, None
            ]
        return lower, upper

    def _spread(self, values: Array) -> Array:
        """Per coefficient, from a value per control."""
        found = np.empty(self.size, dtype=values.dtype)
        for j, places in self.places.items():
            found[places] = values[j]
        return found

    @property
    def scale(self) -> Array:
        return self._spread(self.model.scales.controls)

    @property
    def is_free(self) -> Array:
        return self._spread(np.array([control.steps is None for control in self.model.problem.controls]))


def layout_on(model: Model, free: Sequence[Pieces]) -> Layout:
    """With each held control in its steps, and each other on the given pieces, cut at the knots too."""
    return Layout(
        model,
        [
            Pieces(model.distinct(np.append(model.breaks, pieces.edges)), pieces.degree)
            if control.steps is None
            else Pieces(model.distinct(model.knots[list(control.steps)]))
            for control, pieces in zip(model.problem.controls, free, strict=True)
        ],
    )
