"""A local optimum as bytes, for a neighbouring point to start from."""

import io
import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiopt.evidence.solution import Solution
from epiopt.problem.definition import Problem
from epiopt.search.adaptive.method import Seed
from epiopt.simulation.coordinates import Coordinates
from epiopt.transcription.adaptive.iterate import Iterate, NlpSolution
from epiopt.transcription.adaptive.mesh import Arc, Mesh
from epiopt.transcription.scales import Scales

JUMP = 0.03  # a mean change of a control, as a share of its range, that suggests another branch
_ARRAYS = {"ndarray", "dtype", "scalar", "_reconstruct", "_frombuffer"}
_RENAMED = {"Start": "StoredStart", "Solved": "NlpSolution"}  # since 0.1.0


@dataclass(frozen=True, eq=False)
class StoredStart:
    seed: Seed
    shape: list[Any]
    arcs: list[Any]


_RECORDS = {
    kind.__name__: kind for kind in (StoredStart, Seed, Scales, Iterate, NlpSolution, Mesh, Arc, Coordinates)
}


def shape_of(problem: Problem) -> list[Any]:
    """Seeds fit only problems of the same shape."""
    named = [[item.name for item in getattr(problem, role)] for role in ("states", "controls", "choices")]
    counted = ("algebraics", "knots", "signals", "integrals", "samples", "path", "summary")
    return [*named, *(len(getattr(problem, role)) for role in counted), problem.start, problem.horizon]


def start_from(seed: Seed, solution: Solution, problem: Problem) -> StoredStart:
    held = {control.name for control in problem.controls if control.steps is not None}
    arcs = [[arc["kind"] for arc in arcs] for name, arcs in solution.arcs.items() if name not in held]
    return StoredStart(seed, shape_of(problem), arcs)


def jumped(before: StoredStart, after: StoredStart) -> bool:
    """Whether a solve ended far from where it began, as it does when its branch has ended."""
    old, new = before.seed.iterate, after.seed.iterate
    if before.arcs != after.arcs or old.u.shape[1] != new.u.shape[1]:
        return True
    times = np.linspace(new.mesh.breaks[0], min(old.mesh.breaks[-1], new.mesh.breaks[-1]), 400)
    moved = np.abs(new.controls_at(times) - old.controls_at(times)) / after.seed.scales.controls
    return bool(moved.mean(axis=0).max(initial=0) > JUMP)


def packed(start: StoredStart) -> bytes:
    return pickle.dumps(start)


def unpacked(data: bytes) -> StoredStart | None:
    """None if the bytes are damaged, or come from a later version."""
    try:
        start = _RecordsOnly(io.BytesIO(data)).load()
        scales = vars(start.seed.scales)
    except Exception:
        return None
    if "hopeful" in scales:  # its name in 0.1.0
        scales["relaxed_kinks"] = scales.pop("hopeful")
    return start if isinstance(start, StoredStart) else None


class _RecordsOnly(pickle.Unpickler):
    """A sweep's folder may come from anyone, so its seeds can hold arrays and the engine's records only.

    A record is known by its name alone, so that a seed survives a move of its module.
    """

    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in _ARRAYS:
            return super().find_class(module, name)
        return _RECORDS[_RENAMED.get(name, name)]
