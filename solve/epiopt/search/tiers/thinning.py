"""Choose the branches that a beam keeps: the best of each kind, in each cell of the states.

The cheapest branches so far are those that have put off acting, so a beam of them alone ends at a limit.
"""

import numpy as np

from epiopt.problem.definition import Array

AXES = 3
MOST_FEATURES = 200
LOGARITHM = 0.3  # its weight beside a state itself: cells are fine near a cap, but not blind far below it
NEAREST = 0.75  # the share of the branches that stay in a beam that has a centre
TRIALS = 7  # of the size of the cells


def _unit(table: Array) -> Array:
    return (table - table.min(axis=0)) / (np.ptp(table, axis=0) + 1e-300)


def _places(features: Array) -> Array:
    """Along the few directions in which the branches differ most. Their lengths are evened out, in part."""
    features = np.nan_to_num(features, posinf=0, neginf=0)
    features = features[:, np.ptp(features, axis=0) > 0]
    if not features.size:
        return np.zeros((len(features), 1))
    features = features[:, :: -(-features.shape[1] // MOST_FEATURES)]
    spread = _unit(features) + LOGARITHM * _unit(np.log(np.abs(features) + 1e-300))
    spread -= spread.mean(axis=0)
    variances, directions = np.linalg.eigh(spread.T @ spread)
    lengths = np.maximum(variances[-AXES:] / (variances[-1] + 1e-300), 0) ** 0.25
    return _unit(spread @ directions[:, -AXES:]) * lengths


def numbered(table: Array) -> Array:
    """A small number for each distinct row."""
    found = np.zeros(len(table), dtype=np.int64)
    for column in table.T:
        values, own = np.unique(column, return_inverse=True)
        found = np.unique(found * len(values) + own, return_inverse=True)[1]
    return found


def best_of_each(cells: Array, changes: Array) -> Array:
    """The first in each cell, and any later one that has made fewer changes than all before it."""
    order = np.argsort(cells, kind="stable")
    own = changes[order] - (int(changes.max()) + 1) * np.cumsum(np.diff(cells[order], prepend=-1) > 0)
    return np.sort(order[own < np.append(1 << 62, np.minimum.accumulate(own)[:-1])])


def thinned(features: Array, kinds: Array, changes: Array, width: int, centre: Array) -> Array:
    """The places of about so many branches, which are given in order of merit.

    If one is named as the `centre`, it is kept, and the others are chosen from those nearest to it.
    """
    places, kind = _places(features), numbered(kinds)
    if not len(centre):
        return _varied(places, kind, changes, width)
    distances = np.linalg.norm(places - places[centre], axis=1)
    near = np.sort(np.argsort(distances)[: max(int(NEAREST * len(places)), width)])
    return np.union1d(near[_varied(places[near], kind[near], changes[near], width)], centre)


def _varied(places: Array, kind: Array, changes: Array, width: int) -> Array:
    kept, (coarse, fine) = best_of_each(kind, changes), (0.0, np.log(4.0 * width))
    if len(kept) > width:
        return kept[np.linspace(0, len(kept) - 1, width).astype(int)]
    for _ in range(TRIALS):
        middle = (coarse + fine) / 2
        corners = (places * np.exp(middle)).astype(np.int64).T
        cells = np.ravel_multi_index((kind, *corners), (kind.max() + 1, *(corners.max(axis=1) + 1)))
        if len(found := best_of_each(cells, changes)) <= width:
            kept, coarse = found, middle
        else:
            fine = middle
    return kept
