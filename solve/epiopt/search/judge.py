"""Judge where an optimum's mesh is too coarse, and whether another solve is worth it."""

from dataclasses import replace

import numpy as np

from epiopt.evidence.optimum import Optimum
from epiopt.evidence.replay import ReplayFailed, replay
from epiopt.problem.definition import Array
from epiopt.transcription.adaptive.collocate import Context, Effort
from epiopt.transcription.adaptive.estimate import Errors, excess_error
from epiopt.transcription.adaptive.setup import Setup

MOST_UNKNOWNS = 400_000


def replayed(optimum: Optimum, context: Context) -> Optimum:
    try:
        return replace(
            optimum,
            replay=replay(optimum.setup.original, optimum.iterate.policy(optimum.setup), context.watch),
        )
    except ReplayFailed:
        return optimum


def _unsettled(errors: Errors, tol: float) -> bool:
    return errors.held_back > 0.2 * tol or errors.outline.overshoot > 0.4 * tol


class MeshJudge:
    """Says which elements to split. Whenever the replay contradicts the estimates, it trusts them less."""

    def __init__(self, context: Context, estimates_only: bool, focus: float = 0.0) -> None:
        self._focus = focus
        self._context, self._estimates_only, self._tol = context, estimates_only, context.tol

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
        if excess.max() > 3 or (self._estimates_only and excess.any()):
            return optimum, excess
        if _unsettled(optimum.errors, tol):
            return optimum, excess
        if self._estimates_only:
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
