"""Place the junctions at which a continuous control meets a bound.

The cost is flat to third order in such a junction, so as an unknown it would only chase the mesh's own error.
The switching function crosses zero there at a healthy angle, and so places it far better.
"""

from dataclasses import replace

import numpy as np

from epiopt.search.adaptive.edits import tidy
from epiopt.transcription.adaptive.estimate import Errors
from epiopt.transcription.adaptive.iterate import Iterate
from epiopt.transcription.adaptive.mesh import JUNCTION, Structure
from epiopt.transcription.adaptive.radau import lagrange, radau

POSITIONS = np.linspace(0, 1, 33)


def relocate_corners(iterate: Iterate, errors: Errors) -> tuple[Structure, float]:
    """The structure with each pinned junction at its root, and the longest move as a share of the horizon."""
    mesh, nodes = iterate.mesh, errors.nodes
    structure, moved = [list(arcs) for arcs in mesh.structure], 0.0
    spread = lagrange(radau(mesh.degree).nodes, POSITIONS).T
    for control in range(len(structure)):
        arcs = mesh.arcs(control)
        for k in range(1, len(arcs)):
            (before, early), (after, late) = arcs[k - 1], arcs[k]
            kinds = {before.kind, after.kind}
            if (
                not after.pinned
                or "interior" not in kinds
                or mesh.origin[mesh.arc_break[control][k]] != JUNCTION
            ):
                continue
            both, at_min = slice(early.start, late.stop), "min" in kinds
            bound = (mesh.lower if at_min else mesh.upper)[mesh.segment[both], control, None]
            offset = bound - iterate.controls[both, 1:, control]
            at_bound = nodes.slope[both, :, control] + nodes.curvature[both, :, control] * offset
            # Positive where the later arc is right.
            later = (at_bound @ spread).ravel() * (1 if at_min == (before.kind == "interior") else -1)
            times = mesh.times(POSITIONS)[both].ravel()
            rises = np.flatnonzero((later[:-1] <= 0) & (later[1:] > 0))
            if len(rises):
                roots = times[rises] + np.diff(times)[rises] * later[rises] / (
                    later[rises] - later[rises + 1]
                )
                start = float(roots[np.abs(roots - after.start).argmin()])
            else:
                start = float(times[0] if later[np.searchsorted(times, after.start)] > 0 else times[-1])
            moved = max(moved, abs(start - after.start) / mesh.span)
            structure[control][k] = replace(after, start=start)
    return tidy(tuple(map(tuple, structure)), float(mesh.breaks[-1])), moved
