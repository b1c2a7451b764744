"""The shape of the cost at its optimum."""

from dataclasses import replace

import numpy as np

from epiopt.problem.definition import Array
from epiopt.studies.fit.search import Optimum

# The least eigenvalue of the information, scaled to a unit diagonal, is below 1e-12 where only a product of
# parameters matters. In the hardest fits that have an answer it is 1e-8.
SINGULAR = 1e-11
WIDEST = 3.0  # the standard error that a flat direction is given, in coordinates
PROBE = 0.1  # standard errors


def hessian(optimum: Optimum) -> Array:
    """The observed curvature, made positive. Fisher's may be four times off where the model misses."""
    local, box = optimum.local, optimum.likelihood.chart.box
    widths = np.minimum(WIDEST, (box[1] - box[0]) / np.sqrt(12))
    expected = local.information + np.diag(widths**-2.0)
    free = np.flatnonzero((local.point > box[0]) & (local.point < box[1]))
    if not len(free):
        return expected
    # Along these directions the information is the identity, so that differences are equally good in each.
    sizes, directions = np.linalg.eigh(expected[np.ix_(free, free)])
    roots = np.sqrt(np.maximum(sizes, WIDEST**-2))
    bends = np.eye(len(free))
    for k, direction in enumerate((directions / roots).T):
        room = np.minimum(local.point - box[0], box[1] - local.point)[free]
        length = PROBE * min(1.0, 1 / np.max(np.abs(direction) / np.minimum(room, 0.3)))
        step = np.zeros(len(local.point))
        step[free] = length * direction
        ahead, behind = (optimum.likelihood.near(local.point + sign * step) for sign in (1, -1))
        if np.isfinite([ahead.cost, behind.cost]).all() and length > 1e-4:
            change = (ahead.gradient - behind.gradient)[free] / (2 * length) + direction / widths[free] ** 2
            bends[k] = directions.T @ change / roots
    factors, axes = np.linalg.eigh((bends + bends.T) / 2)
    back = (directions * roots) @ axes
    observed = expected.copy()
    observed[np.ix_(free, free)] = (back * np.clip(factors, 0.05, 20)) @ back.T
    return observed if np.linalg.eigvalsh(observed)[0] > 0 else expected


def flat_directions(optimum: Optimum) -> tuple[Array, Array]:
    """[direction, unknown]: the ways to move that change nothing that the data see; and the units of that."""
    information = replace(optimum.likelihood, has_priors=False).near(optimum.local.point).information
    scales = np.sqrt(np.diag(information))
    is_idle = scales <= 1e-7
    scales = np.where(is_idle, 1.0, scales)
    sizes, directions = np.linalg.eigh(information * np.outer(~is_idle / scales, ~is_idle / scales))
    return directions.T[sizes < SINGULAR], scales


def tangled(directions: Array) -> list[list[int]]:
    """The sets of unknowns that the flat directions move together."""
    from scipy.sparse.csgraph import connected_components

    linked = np.abs(directions.T @ directions) > 1e-6
    labels = connected_components(linked)[1]
    groups = (np.flatnonzero(labels == label) for label in dict.fromkeys(labels[np.diag(linked)]))
    return [group.tolist() for group in groups]
