"""A local optimum as bytes, for a neighbouring point to start from."""

import io
import pickle
from dataclasses import dataclass, is_dataclass
from typing import Any

import numpy as np

from epiopt.adaptive.search import Seed
from epiopt.problem import Problem
from epiopt.result.solution import Solution

JUMP = 0.03  # a mean change of a control, as a share of its range, that suggests another branch
_ARRAYS = {"ndarray", "dtype", "scalar", "_reconstruct", "_frombuffer"}


@dataclass(frozen=True, eq=False)
class Start:
    seed: Seed
    shape: list[Any]
    arcs: list[Any]


def shape_of(problem: Problem) -> list[Any]:
    """Seeds fit only problems of the same shape."""
    named = [[item.name for item in getattr(problem, role)] for role in ("states", "controls", "choices")]
    counted = ("algebraics", "knots", "signals", "integrals", "samples", "path", "summary")
    return [*named, *(len(getattr(problem, role)) for role in counted), problem.start, problem.horizon]


def start_from(seed: Seed, solution: Solution, problem: Problem) -> Start:
    held = {control.name for control in problem.controls if control.steps is not None}
    arcs = [[arc["kind"] for arc in arcs] for name, arcs in solution.arcs.items() if name not in held]
    return Start(seed, shape_of(problem), arcs)


def jumped(before: Start, after: Start) -> bool:
    """Whether a solve ended far from where it began, as it does when its branch has ended."""
    old, new = before.seed.iterate, after.seed.iterate
    if before.arcs != after.arcs or old.u.shape[1] != new.u.shape[1]:
        return True
    times = np.linspace(new.mesh.breaks[0], min(old.mesh.breaks[-1], new.mesh.breaks[-1]), 400)
    moved = np.abs(new.controls_at(times) - old.controls_at(times)) / after.seed.scales.controls
    return bool(moved.mean(axis=0).max(initial=0) > JUMP)


def packed(start: Start) -> bytes:
    return pickle.dumps(start)


def unpacked(data: bytes) -> Start | None:
    """None if the bytes are damaged, or come from another version."""
    try:
        start = _RecordsOnly(io.BytesIO(data)).load()
    except Exception:
        return None
    return start if isinstance(start, Start) else None


class _RecordsOnly(pickle.Unpickler):
    """A sweep's folder may come from anyone, so its seeds can hold arrays and the engine's records only."""

    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in _ARRAYS:
            return super().find_class(module, name)
        if (module.startswith("epiopt.adaptive.") or module == __name__) and name.isidentifier():
            found = super().find_class(module, name)
            if is_dataclass(found) and getattr(found, "__module__", None) == module:
                return found
        raise pickle.UnpicklingError(f"{module}.{name} is no part of a seed")
