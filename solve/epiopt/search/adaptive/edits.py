"""Edit an arc structure: tidy it, mend it after a solve, or vary it where the reading was in doubt."""

from dataclasses import replace

import numpy as np

from epiopt.problem.definition import Array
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
                # A control that is free on one side of a constraint is continuous, whatever lay between.
                joins = bool(kept) and {kept[-1].kind, arc.kind} == {"interior", "constraint"}
                kept.append(
                    replace(
                        arc, start=start, continuous=joins or arc.continuous and bool(kept) and not dropped
                    )
                )
            dropped = stop <= arc.start
        tidied.append(tuple(kept))
    return tuple(tidied)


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
