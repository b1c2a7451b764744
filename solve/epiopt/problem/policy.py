"""A policy as it is exported and replayed."""

from dataclasses import dataclass
from math import comb
from typing import TYPE_CHECKING

import numpy as np

from epiopt.problem.definition import Array

if TYPE_CHECKING:
    from scipy.interpolate import BPoly


def bernstein(degree: int, positions: Array) -> Array:
    """The Bernstein basis at positions in [0, 1], along a new last axis."""
    orders = np.arange(degree + 1)
    where = np.asarray(positions, dtype=float)[..., None]
    return (
        np.array([comb(degree, k) for k in range(degree + 1)]) * where**orders * (1 - where) ** orders[::-1]
    )


def distinct(times: Array, start: float, end: float, hair: float) -> Array:
    """Edges from the start to the end, at the times between them. Times within a hair are one."""
    inner = np.sort(times)
    inner = inner[(inner > start + hair) & (inner < end - hair)]
    return np.concatenate([[start], inner[np.diff(inner, prepend=-np.inf) > hair], [end]])


def locate(edges: Array, times: Array) -> tuple[Array, Array]:
    """The element of each time, and the position within it from 0 to 1. An edge opens its element."""
    element = np.clip(np.searchsorted(edges, times, side="right") - 1, 0, len(edges) - 2)
    return element, np.clip((times - edges[element]) / np.maximum(np.diff(edges)[element], 1e-300), 0, 1)


@dataclass(frozen=True, eq=False)
class Policy:
    """A polynomial per control and element, with the constants that go with it.

    A polynomial lies between its least and greatest Bernstein coefficient, so coefficients within a
    control's bounds keep the control within them at all times.
    """

    edges: Array  # increasing; one more than there are elements
    coefficients: Array  # element, control (in the Problem's order), Bernstein coefficient
    choices: Array
    initial: Array  # of every state; used only where the Problem leaves the initial value open

    @property
    def curves(self) -> list["BPoly"]:
        from scipy.interpolate import BPoly  # slow to import

        return [BPoly(own.T, self.edges) for own in self.coefficients.transpose(1, 0, 2)]

    def __call__(self, times: Array) -> Array:
        """Each control (column) at each time (row). At an edge a control has its new value."""
        element, position = locate(self.edges, np.asarray(times, dtype=float))
        basis = bernstein(self.coefficients.shape[2] - 1, position)
        return np.einsum("tk,tck->tc", basis, self.coefficients[element])
