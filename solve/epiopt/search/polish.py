"""Solve for the junctions of a given arc structure, and confirm the structure or reject it."""

from dataclasses import replace

import numpy as np

from epiopt.evidence.optimum import Optimum
from epiopt.problem.definition import Array
from epiopt.search.corners import relocate_corners
from epiopt.search.edits import signature, with_forced_exits, without_collapsed
from epiopt.search.judge import MeshJudge, fine_effort, too_large, unfinished
from epiopt.search.settle import MeshPlan, settle
from epiopt.transcription.adaptive.collocate import Context, NotSolved
from epiopt.transcription.adaptive.estimate import estimate, excess_error, refined_edges
from epiopt.transcription.adaptive.iterate import Iterate
from epiopt.transcription.adaptive.kernel import LARGE
from epiopt.transcription.adaptive.mesh import JUNCTION, Mesh, Structure, bending, spread
from epiopt.transcription.adaptive.probes import place_probes
from epiopt.transcription.adaptive.radau import radau
from epiopt.transcription.adaptive.setup import Setup

MOST_PASSES = 10
MOST_FAILURES = 2


def _ridden_orders(setup: Setup, structure: Structure) -> list[tuple[int, int]]:
    """(control, order) for each arc on a constraint."""
    return [
        (j, setup.kernel.order[a.constraint, j])
        for j, arcs in enumerate(structure)
        for a in arcs
        if a.constraint is not None
    ]


def solvable(setup: Setup, structure: Structure) -> bool:
    """Whether solving for the junctions is sound, and worth its cost."""
    junctions = len({arc.start for arcs in structure for arc in arcs[1:] if not arc.pinned})
    tied = setup.equalities.sum() > setup.followers.sum() - len(setup.slacks)
    # A singular arc of a control without bounds is likely to be an impulse.
    loose = [j for j, arcs in enumerate(structure) if any(arc.kind == "singular" for arc in arcs)]
    if any(setup.problem.controls[j].rate_of and setup.problem.controls[j].upper.is_inf() for j in loose):
        return False
    orders = [order for _, order in _ridden_orders(setup, structure)]
    low = max(orders, default=0) <= 2 and orders.count(2) <= 3 * len(structure)
    return (
        any(structure) and not tied and low and junctions <= (0 if len(setup.problem.states) > LARGE else 40)
    )


def may_chatter(setup: Setup, structure: Structure, regular: Array) -> bool:
    """A control that enters linearly meets a second-order constraint through ever shorter bangs.

    A finite structure then only approximates the optimum.
    """
    return any(order == 2 and not regular[j] for j, order in _ridden_orders(setup, structure))


def is_flat(setup: Setup, structure: Structure, regular: Array) -> bool:
    """A continuous control joins a constraint of higher order so smoothly that the cost barely notices."""
    return any(order >= 2 and regular[j] for j, order in _ridden_orders(setup, structure))


def exact_layout(setup: Setup, source: Iterate, structure: Structure, context: Context) -> MeshPlan:
    """Few elements of high degree, with an edge at each junction."""
    mesh = source.mesh
    knots = mesh.breaks[mesh.origin != JUNCTION]
    cuts = np.unique([*knots, *(arc.start for arcs in structure for arc in arcs[1:])])
    degree = 4 if len(setup.problem.states) > LARGE or len(knots) > 60 else 6 if context.tol > 1e-8 else 8
    times = np.append(mesh.times(np.array([0, 0.5])).ravel(), mesh.breaks[-1])
    density = bending(times, source.y_at(times, source.coordinates)) + 4 * np.diff(times) / mesh.span
    edges = spread(times, density * (1.0 if degree > 4 else 2.0), cuts)
    return MeshPlan(edges, degree, np.full(len(structure), degree - 1), structure)


def _slipped(optimum: Optimum, tol: float) -> bool:
    """A control left a constraint with a jump, and the state rose past the limit before the next node."""
    mesh = optimum.iterate.mesh
    for control in range(len(mesh.structure)):
        arcs = mesh.arcs(control)
        for (before, _), (after, elements) in zip(arcs, arcs[1:], strict=False):
            if before.constraint is not None and not after.continuous and not optimum.errors.regular[control]:
                first = elements.start
                if (
                    optimum.errors.overshoot[first] > tol
                    and optimum.errors.crest[first] < radau(mesh.degree).nodes[0]
                ):
                    return True
    return False


