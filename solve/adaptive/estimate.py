"""Estimate each element's share of the error, and split the elements that have too much."""

from dataclasses import dataclass

import numpy as np

from epiopt.adaptive.hamiltonian import (
    Survey,
    authority,
    binding,
    outputs_at,
    regular_controls,
    survey,
    survey_nodes,
)
from epiopt.adaptive.iterate import Iterate
from epiopt.adaptive.mesh import JUNCTION
from epiopt.adaptive.radau import between, radau
from epiopt.adaptive.setup import Setup
from epiopt.problem import Array

CHATTER = 0.02  # five times the fraction measured on an SEIR model under a cap


@dataclass(frozen=True, eq=False)
class Errors:
    """Per element. Errors in the cost are relative to it, and those in constraints to their limits."""

    cost: Array  # defects between the nodes, priced by the costates; and the quadrature's error
    gain: Array  # what a better control would save, by the minimum principle
    forbidden: Array  # the part of such savings that the arcs rule out: the sign of a wrong structure
    drift: Array  # error of the states at the element's end
    wobble: Array  # error of the states within it
    overshoot: Array  # of path constraints between the nodes
    crest: Array  # where the constraint is highest, from 0 to 1
    last_tight: int  # drift in this many elements reaches a path constraint that has no room for it
    nodes: Survey
    regular: Array
    held_back: float

    @property
    def suboptimality(self) -> float:
        return float(self.gain.sum() + self.forbidden.sum() + self.held_back)


def _reach(setup: Setup, iterate: Iterate) -> Array:
    """[element, control]: how far from its best a control can be, judging by how well it is resolved.

    On a singular or constrained arc the switching function is noise, and the way to a bound is no measure.
    """
    mesh, u = iterate.mesh, iterate.u
    lower, upper, near = mesh.lower[mesh.segment], mesh.upper[mesh.segment], 1e-3 * setup.scales.controls
    jumps = np.abs(u[1:, :, 0] - u[:-1, :, -1]) * (mesh.left[1:] > 0)[:, None]
    jumps = np.pad(jumps, ((1, 1), (0, 0)))
    smooth = np.maximum(np.maximum(jumps[:-1], jumps[1:]), np.abs(np.diff(u, 2)).max(axis=2, initial=0))
    if not mesh.structure:
        slopes = (u[:, :, -1] - u[:, :, 0]) / np.maximum(mesh.widths, 1e-300)[:, None]
        bends = np.pad(np.abs(np.diff(slopes, axis=0)) * (mesh.left[1:] > 0)[:, None], ((1, 1), (0, 0)))
        smooth = np.maximum(smooth, (bends[:-1] + bends[1:]) * mesh.widths[:, None] / 4)
    lonely = ((mesh.left == 0) & (mesh.right == 1))[:, None]
    smooth = np.where(lonely, np.maximum(smooth, np.ptp(u, axis=2)), smooth)
    touches = (u.min(axis=2) < lower + near) | (u.max(axis=2) > upper - near)
    return np.where(touches, setup.scales.controls, smooth)


def _savings(setup: Setup, iterate: Iterate, found: Survey, u: Array, reach: Array, regular: Array) -> Array:
    """[element, position, control]: how much one step of Newton's method in the control lowers the Hamiltonian."""
    mesh = iterate.mesh
    reach = np.where(regular, setup.scales.controls, reach)[:, None]
    down = np.minimum(u - mesh.lower[mesh.segment, None], reach)
    up = np.minimum(mesh.upper[mesh.segment, None] - u, reach)
    curvature = np.maximum(found.curvature, 1e-300)
    with np.errstate(over="ignore"):
        step = np.clip(-found.slope / curvature, -np.maximum(down, 0), np.maximum(up, 0))
    return -step * (found.slope + curvature * step / 2)


def _tapered(savings: Array, found: Survey, ends: list[int], neighbours: list[int], noise: Array) -> Array:
    """A switching function that is barely wrong at an element's end is wrong for only a moment, and one that is
    wrong by less than the costates' own error may not be wrong at all."""
    slopes = np.abs(found.slope)
    savings[:, ends] *= np.minimum(
        2 * slopes[:, ends] / (slopes[:, ends] + slopes[:, neighbours] + 1e-300), 1
    )
    return savings * np.minimum(slopes / (noise[:, None] * found.terms + 1e-300), 1) ** 2


def _snagged(setup: Setup, iterate: Iterate, nodes: Survey) -> Array:
    """Per element, what is lost where a single node sits exactly on a kink.

    The quadrature charges for crossing the kink over the node's whole weight, though a real crossing would be
    brief, and so holds the solution there.
    """
    mesh = iterate.mesh
    savings = np.zeros(len(mesh.segment))
    for slack, floor in setup.slacks.items():
        gap = np.abs(
            nodes.outputs[..., setup.kernel.node.outputs["path"][floor]] + iterate.controls[:, 1:, slack]
        )
        padded = np.pad(gap.ravel(), 1, mode="reflect")
        beside = np.minimum(padded[:-2], padded[2:]).reshape(gap.shape)
        snagged = gap < 0.01 * beside
        if mesh.structure:
            junctions = mesh.arc_break[slack][mesh.origin[mesh.arc_break[slack]] == JUNCTION]
            snagged[mesh.first_element[junctions] - 1, -1] = False
        savings += (snagged * np.abs(iterate.masses[:, 1:, floor]) * beside).sum(axis=1)
    return savings


