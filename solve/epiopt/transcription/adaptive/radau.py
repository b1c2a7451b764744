"""Polynomials on the unit element."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from epiopt.problem.definition import Array
from epiopt.problem.policy import bernstein

FINE = np.linspace(0, 1, 129)  # the positions at which an element is searched for a crest


@cache
def _cardinals(nodes: tuple[float, ...], derivative: int) -> Array:
    coefficients = np.linalg.inv(legendre.legvander(2 * np.array(nodes) - 1, len(nodes) - 1))
    return legendre.legder(coefficients, derivative, scl=2)


def lagrange(nodes: Array, positions: Array, derivative: int = 0) -> Array:
    """The matrix from values at the nodes to the interpolant's values, or derivatives, at the positions."""
    coefficients = _cardinals(tuple(nodes.tolist()), derivative)
    return legendre.legvander(2 * np.asarray(positions) - 1, len(coefficients) - 1) @ coefficients


@dataclass(frozen=True, eq=False)
class Radau:
    """Radau IIA with `degree` nodes. States have that degree, and controls and costates at most one less."""

    degree: int
    points: Array  # 0, then the nodes; the last is 1
    weights: Array  # of the nodes
    derivative: Array  # from values at the points to slopes at the nodes
    basis: Array  # [control degree, point, Bernstein coefficient], padded with zeros
    raised: Array  # [control degree] maps its Bernstein coefficients to those of the highest control degree

    @property
    def nodes(self) -> Array:
        return self.points[1:]

    @property
    def hull(self) -> Array:
        """From values at the points to Bernstein coefficients."""
        return np.linalg.inv(bernstein(self.degree, self.points)).round(14)


@cache
def radau(degree: int) -> Radau:
    roots = np.sort(legendre.legroots([0] * (degree - 1) + [-1, 1]).real)
    roots[-1] = 1.0
    nodes = (roots + 1) / 2
    points = np.concatenate([[0.0], nodes])
    weights = np.linalg.solve(legendre.legvander(roots, degree - 1).T, np.eye(degree)[0])
    basis = np.zeros((degree, degree + 1, degree))
    for order in range(degree):
        basis[order, :, : order + 1] = bernstein(order, points)
    raised = np.linalg.solve(basis[-1, 1:], basis[:, 1:])
    raised[np.abs(raised) < 1e-12] = 0
    return Radau(degree, points, weights, lagrange(points, nodes, 1), basis, raised)


@dataclass(frozen=True, eq=False)
class Between:
    """Gauss points, which the collocation never saw, with the element's two ends; and the maps onto them."""

    positions: Array
    weights: Array  # zero at the ends
    margins: Array  # the weights, with each end standing for the stretch that no Gauss point covers
    states: Array
    slopes: Array
    controls: Array
    costates: Array
    running_sum: Array  # from values to their integral up to each position
    fine: Array  # from values to their interpolant at the fine positions
    outline: Array  # the same from values at the scheme's own points


@cache
def between(degree: int) -> Between:
    scheme = radau(degree)
    roots, weights = legendre.leggauss(degree + 1)
    positions = np.concatenate([[0], (roots + 1) / 2, [1]])
    integrated = legendre.legint(np.linalg.inv(legendre.legvander(roots, degree)), lbnd=-1, scl=0.5)
    return Between(
        positions,
        np.pad(weights / 2, 1),
        np.pad(weights / 2, 1, constant_values=positions[1] / 2),
        lagrange(scheme.points, positions),
        lagrange(scheme.points, positions, 1),
        bernstein(degree - 1, positions),
        lagrange(scheme.nodes, positions),
        np.pad(legendre.legvander(2 * positions - 1, degree + 1) @ integrated, ((0, 0), (1, 1))),
        lagrange(positions, FINE),
        lagrange(scheme.points, FINE),
    )
