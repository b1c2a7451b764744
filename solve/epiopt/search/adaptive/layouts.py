"""The meshes that steps begin on."""

from collections.abc import Sequence

import numpy as np

from epiopt.problem.definition import Array
from epiopt.search.adaptive.edits import tidy
from epiopt.search.adaptive.settle import MeshPlan
from epiopt.simulation.guess import Guess
from epiopt.transcription.adaptive.iterate import Iterate
from epiopt.transcription.adaptive.mesh import JUNCTION, Structure, bending, moved_to, spread
from epiopt.transcription.adaptive.probes import first_probes
from epiopt.transcription.adaptive.setup import Setup
from epiopt.transcription.attempt import LARGE


def _rough(setup: Setup, edges: Array, degree: int) -> MeshPlan:
    """With each control constant on each element."""
    return MeshPlan(
        edges, degree, np.zeros(len(setup.problem.controls), dtype=int), (), first_probes(setup, edges)
    )


def coarse_layout(setup: Setup, guesses: Sequence[Guess], elements: int | None) -> MeshPlan:
    """One mesh for all the guesses, dense where any of them bends."""
    times = guesses[0].times
    bends = np.array([bending(times, guess.y_at(times, setup.coordinates)) for guess in guesses])
    density = (bends.max(axis=0) + bends[0]) / 2
    large = len(setup.problem.states) > LARGE
    count = elements or np.clip(24 + 1.5 * density.sum(), 32, 120) * (0.6 if large else 1)
    shares = density / max(density.sum(), 1e-9) + np.diff(times) / (times[-1] - times[0])
    cuts = np.unique(np.clip([times[0], *setup.timing(guesses[0].choices)[0]], times[0], times[-1]))
    degree = 2 if large or len(cuts) > 100 else 3
    edges = spread(times, count * shares / shares.sum(), cuts)
    return _rough(setup, edges, degree)


def exact_layout(setup: Setup, source: Iterate, structure: Structure, tol: float) -> MeshPlan:
    """Few elements of high degree, with an edge at each junction."""
    mesh = source.mesh
    knots = mesh.breaks[mesh.origin != JUNCTION]
    cuts = np.unique([*knots, *(arc.start for arcs in structure for arc in arcs[1:])])
    degree = 4 if len(setup.problem.states) > LARGE or len(knots) > 60 else 6 if tol > 1e-8 else 8
    times = np.append(mesh.times(np.array([0, 0.5])).ravel(), mesh.breaks[-1])
    density = bending(times, source.y_at(times, source.coordinates)) + 4 * np.diff(times) / mesh.span
    edges = spread(times, density * (1.0 if degree > 4 else 2.0), cuts)
    return MeshPlan(edges, degree, np.full(len(structure), degree - 1), structure)


def carried_layout(setup: Setup, seed: Iterate, free: bool) -> MeshPlan:
    """A neighbouring problem's mesh, with its arcs unless `free`, reaching to this one's end."""
    mesh = moved_to(setup, seed.mesh, seed.choices)
    end, old_end = mesh.breaks[-1], seed.mesh.breaks[-1]
    added = old_end + (end - old_end) * np.array([0, 0.1, 0.25, 0.5]) if end > 1.2 * old_end else []
    edges = np.append(seed.mesh.edges[:-1] if len(added) else mesh.edges, added)
    if mesh.structure and not free:
        return MeshPlan(
            edges, mesh.degree, np.full(len(mesh.structure), mesh.degree - 1), tidy(mesh.structure, end)
        )
    if mesh.structure:
        edges = np.append(edges[:-1, None] + np.diff(edges)[:, None] * np.array([0, 1, 2]) / 3, edges[-1])
    elif len(edges) > 120:
        edges = np.append(edges[:: len(edges) // 60], edges[-5:])
    return _rough(setup, edges, 3)
