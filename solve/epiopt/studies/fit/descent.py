"""Fisher scoring in a trust region, within bounds.

Where the model misses the data, Fisher's information is not the Hessian, and scoring alone crawls. The
difference is learnt from the gradients, as in Dennis, Gay and Welsch's NL2SOL.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import lsq_linear

from epiopt.problem.definition import Array
from epiopt.problem.interrupts import check_interrupt
from epiopt.studies.fit.likelihood import Local

RIDGE = 1e-6  # keeps a parameter without any effect where it is
WIDEST, NARROWEST = 3.0, 1e-8  # of the trust region, in each coordinate


def descend(
    near: Callable[[Array], Local],
    here: Local,
    box: Array,
    tolerance: float,
    most: int = 300,
    correction: Array | None = None,
) -> tuple[Local, bool]:
    """The least cost that was reached, and whether no step promises more than `tolerance` from there."""
    radius, is_corrected = 1.0, correction is not None
    correction = np.zeros(here.information.shape) if correction is None else correction
    for _ in range(most if np.isfinite(here.cost) else 0):
        check_interrupt()
        room = box - here.point
        curvature = here.information + correction
        if not (is_corrected and _is_convex(curvature)):
            curvature = here.information
        step = _best_step(here.gradient, curvature, np.clip(room, -radius, radius))
        promised, length = _saving(here, curvature, step), np.abs(step).max()
        # A kink, or the integrator's own error, shrinks the region without end.
        if (promised < tolerance and (length < 0.9 * radius or radius >= 0.5)) or radius < NARROWEST:
            return here, True
        there = near(np.where(step <= room[0], box[0], np.where(step >= room[1], box[1], here.point + step)))
        saved = here.cost - there.cost
        if saved < 0.25 * promised:
            if promised < tolerance / 100:
                return here, True
            radius = length / 3
        elif saved > 0.6 * promised:
            radius = min(max(radius, 2 * length), WIDEST)
        if np.isfinite(saved):
            plain, corrected = (_saving(here, here.information + extra, step) for extra in (0, correction))
            is_corrected = abs(corrected - saved) <= abs(plain - saved)
        if saved > 0:
            correction, here = _updated(correction, here, there), there
    return here, False


def _saving(here: Local, curvature: Array, step: Array) -> float:
    return float(-here.gradient @ step - step @ curvature @ step / 2)


def _balanced(curvature: Array) -> tuple[Array, Array]:
    """With a unit diagonal; and the scales that give it that."""
    scales = np.sqrt(np.abs(np.diag(curvature)) + RIDGE)
    return (curvature + RIDGE * np.eye(len(scales))) / np.outer(scales, scales), scales


def _is_convex(curvature: Array) -> bool:
    return bool(np.isfinite(curvature).all() and np.linalg.eigvalsh(_balanced(curvature)[0])[0] > 0)


def _best_step(gradient: Array, curvature: Array, room: Array) -> Array:
    balanced, scales = _balanced(curvature)
    sizes, directions = np.linalg.eigh(balanced)
    roots = np.sqrt(np.maximum(sizes, 1e-13))
    target = -directions.T @ (gradient / scales) / roots
    step = directions @ (target / roots) / scales
    if ((step < room[0]) | (step > room[1])).any():
        limits = room * scales
        found = lsq_linear(roots[:, None] * directions.T, target, limits, method="bvls", tol=1e-14)
        step = np.select([found.active_mask < 0, found.active_mask > 0], list(room), found.x / scales)
    return np.clip(step, *room)


def _updated(correction: Array, here: Local, there: Local) -> Array:
    step, change = there.point - here.point, there.gradient - here.gradient
    bend, missing = change @ step, change - there.information @ step
    if not bend > 1e-12 * np.linalg.norm(change) * np.linalg.norm(step):
        return correction
    # What was learnt far from the optimum fades.
    known = abs(step @ correction @ step)
    correction = correction * min(1.0, abs(step @ missing) / known) if known else correction
    error, direction = missing - correction @ step, change / bend
    both = np.outer(error, direction)
    return correction + both + both.T - (error @ step) * np.outer(direction, direction)
