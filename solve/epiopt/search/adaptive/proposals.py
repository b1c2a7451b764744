"""The arc structures that are worth solving for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epiopt.evidence.optimum import Optimum
from epiopt.problem.definition import Array
from epiopt.search.adaptive.edits import may_be_continuous, tidy, unridden
from epiopt.transcription.adaptive.mesh import Structure, signature
from epiopt.transcription.adaptive.setup import Setup
from epiopt.transcription.attempt import LARGE

MOST_JUNCTIONS = 20
LATE = 1e-3  # of the horizon
BLURRED = 2e-3  # with more than this left to gain, a mesh shows only the simplest arcs


def _rides(setup: Setup, structure: Structure) -> list[tuple[int, int]]:
    """(control, order) for each arc on a constraint."""
    arcs = ((j, arc) for j, own in enumerate(structure) for arc in own)
    return [(j, setup.kernel.order[arc.constraint, j]) for j, arc in arcs if arc.constraint is not None]


def _junctions(structure: Structure) -> int:
    return len({arc.start for arcs in structure for arc in arcs[1:] if not arc.pinned})


def _solvable(setup: Setup, structure: Structure) -> bool:
    """Whether solving for the junctions is sound, and worth its cost."""
    tied = setup.equalities.sum() > setup.followers.sum() - len(setup.slacks)
    # A singular arc of a control without bounds is likely to be an impulse.
    loose = [
        c
        for c, arcs in zip(setup.problem.controls, structure, strict=True)
        if any(a.kind == "singular" for a in arcs)
    ]
    if tied or not any(structure) or any(control.rate_of and control.upper.is_inf() for control in loose):
        return False
    orders = [order for _, order in _rides(setup, structure)]
    most = 0 if len(setup.problem.states) > LARGE else MOST_JUNCTIONS
    return (
        max(orders, default=0) <= 2
        and orders.count(2) <= 3 * len(structure)
        and _junctions(structure) <= most
    )


def _is_flat(optimum: Optimum, structure: Structure) -> bool:
    """A continuous control joins a constraint of higher order so smoothly that the cost barely notices."""
    return any(order >= 2 and optimum.errors.regular[j] for j, order in _rides(optimum.setup, structure))


def from_mesh(optimum: Optimum, shown: Structure, converged: bool) -> tuple[Structure, ...]:
    """The arcs that a solution without any shows, and their variants where the reading is in doubt."""
    setup, regular, end = optimum.setup, optimum.errors.regular, float(optimum.iterate.mesh.breaks[-1])
    blurred = optimum.errors.suboptimality > BLURRED and not converged
    # A constant control cannot follow a mixed constraint, and only looks free.
    seems_free = len(setup.mixed) and any(arc.kind == "singular" for arcs in shown for arc in arcs)
    if blurred and (_junctions(shown) > 4 or seems_free):
        return ()
    variants = [shown]
    if not converged and len(setup.problem.states) <= LARGE:
        variants = [*([] if _is_flat(optimum, shown) else variants), unridden(shown, regular, end)]
    return tuple({signature(each): each for each in variants if _solvable(setup, each)}.values())


def _first_entry(structure: Structure, regular: Array) -> float:
    arcs = (arc for j in np.flatnonzero(regular) for arc in structure[j])
    return min((arc.start for arc in arcs if arc.constraint is not None), default=np.inf)


def overlooked(optimum: Optimum, shown: Structure) -> tuple[bool, tuple[Structure, ...]]:
    """Whether a control that was left free shows arcs of its own; and those, if they can be solved for."""
    setup, own, regular = optimum.setup, optimum.iterate.mesh.structure, optimum.errors.regular
    more = len(_rides(setup, shown)) > len(_rides(setup, own))
    more = more or any(len(shown[j]) > len(own[j]) for j in np.flatnonzero(regular))
    # A free control can ride a constraint unasked, so an entry that is put too late costs nothing.
    more = (
        more or _first_entry(shown, regular) < _first_entry(own, regular) - LATE * optimum.iterate.mesh.span
    )
    hopeless = _is_flat(optimum, shown) and regular.sum() > 1
    return more, (shown,) if more and not hopeless and _solvable(setup, shown) else ()


def simpler(optimum: Optimum) -> Iterator[Structure]:
    """The structures with a bang fewer. The bangs beside a constraint of second order are no mistake."""
    setup, mesh = optimum.setup, optimum.iterate.mesh
    for j, arcs in enumerate(mesh.structure):
        plain = all(arc.crest is None for arc in arcs) and (j, 2) not in _rides(setup, mesh.structure)
        for k in range(1, len(arcs) - 1) if len(arcs) > 3 and plain and not setup.followers[j] else ():
            if (
                arcs[k].kind in ("min", "max")
                and mesh.movable[mesh.arc_break[j][k]]
                and not optimum.errors.regular[j]
            ):
                smooth = may_be_continuous(setup, j, arcs[k - 1], arcs[k + 1], False)
                own = (
                    *arcs[:k],
                    replace(arcs[k + 1], start=arcs[k].start, continuous=smooth),
                    *arcs[k + 2 :],
                )
                yield tidy((*mesh.structure[:j], own, *mesh.structure[j + 1 :]), mesh.breaks[-1])
