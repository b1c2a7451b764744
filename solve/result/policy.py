"""A policy as it is exported and replayed."""

from dataclasses import dataclass
from math import comb

import numpy as np

from epiopt.problem import Array


def bernstein(degree: int, positions: Array) -> Array:
    """The Bernstein basis at positions in [0, 1], along a new last axis."""
    orders = np.arange(degree + 1)
    where = np.asarray(positions, dtype=float)[..., None]
    return (
        np.array([comb(degree, k) for k in range(degree + 1)]) * where**orders * (1 - where) ** orders[::-1]
    )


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

    def __call__(self, times: Array) -> Array:
        """Each control (column) at each time (row). At an edge a control has its new value."""
        times = np.asarray(times, dtype=float)
        element = np.clip(np.searchsorted(self.edges, times, side="right") - 1, 0, len(self.edges) - 2)
        position = np.clip((times - self.edges[element]) / np.diff(self.edges)[element], 0, 1)
        basis = bernstein(self.coefficients.shape[2] - 1, position)
        return np.einsum("tk,tck->tc", basis, self.coefficients[element])
