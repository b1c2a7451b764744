"""The few values that a control may take, and the rules by which it moves between them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

MOST_LEVELS = 50
NO_LEVEL = -1  # stands for a value that is none of them, as outside a window or in the past of a re-plan
SAME = 1e-9  # relatively: values, or times, this close are one


@dataclass(frozen=True)
class Levels:
    names: tuple[str, ...]
    values: tuple[float, ...]  # rising
    least_duration: float = 0.0
    most_changes: float = math.inf
    before: float | None = None  # the value in force at the start; without one the first level is no change
    since: float | None = None  # when that began, if its time so far counts, as it does in a re-plan
    trigger: str = ""  # in words, if thresholds on the control's trigger choose the level
    # For each level but the lowest, if they are given.
    on: tuple[float, ...] | None = None
    off: tuple[float, ...] | None = None

    def place(self, values: ArrayLike) -> NDArray[np.intp]:
        """Which level each value is."""
        gaps = np.abs(np.asarray(values)[..., None] - self.values)
        is_near = gaps.min(axis=-1) <= SAME * max(map(abs, self.values))
        return np.where(is_near, gaps.argmin(axis=-1), NO_LEVEL)

    def name_of(self, value: float) -> str | None:
        place = int(self.place(value))
        return None if place == NO_LEVEL else self.names[place]

    def has_lasted(self, duration: ArrayLike) -> NDArray[np.bool_]:
        return np.asarray(duration) >= self.least_duration * (1 - SAME)
