"""Edit an arc structure: tidy it, mend it after a solve, or vary it where the reading was in doubt."""

from dataclasses import replace

import numpy as np

from epiopt.problem.definition import Array
from epiopt.transcription.adaptive.iterate import Iterate
from epiopt.transcription.adaptive.mesh import JUNCTION, Arc, Mesh, Structure
from epiopt.transcription.adaptive.setup import Setup


def may_be_continuous(setup: Setup, control: int, before: Arc, after: Arc, regular: bool) -> bool:
    """Whether continuity could be the condition that places a junction."""
    if "interior" in (before.kind, after.kind):
        return True
    if after.constraint is not None:
        order = setup.kernel.order[after.constraint, control]
        return bool(order == 0 or (order == 1 and not regular and before.kind in ("min", "max")))
    return before.constraint is not None and (after.kind != "singular" or regular)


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
    """If a junction is within this share of the horizon of a neighbour: the structure with both as one."""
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
    for control in np.flatnonzero(~setup.followers).tolist():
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
            if k
            and (arc.continuous or may_be_continuous(setup, j, arcs[k - 1], arc, arc.constraint is not None))
            else arc
            for k, arc in enumerate(arcs)
        )
        for j, arcs in enumerate(structure)
    )