def _chatter(setup: Setup, iterate: Iterate, inside: Survey, regular: Array) -> Array:
    """Per element, what further bangs beside a second-order constraint would save.

    The switching function should be continuous there, and so zero. A jump J in it dies away over a time
    sqrt(J / (multiplier * authority)), in which the saving is a small fraction of J times the control's range.
    """
    mesh, kernel = iterate.mesh, setup.kernel
    savings = np.zeros(len(mesh.segment))
    for control in np.flatnonzero(~regular[: len(mesh.structure)]):
        arcs = mesh.arcs(control)
        for k, (arc, elements) in enumerate(arcs):
            if arc.constraint is None or kernel.order[arc.constraint, control] != 2:
                continue
            density = abs(iterate.masses[elements, :, arc.constraint].sum()) / max(
                mesh.widths[elements].sum(), 1e-300
            )
            for beside, element, end in ((k - 1, elements.start - 1, -1), (k + 1, elements.stop, 0)):
                if (
                    0 <= beside < len(arcs)
                    and mesh.origin[mesh.arc_break[control][max(k, beside)]] == JUNCTION
                ):
                    jump = abs(inside.slope[element, end, control])
                    stiffness = density * abs(authority(setup, iterate, element, arc.constraint, control))
                    duration = min(np.sqrt(jump / max(stiffness, 1e-300)), mesh.span)
                    savings[element] += CHATTER * jump * duration * setup.scales.controls[control]
    return savings


def _gains(
    setup: Setup, iterate: Iterate, inside: Survey, u: Array, nodes: Survey, regular: Array, error: float
) -> tuple[Array, Array]:
    mesh, scheme, gauss = iterate.mesh, radau(iterate.mesh.degree), between(iterate.mesh.degree)
    reach = _reach(setup, iterate)
    noise = mesh.marks("min", "max") * min(
        30 * np.sqrt(error), 3e-4
    )  # the cost's error is the costates' squared
    gains = scheme.weights @ _tapered(
        _savings(setup, iterate, nodes, iterate.controls[:, 1:], reach, regular), nodes, [-1], [-2], noise
    )
    # Between nodes the multipliers of binding constraints are unknown, and so is the switching function.
    bound = binding(setup, iterate, nodes)
    direct = (setup.kernel.order[:, ~setup.followers] == 0).any(axis=1)
    unsure = bound[:, :-1].any(axis=1) | (bound[:, -1] & direct)
    unsure[:, list(setup.slacks.values())] &= direct[list(setup.slacks.values())]
    quiet = ~unsure.any(axis=1)
    savings = _tapered(_savings(setup, iterate, inside, u, reach, regular), inside, [0, -1], [1, -2], noise)
    gains[quiet] = np.maximum(gains, gauss.margins @ savings)[quiet]
    gains *= mesh.widths[:, None]
    fixed = mesh.marks("min", "max")
    gains[:, list(setup.held)] = 0
    gains[mesh.marks("constraint") | (setup.followers & ~fixed)] = 0
    forbidden = (gains * fixed).sum(axis=1)
    for control in range(len(mesh.structure)):
        for arc, elements in mesh.arcs(control):
            if arc.constraint is not None:
                masses = (
                    iterate.masses[elements, 1:, arc.constraint].sum(axis=1)
                    * setup.scales.path[arc.constraint]
                )
                if elements.start > 0 and setup.kernel.order[arc.constraint, control] > 0:
                    masses[0] += (
                        iterate.masses[elements.start - 1, -1, arc.constraint]
                        * setup.scales.path[arc.constraint]
                    )
                pulling = np.maximum(-masses, 0)  # a constraint can only push
                forbidden[elements] += pulling * pulling.sum() / max(np.abs(masses).sum(), 1e-300)
    forbidden += _chatter(setup, iterate, inside, regular)
    snagged = _snagged(setup, iterate, nodes)
    if mesh.structure:
        forbidden, snagged = forbidden + snagged, 0 * snagged
    return snagged + (gains * ~fixed).sum(axis=1), forbidden


