"""Impose a path constraint between the nodes, where it crests.

Crowding elements round each crest would do the same, but every element carries all the states. A probe is
one row: the polynomial through the constraint's values at an element's points, taken at one position.
"""

from dataclasses import dataclass

import numpy as np

from epiopt.problem.definition import Array
from epiopt.problem.policy import locate
from epiopt.transcription.adaptive.hamiltonian import HamiltonianTerms, derivatives, path_slopes
from epiopt.transcription.adaptive.iterate import Iterate
from epiopt.transcription.adaptive.mesh import NO_PROBES, Probes
from epiopt.transcription.adaptive.radau import FINE, between, lagrange, radau
from epiopt.transcription.adaptive.setup import Setup

NEAR = 1e-3  # to its limit: a crest that the next solve may well raise to it
WIDENING = 0.2  # of the gaps between probes, from one to the next
MOST_PROBES = 16  # on either side of a crest


@dataclass(frozen=True, eq=False)
class Outline:
    """The constraints that can be probed, as the program sees them: relative to their limits."""

    constraints: Array
    excess: Array  # [element, fine position, one of those]

    @property
    def overshoot(self) -> float:
        """The overshoot that probes would remove."""
        return float(self.excess.max(initial=0, where=np.isfinite(self.excess)))


def probes_pay(setup: Setup, regular: Array) -> bool:
    """Whether to use probes, and long elements: all controls are held, or there are many separate states
    and no control jumps."""
    kernel, free = setup.kernel, setup.free
    if not (kernel.separable or setup.is_stepped) or setup.slacks or setup.rounded:
        return False
    return bool(regular[free].all() and (kernel.order[:, free] >= 2).all())


def first_probes(setup: Setup, edges: Array) -> Probes:
    """In every element, where that is cheap and probes can follow their crests."""
    which = np.flatnonzero(_eligible(setup) & (setup.is_stepped and not setup.kernel.separable))
    return Probes(np.tile(edges[:-1] + np.diff(edges) / 2, len(which)), which.repeat(len(edges) - 1))


def _eligible(setup: Setup) -> Array:
    return (setup.kernel.order > 0).all(axis=1) & ~setup.equalities


def outline(
    setup: Setup, iterate: Iterate, nodes: HamiltonianTerms, inside: HamiltonianTerms, regular: Array
) -> Outline:
    mesh = iterate.mesh
    eligible = _eligible(setup) & probes_pay(setup, regular)
    ridden = [arc.constraint for arcs in mesh.structure for arc in arcs if arc.constraint is not None]
    eligible[ridden] = False
    constraints = np.flatnonzero(eligible)
    rows = setup.kernel.node.outputs["path"][constraints]
    values = np.concatenate([inside.outputs[:, :1, rows], nodes.outputs[..., rows]], axis=1)
    excess = between(mesh.degree).outline @ values / setup.scales.path[constraints]
    return Outline(constraints, np.where(mesh.active[mesh.segment][:, None, constraints], excess, -1.0))


def place_probes(setup: Setup, iterate: Iterate, found: Outline, tol: float) -> Probes:
    """Dense at each crest that is near its limit, and ever sparser away from it, since it will move."""
    mesh, excess = iterate.mesh, np.nan_to_num(found.excess, nan=-1.0, posinf=-1.0, neginf=-1.0)
    if not excess.size:
        return NO_PROBES
    if setup.is_stepped:  # each follows its element's crest
        element, which = np.nonzero(
            excess.max(axis=1) > -(3 * NEAR if setup.kernel.separable else 0.5) - 3 * found.overshoot
        )
        return Probes(mesh.times(FINE[1:-1])[element].ravel(), found.constraints[which].repeat(len(FINE) - 2))
    overshoot = found.overshoot
    line = excess[:, 1:].reshape(-1, excess.shape[2])
    padded = np.pad(line, ((1, 1), (0, 0)), constant_values=-1.0)
    at, which = np.nonzero((line >= padded[:-2]) & (line > padded[2:]) & (line > -max(NEAR, 3 * overshoot)))
    element, position = np.divmod(at, len(FINE) - 1)
    widths = np.maximum(mesh.widths, 1e-12 * mesh.span)
    bends = np.abs(np.diff(excess, 2, axis=1)).max(axis=1) / (widths[:, None] * FINE[1]) ** 2
    bend = np.maximum(bends[element, which], bends[np.minimum(element + 1, len(widths) - 1), which])
    # Between two probes, the constraint bulges by an eighth of its curvature times their distance squared.
    gap = np.sqrt(8 * max(0.1 * tol, 1e-3 * overshoot) / np.maximum(bend, 1e-300))
    offsets = gap[:, None] * np.expm1(WIDENING * np.arange(MOST_PROBES + 1)) / WIDENING
    offsets[offsets > 1.5 * widths[element, None] / mesh.degree] = np.nan
    crests = mesh.edges[element] + widths[element] * FINE[position + 1]
    times = crests[:, None] + np.hstack([-offsets[:, 1:], offsets])
    kept = (times > mesh.edges[0]) & (times < mesh.edges[-1])
    return Probes(times[kept], found.constraints[which[np.nonzero(kept)[0]]])


def unresolved(setup: Setup, iterate: Iterate, nodes: HamiltonianTerms, regular: Array) -> Array:
    """Per element, what its controls would save by following the corners that the probes' prices cause.

    A price adds a truncated power to the switching function, of which a polynomial follows only a part.
    """
    mesh, savings = iterate.mesh, np.zeros(len(iterate.mesh.segment))
    controls = np.flatnonzero(regular & setup.free)
    element, position, constraint = mesh.probe_places
    priced = iterate.probe_masses * setup.scales.path[constraint] > 1e-9 * setup.yardstick(iterate.cost)
    if not (len(controls) and priced.any()):
        return savings
    basis = lagrange(radau(mesh.degree).nodes, FINE)
    for own in np.unique(element[priced]).tolist():
        probes = priced & (element == own)
        before = np.maximum(position[probes] - FINE[:, None], 0) * mesh.widths[own]
        flow, drive, by_state = derivatives(setup, iterate, own)
        push = iterate.probe_masses[probes, None] * by_state[constraint[probes]]
        once = flow @ drive[:, controls]
        corners = before @ push @ once + before**2 / 2 @ push @ (flow @ once)
        missed = corners - basis @ np.linalg.lstsq(basis, corners, rcond=None)[0]
        curvature = np.maximum(nodes.curvature[own][:, controls].mean(axis=0), 1e-300)
        savings[own] = mesh.widths[own] * ((missed**2).mean(axis=0) / (2 * curvature)).sum()
    return savings


def costate_steps(setup: Setup, iterate: Iterate, times: Array) -> Array:
    """What the costates' polynomials leave out at these times: each probe's price is a step in them."""
    mesh, steps = iterate.mesh, np.zeros((len(times), len(setup.problem.states)))
    element, position, constraint = mesh.probe_places
    scheme, (within, where) = radau(mesh.degree), locate(mesh.edges, times)
    for own in np.unique(element).tolist():
        probes, rows = element == own, within == own
        # The polynomial is the step's projection; its values at the nodes follow from Radau's quadrature.
        below = lagrange(scheme.nodes, position[probes, None] * scheme.nodes)
        projected = position[probes, None] * (scheme.weights @ below) / scheme.weights
        missed = (where[rows, None] < position[probes]) - lagrange(scheme.nodes, where[rows]) @ projected.T
        by_state = path_slopes(setup, iterate, own, position[probes], constraint[probes])
        steps[rows] = (missed * iterate.probe_masses[probes]) @ by_state
    return steps
