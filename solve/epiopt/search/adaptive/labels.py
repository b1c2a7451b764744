"""Label what each control does on each element, from its bounds and multipliers."""

from collections.abc import Iterator

import numpy as np

from epiopt.problem.definition import Array
from epiopt.transcription.adaptive.estimate import Errors
from epiopt.transcription.adaptive.hamiltonian import binding
from epiopt.transcription.adaptive.iterate import Iterate
from epiopt.transcription.adaptive.mesh import JUNCTION
from epiopt.transcription.adaptive.radau import radau
from epiopt.transcription.adaptive.setup import Setup

MIN, MAX, FREE, FIXED = -1, -2, -3, -4  # labels of elements; any other is the constraint that is ridden
BRIEF = 3  # a switch smears over at most this many elements
BRIEF_BOUNCE = 10  # and the bangs beside a second-order constraint over this many


def runs(labels: Array) -> list[tuple[int, int, int]]:
    """(label, first, past the last) for each stretch of equal labels."""
    firsts = np.flatnonzero(np.diff(labels, prepend=labels[0] - 1))
    return [(int(labels[a]), int(a), int(b)) for a, b in zip(firsts, [*firsts[1:], len(labels)], strict=True)]


def _bound_labels(setup: Setup, iterate: Iterate, errors: Errors, bound: Array) -> Array:
    mesh, nodes, weights = iterate.mesh, errors.nodes, radau(iterate.mesh.degree).weights
    lower, upper, size = mesh.lower[mesh.segment], mesh.upper[mesh.segment], setup.scales.controls
    slope, labels = weights @ nodes.slope, np.full(lower.shape, FREE)
    # Where a control hardly matters the barrier holds it off its bound, but its effect has a clear sign.
    decided = (np.abs(nodes.slope) > 0.05 * nodes.terms).all(axis=1) & ~bound.any(axis=(1, 2))[:, None]
    decided &= np.abs(np.sign(nodes.slope).sum(axis=1)) == mesh.degree
    for label, gap, push in (
        (MIN, iterate.u.max(axis=2) - lower, slope),
        (MAX, upper - iterate.u.min(axis=2), -slope),
    ):
        newton = push / np.maximum(weights @ nodes.curvature, 1e-200)
        at_regular = (gap < 1e-3 * size) & (newton > np.maximum(10 * gap, 1e-4 * size))
        at_linear = (gap < 0.01 * np.minimum(size, upper - lower)) | (
            decided & (push > 0) & (gap < 0.6 * size)
        )
        at_slack = gap < np.maximum(1e-3 * iterate.u.max(axis=(0, 2)), 1e-5 * size)
        labels[np.select([setup.followers, errors.regular], [at_slack, at_regular], at_linear)] = label
    labels[lower == upper] = FIXED
    return labels


def _ridden(setup: Setup, iterate: Iterate, errors: Errors, bound: Array, which: int) -> Array:
    """The elements that stay at a constraint's limit. One that only touches it does not count."""
    touched = bound[..., which].any(axis=1)
    if setup.equalities[which] or (setup.kernel.order[which, ~setup.followers] == 0).any():
        return touched
    excess = errors.nodes.outputs[..., setup.kernel.node.outputs["path"][which]] / setup.scales.path[which]
    close = (excess.min(axis=1) > -0.05) & iterate.mesh.active[iterate.mesh.segment, which]
    level = excess.min(axis=1) > -1e-4  # the multiplier may sit at the ends of the arc alone
    ridden = np.zeros(len(touched), dtype=bool)
    for is_close, first, last in runs(1 * (close | touched)):
        hits = first + np.flatnonzero((touched | (level & touched[first:last].any()))[first:last])
        apart = [b - a > 3 and excess[a + 1 : b].min() < -3e-3 for a, b in zip(hits, hits[1:], strict=False)]
        for group in np.split(hits, np.flatnonzero(apart) + 1) if is_close and len(hits) else []:
            arrives = not (level[group[0]] or (bound[group[0], :-1, which].any() and close[group[0]]))
            start = group[0] + 1 if arrives else group[0]
            ridden[start : group[-1] + 1] = len(group) > 1
    return ridden


def label_elements(setup: Setup, iterate: Iterate, errors: Errors) -> Array:
    """[element, control]. A ridden constraint takes up the free control that reaches it most directly."""
    bound = binding(setup, iterate, errors.nodes)
    labels = _bound_labels(setup, iterate, errors, bound)
    taken = np.zeros(bound.shape[::2], dtype=bool)
    for control, floor in setup.slacks.items():
        taken[:, floor] = labels[:, control] == FREE
        labels[taken[:, floor], control] = floor
    usable = np.flatnonzero(setup.free).tolist()
    strength = np.abs(iterate.masses).sum(axis=(0, 1)) * setup.scales.path
    for which in np.argsort(-strength):
        if not bound[..., which].any() or (
            setup.equalities[which] and setup.problem.path[which].origin == "slack"
        ):
            continue
        waiting = _ridden(setup, iterate, errors, bound, which) & ~taken[:, which]
        order = setup.kernel.order[which]
        for control in sorted(usable, key=lambda j: (order[j], -(waiting & (labels[:, j] == FREE)).sum())):
            for is_open, first, last in runs(1 * (waiting & (labels[:, control] == FREE))):
                shortest = (
                    BRIEF + 1
                    if order[control] > 2
                    else 2
                    if order[control] or which in setup.slacks.values()
                    else 1
                )
                if is_open and last - first >= shortest:
                    labels[first:last, control], waiting[first:last] = which, False
    for element in np.flatnonzero(iterate.mesh.vanished):
        beside = labels[element - 1 if element else min(1, len(labels) - 1)]
        labels[element] = np.where((labels[element] == FIXED) | (beside == FIXED), labels[element], beside)
    return labels


def touches(setup: Setup, iterate: Iterate, errors: Errors, labels: Array) -> Iterator[tuple[float, int]]:
    """When a constraint peaks at its limit. Without a junction there, the peak would hide between nodes."""
    mesh, bound = iterate.mesh, binding(setup, iterate, errors.nodes)
    times = mesh.times(radau(mesh.degree).nodes)
    for which in setup.kernel.sloped[~setup.hulled[setup.kernel.sloped]]:
        ridden = np.convolve((labels == which).any(axis=1), np.ones(2 * BRIEF + 1))[BRIEF:-BRIEF] > 0
        for touched, first, last in runs(1 * bound[..., which].any(axis=1)):
            if touched and last - first <= BRIEF and not ridden[first:last].any():
                time = float(
                    np.average(times[first:last], weights=np.abs(iterate.masses[first:last, 1:, which]))
                )
                if np.abs(mesh.breaks[mesh.origin != JUNCTION] - time).min() > 0.02 * mesh.widths[first]:
                    yield time, int(which)
