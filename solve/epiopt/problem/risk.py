"""How the draws' costs become one number."""

import re
from dataclasses import dataclass

import numpy as np

from epiopt.problem.definition import Array
from epiopt.problem.errors import InputError

DEFAULT_LEVEL = 0.9
THRESHOLD = "the objective in a draw"  # names the level beyond which the worst draws lie, and its constraint


@dataclass(frozen=True)
class Risk:
    """The mean cost of the worst `1 - level` of the draws, by weight: at 0 the mean, at 1 the worst."""

    level: float

    @property
    def name(self) -> str:
        return {0.0: "mean", 1.0: "worst"}.get(self.level, f"cvar:{self.level:.12g}")

    def shares(self, costs: Array, weights: Array) -> Array:
        """How much each draw counts. The weights add up to one, and so do the shares."""
        if self.level == 0:
            return weights
        order = np.argsort(-costs, kind="stable")
        tail = max(1 - self.level, 1e-300)
        shares = np.empty(len(costs))
        shares[order] = np.diff(np.minimum(np.cumsum(weights[order]), tail), prepend=0) / tail
        return shares

    def of(self, costs: Array, weights: Array) -> float:
        shares = self.shares(costs, weights)
        return float(shares[shares > 0] @ costs[shares > 0])


def parse_risk(text: object) -> Risk:
    spelt = str(text).strip().lower()
    named = {"mean": 0.0, "worst": 1.0, "cvar": DEFAULT_LEVEL}
    if spelt in named:
        return Risk(named[spelt])
    if match := re.fullmatch(r"cvar *[:=] *(\d+\.?\d*|\.\d+) *(%?)", spelt):
        level = float(match[1]) / (100 if match[2] else 1)
        if level <= 1:
            return Risk(level)
    raise InputError(
        f"The risk must be mean, worst, or cvar:LEVEL with a level from 0 to 1, not '{text}'. "
        "cvar:0.9 is the mean of the worst 10% of the draws."
    )
