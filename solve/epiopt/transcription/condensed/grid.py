"""The times from which the simulator steps. They stay put during a solve, so that the program is smooth."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from epiopt.problem.compiled import tabulate
from epiopt.problem.definition import Array
from epiopt.simulation.batch.stepper import Stepper, Steps
from epiopt.transcription.adaptive.mesh import spread
from epiopt.transcription.attempt import NotSolved
from epiopt.transcription.condensed.layout import Layout

HIGHEST = 10  # degree: steps in an element
UNEVEN = 1.25  # by about this much an element's longest step outlasts its mean
GRADINGS = 3  # rounds in which the steps crowd towards each rounded corner
PER_TURN = 1.5  # steps, while the distance from such a corner changes by a factor of e
MOST_AT_CORNERS = 800
MOST_STEPS = 3000  # beyond those that the knots ask for. A model that needs more is stiff


@cache
def lobatto(degree: int) -> tuple[Array, Array, Array]:
    """Points from -1 to 1, their weights in a mean, and the matrix from values there to coefficients."""
    own = legendre.Legendre.basis(degree)
    points = np.concatenate([[-1], np.sort(own.deriv().roots().real), [1]])
    inverse = np.linalg.inv(np.vander(points, increasing=True))
    return points, 1 / (degree * (degree + 1) * own(points) ** 2), np.pad(inverse, (0, HIGHEST - degree))


@dataclass(frozen=True, eq=False)
class Decisions:
    choices: Array  # [draw, choice]
    coefficients: Array


@dataclass(frozen=True, eq=False)
class Grid:
    """Where a control or a signal may jump there are two points at one time, one for each side."""

    layout: Layout
    order: int
    times: Array
    inside: Array  # per point: a time within the stretch whose controls and signals it has

    @property
    def stepper(self) -> Stepper:
        return self.layout.model.kernel.steppers[self.order]

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.times, append=self.times[-1])

    @cached_property
    def basis(self) -> sparse.csr_array:
        """From the coefficients to [point, stage, control]."""
        nodes = self.stepper.nodes
        times = self.times[:, None] + self.widths[:, None] * nodes
        return self.layout.basis(times.ravel(), self.inside.repeat(len(nodes)))

    @cached_property
    def _signals(self) -> Array:
        model = self.layout.model
        return model.problem.signal_values(model.knots, self.inside)[:, None].repeat(
            len(self.stepper.nodes), 1
        )

    def steps(self, coefficients: Array) -> Steps:
        controls = (self.basis @ coefficients).reshape(*self._signals.shape[:2], -1)
        return Steps(self.times, np.concatenate([controls, self._signals], axis=2)[:, None])

    @cached_property
    def samples(self) -> tuple[Array, Array]:
        """The point and the state of each sample."""
        model = self.layout.model
        when = {"start": -np.inf, "end": np.inf} | dict(enumerate(model.knots))
        wanted = np.clip([when[sample.at] for sample in model.problem.samples], self.times[0], self.times[-1])
        points = np.abs(self.times[:, None] - wanted).argmin(axis=0)
        points[wanted == self.times[-1]] = len(self.times) - 1
        return points, np.array([sample.state for sample in model.problem.samples], dtype=int)


@dataclass(frozen=True, eq=False)
class Elements(Grid):
    """Lobatto points on each element, so that polynomials through them are accurate between them."""

    edges: Array
    degrees: Array

    @cached_property
    def first(self) -> Array:
        """Each element's first point, and last the number of points."""
        return np.append(0, np.cumsum(self.degrees + 1))

    @cached_property
    def weights(self) -> Array:
        """Of the points, in an integral over time."""
        shares = np.concatenate([lobatto(degree)[1] for degree in self.degrees.tolist()])
        return shares * np.diff(self.edges).repeat(self.degrees + 1)

    @cached_property
    def to_powers(self) -> Array:
        """[element, power, point of the element], padded with zeros."""
        return np.array([lobatto(degree)[2] for degree in self.degrees.tolist()])

    @cached_property
    def points(self) -> Array:
        """[element, point of the element], padded with its last."""
        return self.first[:-1, None] + np.minimum(np.arange(HIGHEST + 1), self.degrees[:, None])


def _needs(layout: Layout, decisions: Decisions, order: int, accuracy: float, times: Array) -> Array:
    """How many steps the most demanding draw needs between each two times."""
    model = layout.model
    middles = (times[:-1] + times[1:]) / 2
    controls = (layout.basis(middles, middles) @ decisions.coefficients).reshape(len(middles), -1)
    inputs = np.hstack([controls, model.problem.signal_values(model.knots, middles)])[:, None]
    constants = np.hstack([decisions.choices, model.values])
    (start,) = tabulate(model.kernel.initial.value, len(constants), constants)
    most = MOST_STEPS + 2 * len(times)
    states, needs = model.kernel.steppers[order].follow(
        start, times, inputs, constants, model.floors, accuracy, most
    )
    if np.isnan(states).any():
        raise NotSolved("The model is too stiff for explicit steps, or grows without limit")
    if model.problem.rounded:
        # Steps that pass over a corner may get the values right, but never the curvature.
        ends = (
            tabulate(model.kernel.corners, (len(middles), len(start)), *point, inputs, constants)[0]
            for point in ((states[:-1], times[:-1, None, None]), (states[1:], times[1:, None, None]))
        )
        turns = np.nan_to_num(np.abs(np.subtract(*map(np.arcsinh, ends)))).max(axis=(1, 2), initial=0)
        needs = np.maximum(needs, turns * min(PER_TURN, MOST_AT_CORNERS / (turns.sum() + 1e-9)))
    return UNEVEN * needs + 1e-9


def lay_elements(layout: Layout, decisions: Decisions, order: int, accuracy: float) -> Elements:
    """With the steps that this policy needs for that accuracy."""
    cuts = layout.cuts
    times = spread(cuts, 12 * np.diff(cuts) / np.ptp(cuts), cuts)
    needs = _needs(layout, decisions, order, accuracy, times)
    for _ in range(GRADINGS if layout.model.problem.rounded else 0):
        times = spread(times, needs, cuts)
        needs = _needs(layout, decisions, order, accuracy, times)
    edges = spread(times, needs / (HIGHEST - 1), layout.cuts)
    counts = np.ceil(np.diff(np.interp(edges, times, np.append(0, np.cumsum(needs))))).astype(int)
    # A polynomial of low degree is less accurate than the steps between its points.
    degrees = np.clip(np.maximum(counts, np.minimum(counts + 2, order + 1)), 3, HIGHEST)
    points = [
        np.interp(lobatto(degree)[0], (-1, 1), ends)
        for degree, *ends in zip(degrees.tolist(), edges[:-1], edges[1:], strict=True)
    ]
    inside = ((edges[:-1] + edges[1:]) / 2).repeat(degrees + 1)
    return Elements(layout, order, np.concatenate(points), inside, edges, degrees)
