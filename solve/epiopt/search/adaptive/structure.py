"""Turn the labels of the elements into arcs, with a first guess at each junction."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from epiopt.problem.definition import Array
from epiopt.search.adaptive.edits import may_be_continuous, tidy
from epiopt.search.adaptive.labels import (
    BRIEF,
    BRIEF_BOUNCE,
    FIXED,
    FREE,
    MAX,
    MIN,
    label_elements,
    runs,
    touches,
)
from epiopt.transcription.adaptive.estimate import Errors
from epiopt.transcription.adaptive.iterate import Iterate
from epiopt.transcription.adaptive.mesh import Arc, Mesh, Structure
from epiopt.transcription.adaptive.setup import Setup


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
    for label, first, last in runs(labels):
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


def _meets(iterate: Iterate, control: int, before: Arc, after: Arc) -> bool:
    """Whether a control that rides a constraint runs into its neighbouring arc, rather than jumping to it."""
    if before.constraint is None and after.constraint is None:
        return False
    mesh, step = iterate.mesh, -1 if before.constraint is not None else 1
    means = iterate.u[:, control].mean(axis=1)
    middles = mesh.edges[:-1] + mesh.widths / 2
    first_after = int(np.searchsorted(middles, after.start))
    nearest = first_after - 1 if step < 0 else first_after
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


def read_structure(setup: Setup, iterate: Iterate, errors: Errors) -> Structure:
    """Held controls and algebraics have no arcs."""
    labels, mesh = label_elements(setup, iterate, errors), iterate.mesh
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
    for time, which in touches(setup, iterate, errors, labels):
        for j, arcs in sorted(enumerate(tidied), key=lambda pair: errors.regular[pair[0]]):
            k = int(np.searchsorted([arc.start for arc in arcs], time))
            # A free control rides a constraint of first order, however briefly.
            kinds = ("min", "max", "interior") if setup.kernel.order[which].min() > 1 else ("min", "max")
            if k and arcs[k - 1].kind in kinds and not setup.followers[j]:
                arcs.insert(k, Arc(time, arcs[k - 1].kind, crest=which))
                break
    return tuple(map(tuple, tidied))
