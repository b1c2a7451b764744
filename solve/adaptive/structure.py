"""Read the arcs of each control off an iterate's bounds and multipliers."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from epiopt.adaptive.estimate import Errors
from epiopt.adaptive.hamiltonian import binding
from epiopt.adaptive.iterate import Iterate
from epiopt.adaptive.mesh import JUNCTION, Arc, Mesh, Structure
from epiopt.adaptive.radau import radau
from epiopt.adaptive.setup import Setup
from epiopt.problem import Array

MIN, MAX, FREE, FIXED = -1, -2, -3, -4  # labels of elements; any other is the constraint that is ridden
BRIEF = 3  # a switch smears over at most this many elements
BRIEF_BOUNCE = 10  # and the bangs beside a second-order constraint over this many


def _runs(labels: Array) -> list[tuple[int, int, int]]:
    """(label, first, past the last) for each stretch of equal labels."""
    firsts = np.flatnonzero(np.diff(labels, prepend=labels[0] - 1))
    return [(int(labels[a]), int(a), int(b)) for a, b in zip(firsts, [*firsts[1:], len(labels)], strict=True)]


def _bound_labels(setup: Setup, iterate: Iterate, errors: Errors, bound: Array) -> Array:
    mesh, nodes, weights = iterate.mesh, errors.nodes, radau(iterate.mesh.degree).weights
    lower, upper, size = mesh.lower[mesh.segment], mesh.upper[mesh.segment], setup.scales.controls
    slope, labels = weights @ nodes.slope, np.full(lower.shape, FREE)
    # Where a control hardly matters the barrier holds it off its bound, but the sign of its effect is still clear.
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
    for is_close, first, last in _runs(1 * (close | touched)):
        hits = first + np.flatnonzero((touched | (level & touched[first:last].any()))[first:last])
        apart = [b - a > 3 and excess[a + 1 : b].min() < -3e-3 for a, b in zip(hits, hits[1:], strict=False)]
        for group in np.split(hits, np.flatnonzero(apart) + 1) if is_close and len(hits) else []:
            arrives = not (level[group[0]] or (bound[group[0], :-1, which].any() and close[group[0]]))
            ridden[group[0] + arrives : group[-1] + 1] = len(group) > 1
    return ridden


def _labels(setup: Setup, iterate: Iterate, errors: Errors) -> Array:
    """[element, control]. A ridden constraint takes up the free control that reaches it most directly."""
    bound = binding(setup, iterate, errors.nodes)
    labels = _bound_labels(setup, iterate, errors, bound)
    taken = np.zeros(bound.shape[::2], dtype=bool)
    for control, floor in setup.slacks.items():
        taken[:, floor] = labels[:, control] == FREE
        labels[taken[:, floor], control] = floor
    usable = [j for j in range(labels.shape[1]) if j not in setup.held and not setup.followers[j]]
    strength = np.abs(iterate.masses).sum(axis=(0, 1)) * setup.scales.path
    for which in np.argsort(-strength):
        if not bound[..., which].any() or (
            setup.equalities[which] and setup.problem.path[which].origin == "slack"
        ):
            continue
        waiting = _ridden(setup, iterate, errors, bound, which) & ~taken[:, which]
        order = setup.kernel.order[which]
        for control in sorted(usable, key=lambda j: (order[j], -(waiting & (labels[:, j] == FREE)).sum())):
            for is_open, first, last in _runs(1 * (waiting & (labels[:, control] == FREE))):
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


def _switch(
    mesh: Mesh, control: int, means: Array, labels: Array, first: int, last: int
) -> list[tuple[float, int]]:
    """What a few elements of in-between values stand for: pieces (start, label) of the same area."""
    start, length = mesh.edges[first], mesh.edges[last] - mesh.edges[first]
    mean = means[first:last] @ mesh.widths[first:last] / max(length, 1e-300)
    levels = {MIN: mesh.lower[mesh.segment[first], control], MAX: mesh.upper[mesh.segment[first], control]}
    sides = [
        (int(labels[e]), levels.get(labels[e], means[e]))
        if 0 <= e < len(labels) and labels[e] != FIXED
        else None
        for e in (first - 1, last)
    ]
    known = [side for side in sides if side is not None]
    if not known:
        return [(start, FREE)]
    low, high = min(level for _, level in known), max(level for _, level in known)
    margin = 0.05 * (high - low)
    if sides[0] and sides[1] and high > low and low - margin <= mean <= high + margin:
        share = np.clip((mean - sides[1][1]) / (sides[0][1] - sides[1][1]), 0.02, 0.98)
        return [(start, sides[0][0]), (start + share * length, sides[1][0])]
    extreme, usual = (MAX, high) if mean > high else (MIN, low)
    if not np.isfinite(levels[extreme]) or levels[extreme] == usual:
        return [(start, FREE)]
    share = float(np.clip((mean - usual) / (levels[extreme] - usual), 0.02, 0.98))
    lead = 0.0 if sides[0] is None else 1 - share if sides[1] is None else (1 - share) / 2
    pieces = [(start, sides[0][0])] if sides[0] else []
    pieces.append((start + lead * length, extreme))
    return pieces + ([(start + (lead + share) * length, sides[1][0])] if sides[1] else [])


def _bounce(
    mesh: Mesh, control: int, means: Array, sides: list[int], first: int, last: int
) -> list[tuple[float, int]]:
    """Between a bound and a second-order constraint comes a bang at the other bound, of the same area."""
    rest, bang = min(sides), MIN + MAX - min(sides)
    levels = {MIN: mesh.lower[mesh.segment[first], control], MAX: mesh.upper[mesh.segment[first], control]}
    start, end = mesh.edges[first], mesh.edges[last]
    length = (means[first:last] - levels[rest]) @ mesh.widths[first:last] / (levels[bang] - levels[rest])
    if not length > 0:
        return [(start, FREE)]
    length = min(length, 0.98 * (end - start))
    return (
        [(start, rest), (end - length, bang), (end, sides[1])]
        if sides[0] == rest
        else [(start, bang), (start + length, rest)]
    )


def _arcs(setup: Setup, iterate: Iterate, labels: Array, control: int, regular: bool) -> list[Arc]:
    mesh, slack = iterate.mesh, control in setup.slacks
    means = iterate.u[:, control].mean(axis=1)
    pieces: list[tuple[float, int]] = []
    for label, first, last in _runs(labels):
        sides = [int(labels[e]) for e in (first - 1, last) if 0 <= e < len(labels)]
        bounces = (
            len(sides) == 2
            and max(sides) >= 0
            and min(sides) in (MIN, MAX)
            and setup.kernel.order[max(sides), control] == 2
        )
        if label == FREE and not regular and bounces and last - first <= BRIEF_BOUNCE:
            pieces += _bounce(mesh, control, means, sides, first, last)
        elif label == FREE and not regular and last - first <= BRIEF:
            pieces += _switch(mesh, control, means, labels, first, last)
        else:
            pieces.append((mesh.edges[first], label))
    arcs: list[Arc] = []
    for label, group in groupby(pieces, key=lambda piece: piece[1]):
        start = float(next(group)[0])
        kinds = {MIN: "min", FIXED: "min", MAX: "max", FREE: "interior" if regular else "singular"}
        arc = Arc(start, kinds.get(label, "constraint"), label if label >= 0 else None)  # type: ignore[arg-type]
        if arcs and {arc.kind, arcs[-1].kind} <= {"interior", "min", "max"} and regular:
            arc = replace(arc, pinned=True)
        elif arcs:
            smooth = slack or regular or _meets(iterate, control, arcs[-1], arc)
            arc = replace(
                arc, continuous=smooth and may_be_continuous(setup, control, arcs[-1], arc, regular)
            )
        arcs.append(arc)
    return arcs


def may_be_continuous(setup: Setup, control: int, before: Arc, after: Arc, regular: bool) -> bool:
    """Whether continuity could be the condition that places a junction."""
    if "interior" in (before.kind, after.kind):
        return True
    if after.constraint is not None:
        return bool(setup.kernel.order[after.constraint, control] == 0)
    return before.constraint is not None and (after.kind != "singular" or regular)


def _meets(iterate: Iterate, control: int, before: Arc, after: Arc) -> bool:
    """Whether a control that rides a constraint runs into its neighbouring arc, rather than jumping to it."""
    if before.constraint is None and after.constraint is None:
        return False
    mesh, step = iterate.mesh, -1 if before.constraint is not None else 1
    means = iterate.u[:, control].mean(axis=1)
    middles = mesh.edges[:-1] + mesh.widths / 2
    nearest = int(np.searchsorted(middles, after.start)) - (step < 0)
    inner, outer, beyond = np.clip(
        [nearest + step, nearest + 2 * step, nearest - 2 * step], 0, len(means) - 1
    )
    if middles[inner] == middles[outer]:
        return False
    trend = (means[inner] - means[outer]) / (middles[inner] - middles[outer]) * (after.start - middles[inner])
    other = after if step < 0 else before
    level = {"min": mesh.lower, "max": mesh.upper}.get(other.kind)
    target = means[beyond] if level is None else level[mesh.segment[beyond], control]
    heading = trend * (target - means[inner]) > 0
    return bool(abs(means[inner] + trend - target) < (0.3 if heading else 0.05) * np.ptp(means) + abs(trend))


def _touches(setup: Setup, iterate: Iterate, errors: Errors, labels: Array) -> Iterator[tuple[float, int]]:
    """When a constraint peaks at its limit. Without a junction there, the peak would hide between two nodes."""
    mesh, bound = iterate.mesh, binding(setup, iterate, errors.nodes)
    times = mesh.times(radau(mesh.degree).nodes)
    for which in setup.kernel.sloped:
        ridden = np.convolve((labels == which).any(axis=1), np.ones(2 * BRIEF + 1))[BRIEF:-BRIEF] > 0
        for touched, first, last in _runs(1 * bound[..., which].any(axis=1)):
            if touched and last - first <= BRIEF and not ridden[first:last].any():
                time = float(
                    np.average(times[first:last], weights=np.abs(iterate.masses[first:last, 1:, which]))
                )
                if np.abs(mesh.breaks[mesh.origin != JUNCTION] - time).min() > 0.02 * mesh.widths[first]:
                    yield time, int(which)


def read_structure(setup: Setup, iterate: Iterate, errors: Errors) -> Structure:
    """Held controls and algebraics have no arcs."""
    labels, mesh = _labels(setup, iterate, errors), iterate.mesh
    structure = [
        []
        if j in setup.held or (setup.followers[j] and j not in setup.slacks)
        else _arcs(setup, iterate, labels[:, j], j, bool(errors.regular[j]))
        for j in range(labels.shape[1])
    ]
    # Leaving a ridden kink for its far side is one event for the control and for the slack.
    for slack, floor in setup.slacks.items():
        rides = [
            arcs[k + side].start
            for j, arcs in enumerate(structure)
            if j != slack
            for k, arc in enumerate(arcs)
            if arc.constraint == floor
            for side in (0, 1)
            if k + side < len(arcs)
        ]
        for k, arc in enumerate(structure[slack][1:], start=1):
            for time in rides:
                if abs(np.searchsorted(mesh.edges, time) - np.searchsorted(mesh.edges, arc.start)) <= BRIEF:
                    structure[slack][k] = replace(arc, start=time)
    tidied = [list(arcs) for arcs in tidy(tuple(map(tuple, structure)), float(mesh.breaks[-1]))]
    if banging := [
        j for j, arcs in enumerate(tidied) if arcs and not errors.regular[j] and not setup.followers[j]
    ]:
        arcs = tidied[banging[0]]
        for time, which in _touches(setup, iterate, errors, labels):
            k = int(np.searchsorted([arc.start for arc in arcs], time))
            if k and arcs[k - 1].kind in ("min", "max"):
                arcs.insert(k, Arc(time, arcs[k - 1].kind, crest=which))
    return tuple(map(tuple, tidied))


def tidy(structure: Structure, end: float) -> Structure:
    """Drop the arcs that have no length, and join equal neighbours."""
    tidied = []
    for arcs in structure:
        kept: list[Arc] = []
        dropped = False
        for arc, stop in zip(arcs, [*(arc.start for arc in arcs[1:]), end], strict=False):
            same = (
                kept
                and arc.crest is None
                and (kept[-1].kind, kept[-1].constraint) == (arc.kind, arc.constraint)
            )
            if stop > arc.start and not same:
                start = arc.start if kept else arcs[0].start
                kept.append(
                    replace(arc, start=start, continuous=arc.continuous and bool(kept) and not dropped)
                )
            dropped = stop <= arc.start
        tidied.append(tuple(kept))
    return tuple(tidied)


def signature(structure: Structure, joins: bool = True) -> tuple[object, ...]:
    return tuple(
        tuple((arc.kind, arc.constraint, arc.crest, joins and arc.continuous) for arc in arcs)
        for arcs in structure
    )


def without_collapsed(mesh: Mesh, share: float) -> Structure | None:
    """If a junction has come within this share of the horizon of its neighbour: the structure with the two as one."""
    breaks, free = mesh.breaks.copy(), mesh.origin == JUNCTION
    collapsed = np.flatnonzero((np.diff(breaks) < share * mesh.span) & (free[:-1] | free[1:]))
    if not len(collapsed):
        return None
    for group in np.split(collapsed, np.flatnonzero(np.diff(collapsed) > 1) + 1):
        members = np.append(group, group[-1] + 1)
        breaks[members[free[members]]] = breaks[members[np.argmin(free[members])]]
    return tidy(mesh.moved(breaks).structure, float(breaks[-1]))


def with_forced_exits(setup: Setup, iterate: Iterate) -> Structure | None:
    """If a control leaves a constraint just as it runs into a bound: the structure that says so.

    The bound is then often active with no force behind it, and the barrier would leave the junction inexact.
    """
    mesh, structure = iterate.mesh, [list(arcs) for arcs in iterate.mesh.structure]
    for control in np.flatnonzero(~setup.followers):
        for k, (arc, elements) in enumerate(mesh.arcs(control)[:-1]):
            last, free = elements.stop - 1, mesh.origin[mesh.arc_break[control][k + 1]] == JUNCTION
            if (
                arc.constraint is not None
                and arc.ends_at is None
                and free
                and not structure[control][k + 1].continuous
            ):
                for side, bound in (("min", mesh.lower), ("max", mesh.upper)):
                    if (
                        abs(iterate.u[last, control, -1] - bound[mesh.segment[last], control])
                        < 2e-4 * setup.scales.controls[control]
                    ):
                        structure[control][k] = replace(arc, ends_at=side)  # type: ignore[arg-type]
    changed = tuple(map(tuple, structure))
    return changed if changed != mesh.structure else None


def without_briefest(structure: Structure, end: float) -> Structure:
    """With the briefest bang between two other bangs removed."""
    bangs = [
        (arcs[k + 1].start - arcs[k].start, j, k)
        for j, arcs in enumerate(structure)
        for k in range(1, len(arcs) - 1)
        if arcs[k].kind in ("min", "max")
        and arcs[k].crest is None
        and arcs[k + 1].crest is None
        and sum(arc.constraint is not None for arc in arcs[k - 1 : k + 2]) < 2
    ]
    if not bangs:
        return structure
    _, j, k = min(bangs)
    return tidy((*structure[:j], structure[j][:k] + structure[j][k + 1 :], *structure[j + 1 :]), end)


def unridden(structure: Structure, regular: Array, end: float) -> Structure:
    """With continuous controls left free where they ride a constraint, which then stays an inequality."""
    freed = tuple(
        tuple(
            Arc(arc.start, "interior" if arc.constraint is not None else arc.kind, pinned=True)
            for arc in arcs
        )
        if regular[j]
        else arcs
        for j, arcs in enumerate(structure)
    )
    return tidy(freed, end)


def toggled(setup: Setup, structure: Structure, regular: Array) -> Structure:
    """The structure with the other guess at each junction whose continuity the theory leaves open."""
    return tuple(
        arcs
        if regular[j] or setup.followers[j]
        else tuple(
            replace(arc, continuous=not arc.continuous)
            if k and may_be_continuous(setup, j, arcs[k - 1], arc, False)
            else arc
            for k, arc in enumerate(arcs)
        )
        for j, arcs in enumerate(structure)
    )
