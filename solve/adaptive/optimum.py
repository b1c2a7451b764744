"""A local optimum with its evidence, and the judgement of where its mesh is too coarse."""

from dataclasses import dataclass, replace

import numpy as np

from epiopt.adaptive.collocate import Context, Effort
from epiopt.adaptive.estimate import Errors, excess_error
from epiopt.adaptive.iterate import Iterate
from epiopt.adaptive.setup import Setup
from epiopt.checks.replay import Replay, ReplayFailed, replay
from epiopt.problem import Array

MOST_UNKNOWNS = 400_000


@dataclass(frozen=True, eq=False)
class Optimum:
    """A local optimum, or the best attempt at one."""

    setup: Setup
    iterate: Iterate
    errors: Errors
    replay: Replay | None = None
    horizon_error: float = 0.0
    approximate: bool = False  # whether it has junctions that its structure does not
    change: float = 0.0  # of the cost in the last refinement, relative

    @property
    def cost(self) -> float:
        return self.iterate.cost

    @property
    def exact(self) -> bool:
        return bool(self.iterate.mesh.structure) and not self.approximate

    @property
    def mismatch(self) -> float:
        """Between the collocation's cost and the replay's."""
        if self.replay is None:
            return np.inf
        return abs(self.setup.problem.sign * self.replay.objective - self.cost) / self.setup.yardstick(
            self.cost
        )

    @property
    def error(self) -> float:
        own = max(self.mismatch if self.replay else 0.0, float(self.errors.cost.sum()))
        return max(own + self.errors.suboptimality, self.change / 3) + self.horizon_error

    @property
    def promise(self) -> float:
        """The tolerance that it meets or, if it has not been replayed, is estimated to."""
        return self.shortfall if self.replay else max(self.error, float(self.errors.overshoot.max()))

    @property
    def shortfall(self) -> float:
        """The tolerance that it meets."""
        return np.inf if self.replay is None else max(self.error, self.replay.max_violation)


def replayed(optimum: Optimum, context: Context) -> Optimum:
    try:
        return replace(
            optimum,
            replay=replay(optimum.setup.original, optimum.iterate.policy(optimum.setup), context.watch),
        )
    except ReplayFailed:
        return optimum


def _unsettled(errors: Errors, tol: float) -> bool:
    return errors.held_back > 0.2 * tol or errors.outline.peek > 0.4 * tol


class Judge:
    """Says which elements to split. Whenever the replay contradicts the estimates, it trusts them less."""

    def __init__(self, context: Context, trusting: bool, focus: float = 0.0) -> None:
        self._focus = focus
        self._context, self._trusting, self._tol = context, trusting, context.tol

    def __call__(self, optimum: Optimum) -> tuple[Optimum, Array | None]:
        tol = self._context.tol
        excess = excess_error(optimum.errors, self._tol, self._tol < tol, self._focus)
        if optimum.change > 2 * tol and not excess.any():
            excess = excess_error(
                optimum.errors, optimum.errors.cost.sum() + optimum.errors.gain.sum(), False
            )
            if excess.any():
                return optimum, excess
            optimum = replace(optimum, change=0.0)
        if excess.max() > 3 or (self._trusting and excess.any()):
            return optimum, excess
        if _unsettled(optimum.errors, tol):
            return optimum, excess
        if self._trusting:
            return optimum, None
        optimum = replayed(optimum, self._context)
        if optimum.shortfall <= 0.7 * tol:
            return optimum, None
        while not (excess.any() or optimum.setup.rounded) and self._tol > 1e-6 * tol:
            self._tol /= 4
            excess = excess_error(optimum.errors, self._tol, True)
        return optimum, excess


def unfinished(optimum: Optimum, tol: float) -> bool:
    """Whether another solve on the same mesh would still make progress."""
    return optimum.setup.rounded or _unsettled(optimum.errors, tol)


def fine_effort(context: Context, barrier: float, iterations: int) -> Effort:
    return Effort(float(np.clip(context.tol * 1e-3, 1e-11, 1e-8)), barrier, iterations)


def too_large(setup: Setup, edges: Array, degree: int) -> bool:
    width = len(setup.problem.states) + len(setup.problem.controls)
    return len(edges) * degree * width > MOST_UNKNOWNS or len(edges) > 4000