def estimate(setup: Setup, iterate: Iterate) -> Errors:
    mesh, scheme, gauss = iterate.mesh, radau(iterate.mesh.degree), between(iterate.mesh.degree)
    out, widths, yardstick = setup.kernel.node.outputs, mesh.widths, setup.yardstick(iterate.cost)
    y, costates = gauss.states @ iterate.y, gauss.costates @ iterate.costates
    u = np.einsum("pk,eck->epc", gauss.controls, iterate.u)
    with np.errstate(all="ignore"):
        nodes = survey_nodes(setup, iterate)
        inside = survey(setup, iterate, gauss.positions, y, u, costates, 0.0)
        outputs = inside.outputs
        if setup.slacks:
            slacks, floors = list(setup.slacks), out["path"][list(setup.slacks.values())]
            true = u.copy()
            true[..., slacks] = np.maximum(u[..., slacks] + outputs[..., floors], 0)
            outputs = outputs_at(setup, iterate, gauss.positions, y, true)

        defects = widths[:, None, None] * outputs[..., out["rates"]] - gauss.slopes @ iterate.y
        corrections = gauss.running_sum @ defects
        errors = np.abs(corrections)
        spent = np.concatenate([out["cost"], out["integrands"]])
        prices = np.append(1.0, iterate.integral_prices)
        missed = widths * (
            outputs[..., spent] @ prices @ gauss.weights - nodes.outputs[..., spent] @ prices @ scheme.weights
        )
        unseen = widths * (
            np.abs((outputs - inside.outputs)[..., spent] @ prices) @ (gauss.margins - gauss.weights)
        )
        cost = np.abs((costates * defects).sum(axis=2) @ gauss.weights + missed) + unseen

        corrected = (
            outputs_at(setup, iterate, gauss.positions, y + corrections, u)
            if len(setup.equalities)
            else outputs
        )
        excess = gauss.fine @ (corrected[..., out["path"]] / setup.scales.path)
        excess = np.where(setup.equalities, np.abs(excess), excess)
        counted = mesh.active[mesh.segment] & ~np.isin(
            np.arange(len(setup.equalities)), list(setup.slacks.values())
        )
        excess = np.where(counted[:, None], excess, -1.0)
        highest, wobble = excess.max(axis=1), errors.max(axis=(1, 2), initial=0)
        unridden = ~mesh.marks("constraint").any(axis=1)
        cost += unridden * (
            np.abs(iterate.masses).sum(axis=1) * setup.scales.path * np.maximum(highest, 0)
        ).sum(axis=1)
        worst = highest.max(axis=1, initial=-1.0)
        crest = excess.max(axis=2, initial=-1.0).argmax(axis=1) / (excess.shape[1] - 1)
        drift = errors[:, -1].max(axis=1, initial=0)
        last_tight = int(np.flatnonzero(worst > -1e-3).max(initial=-1)) + 1
        regular = regular_controls(setup, iterate, nodes)
        gain, forbidden = _gains(setup, iterate, inside, u, nodes, regular, cost.sum() / yardstick)
    tables = (
        cost / yardstick,
        gain / yardstick,
        forbidden / yardstick,
        drift,
        wobble,
    )
    overshoot = np.maximum(worst, 0)
    cleaned = (np.nan_to_num(table, nan=1.0, posinf=1.0) for table in (*tables, overshoot))
    return Errors(
        *cleaned,
        np.where((worst > 0) & unridden, crest, np.nan),
        last_tight,
        nodes,
        regular,
        iterate.held_back / yardstick,
    )  # type: ignore[call-arg]


def excess_error(errors: Errors, tol: float, mind_drift: bool, focus: float = 0.0) -> Array:
    """Per element, its error over its allowance; all zero once the sums are within the tolerance.

    Shares of the error below `focus` times the largest are left for a later pass.
    """
    ratios = [errors.overshoot / (0.5 * tol), errors.wobble / (3 * np.sqrt(tol))]
    for shares in [
        errors.cost + errors.gain,
        errors.drift * (mind_drift or np.arange(len(errors.drift)) < errors.last_tight) / 2,
    ]:
        if shares.sum() > 0.3 * tol:
            # The smallest shares may keep half of the allowance between them.
            ordered = np.sort(shares)
            spared = max(ordered[np.searchsorted(np.cumsum(ordered), 0.15 * tol)], focus * ordered[-1])
            ratios.append(
                np.where(
                    shares >= spared, np.maximum(shares / (0.15 * tol / (shares >= spared).sum()), 1.01), 0
                )
            )
    worst = np.max(ratios, axis=0)
    return np.where(worst > 1, worst, 0.0)


def refined_edges(iterate: Iterate, errors: Errors, excess: Array, order: float, most: int) -> Array:
    """Split each element in excess, expecting its error to fall as this power of its width."""
    mesh = iterate.mesh
    edges, cresting = [mesh.edges], np.isfinite(errors.crest)
    lone = np.convolve(cresting, np.ones(5))[2:-2] <= 2
    for element in np.flatnonzero((excess > 0) & (mesh.widths > 1e-8 * mesh.span)):
        pieces = int(np.clip(np.ceil((2 * excess[element]) ** (1 / order)), 2, most))
        cuts, crest = np.arange(1, pieces) / pieces, errors.crest[element]
        if np.isfinite(crest) and lone[element]:
            # Where a constraint only touches its limit, nodes must crowd round the crest.
            near = crest + np.array([-0.3, -0.1, 0, 0.1, 0.3]) * (
                1 if excess[element] > 30 else [9, 2, 0, 2, 9]
            )
            cuts = near[(near > 0.04) & (near < 0.96)]
        edges.append(mesh.edges[element] + mesh.widths[element] * cuts)
    return np.unique(np.concatenate(edges))