def _rides_nothing(mesh: Mesh) -> bool:
    """An arc on a constraint reaches into a time when that constraint is not imposed."""
    return any(
        (~mesh.active[mesh.segment[elements], arc.constraint] @ mesh.widths[elements]) > 1e-6 * mesh.span
        for control in range(len(mesh.structure))
        for arc, elements in mesh.arcs(control)
        if arc.constraint is not None
    )


def _may_wander(mesh: Mesh | None) -> bool:
    return mesh is not None and bool(mesh.movable.any() or mesh.marks("singular").any())


def polish(
    setup: Setup, source: Iterate, layout: MeshPlan, context: Context, estimates_only: bool = False
) -> Optimum | None:
    """None unless the multipliers' signs and the replay confirm the arcs.

    With `estimates_only`, nothing is replayed.
    """
    resumed = signature(source.mesh.structure) == signature(layout.structure)
    judge, barrier, knot_penalty, failures = (
        MeshJudge(context, estimates_only),
        1e-8 if resumed else 1e-5,
        0.0,
        0,
    )
    for number in range(MOST_PASSES):
        try:
            source = settle(
                setup,
                layout,
                source,
                replace(
                    fine_effort(
                        context,
                        barrier,
                        (50 if number else 35) + 4 * max(sum(map(len, layout.structure)) - 8, 0),
                    ),
                    restoring=False,
                    knot_penalty=knot_penalty,
                    damping=knot_penalty,
                ),
                context,
            )
        except NotSolved as failure:
            # An arc that should not be there makes the program degenerate as it shrinks.
            shorter = failure.reached and not failure.infeasible and without_collapsed(failure.reached, 1e-4)
            failures += 1
            if failures > MOST_FAILURES:
                return None
            if shorter:
                layout = exact_layout(setup, source, shorter, context)
            elif (
                knot_penalty < 1e-4
                and not (failure.infeasible or failure.diverged)
                and _may_wander(failure.reached)
            ):
                knot_penalty = 30 * knot_penalty or 1e-4
            else:
                return None
            continue
        if mended := without_collapsed(source.mesh, 2e-5) or with_forced_exits(setup, source):
            layout = replace(layout, edges=source.mesh.edges, structure=mended)
            continue
        if _rides_nothing(source.mesh):
            return None
        errors = estimate(setup, source)
        optimum, wrong = Optimum(setup, source, errors), errors.forbidden.sum()
        unsure = errors.cost.sum() + errors.gain.sum()
        structure, moved = relocate_corners(source, errors)
        corners_moved = moved > 30 * context.tol and number < MOST_PASSES // 2
        knot_penalty = knot_penalty and max(unsure, knot_penalty / 30, context.tol / 10)
        if (wrong > 0.3 * context.tol and wrong > 30 * unsure and not corners_moved) or _slipped(
            optimum, context.tol
        ):
            return None
        if corners_moved:
            excess = excess_error(errors, context.tol, False)
        elif wrong > 0.3 * context.tol:
            excess = np.maximum(
                excess_error(errors, min(context.tol, unsure), False), 2 * (errors.forbidden > wrong / 10)
            )
        else:
            optimum, found = judge(optimum)
            if found is None:
                return optimum
            excess = found
        edges = refined_edges(source, errors, excess, layout.degree + 1.5, 4)
        if not (excess.any() or corners_moved or unfinished(optimum, context.tol)) or too_large(
            setup, edges, layout.degree
        ):
            return None
        edges = np.setdiff1d(edges, source.mesh.breaks[source.mesh.origin == JUNCTION])
        edges = np.append(edges, [arc.start for arcs in structure for arc in arcs[1:]])
        setup, layout, barrier = (
            setup.sharper(context.tol),
            replace(
                layout,
                edges=edges,
                structure=structure,
                probes=place_probes(source, errors.outline, context.tol),
            ),
            1e-8,
        )
    return None
