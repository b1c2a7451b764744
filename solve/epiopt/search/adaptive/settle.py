"""Solve on a mesh whose knots may have to change places."""

from dataclasses import dataclass, replace

import numpy as np

from epiopt.problem.definition import Array
from epiopt.problem.smoothing.plausible import choice_bounds
from epiopt.simulation.guess import Guess
from epiopt.transcription.adaptive.collocate import collocate
from epiopt.transcription.adaptive.iterate import Iterate
from epiopt.transcription.adaptive.mesh import (
    JUNCTION,
    NO_PROBES,
    Mesh,
    Probes,
    Structure,
    build_mesh,
    moved_to,
)
from epiopt.transcription.adaptive.setup import Setup
from epiopt.transcription.attempt import Context, Effort, NotSolved

MOST_CROSSINGS = 400


@dataclass(frozen=True, eq=False)
class MeshPlan:
    edges: Array
    degree: int
    free_degree: Array  # per control, where no arc says otherwise
    structure: Structure = ()
    probes: Probes = NO_PROBES

    def mesh(self, setup: Setup, choices: Array) -> Mesh:
        mesh = build_mesh(setup, choices, self.edges, self.degree, self.free_degree, self.structure)
        return mesh.probed(self.probes, setup.is_stepped) if len(self.probes.times) else mesh


def _across(setup: Setup, iterate: Iterate) -> Array:
    """The choices, nudged so that a knot that presses against another passes it."""
    mesh, choices = iterate.mesh, iterate.choices.copy()
    slopes = setup.timing(choices)[1]
    pressed = (np.diff(mesh.breaks) < 1e-5 * mesh.span) & (mesh.origin[:-1] >= 0) & (mesh.origin[1:] >= 0)
    for segment in np.flatnonzero(
        pressed & (iterate.pressures * mesh.span > 1e-6 * setup.yardstick(iterate.cost))
    ):
        direction = slopes[mesh.origin[segment]] - slopes[mesh.origin[segment + 1]]
        past_the_end = segment == len(pressed) - 1 and slopes[mesh.origin[segment]].any()
        if direction.any() and not past_the_end:
            choices += direction / (direction @ direction) * 1e-4 * mesh.span
    return np.clip(choices, *choice_bounds(setup.problem))


def _arrangement(mesh: Mesh) -> tuple[object, ...]:
    """The order of the knots, and which segments between them are tied to a neighbour."""
    knots = mesh.origin != JUNCTION
    return tuple(mesh.origin[knots]), tuple(
        mesh.origin[:-1][mesh.tied & knots[:-1] & knots[1:] & (not mesh.structure)]
    )


def settle(
    setup: Setup, layout: MeshPlan, source: Guess | Iterate, effort: Effort, context: Context
) -> Iterate:
    """Within one solve knots keep their order, so a window that must pass a date needs another."""
    best = iterate = collocate(setup, layout.mesh(setup, source.choices), source, effort, context)
    seen = set()
    for _ in range(MOST_CROSSINGS if (iterate.mesh.movable & (iterate.mesh.origin != JUNCTION)).any() else 0):
        mesh = iterate.mesh
        seen.add(_arrangement(mesh))
        choices = _across(setup, iterate)
        shifted = replace(layout, edges=mesh.edges, structure=moved_to(setup, mesh, choices).structure)
        other = shifted.mesh(setup, choices)
        if _arrangement(other) in seen:
            break
        # If a knot that lay outside the horizon is now inside, the last solve was of the wrong problem.
        incomplete = not set(other.origin) - {JUNCTION} <= set(mesh.origin)
        try:
            iterate = collocate(setup, other, replace(iterate, choices=choices), effort, context)
        except NotSolved:
            if incomplete:
                raise
            break
        if incomplete or iterate.cost < best.cost:
            best = iterate
    return best
