"""Draws of a problem's parameters, for all of which one policy is wanted."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from epiopt.problem.definition import Array, Problem
from epiopt.problem.risk import Risk


@dataclass(frozen=True, eq=False)
class Batch:
    """By default, the problem as it is."""

    columns: Mapping[str, Array] = field(default_factory=dict)  # by parameter
    weights: Array = field(default_factory=lambda: np.ones(1))  # they add up to one
    risk: Risk = Risk(0)

    def __len__(self) -> int:
        return len(self.weights)

    def values(self, problem: Problem) -> Array:
        """[draw, parameter]."""
        table = np.tile(problem.values, (len(self), 1))
        for place, parameter in enumerate(problem.parameters if self.columns else ()):
            table[:, place] = self.columns.get(parameter.name, parameter.value)
        return table
