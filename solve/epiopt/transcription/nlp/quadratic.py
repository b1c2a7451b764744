"""One step of Newton's method on a small, dense program: the solution of its convex quadratic model.

An active-set method takes a tenth of IPOPT's time for it, since MUMPS gains nothing from a dense matrix.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from epiopt.problem.compiled import Compiled
from epiopt.problem.definition import Array
from epiopt.problem.interrupts import postponed_interrupt
from epiopt.transcription.nlp.program import Nlp

ROUNDING = 1e-10
STIFFENING = 3.0  # along the active rows, where curvature changes no solution but may make the model convex


@dataclass(frozen=True, eq=False)
class NewtonStep:
    x: Array
    multipliers: Array
    curved: float  # what the curvature and the damping add to the cost, whatever their signs
    surprise: float = 0.0  # by how much the Lagrangian ends up higher than the model has it

    @property
    def unsettled(self) -> float:
        """About what further steps would change: the square of the Hessian's relative error counts."""
        missed = abs(self.surprise)
        return max(self.curved / 100, missed * min(1, missed / (self.curved + 1e-300)))


def _jacobian(nlp: Nlp, x: Array) -> Array:
    matrix = np.zeros((len(nlp.row_lower), len(x)))
    matrix[nlp.jacobianstructure()] = nlp.jacobian(x)
    return matrix


class Curvature:
    """Of the Lagrangian, along its principal axes. It may serve for several steps."""

    def __init__(self, nlp: Nlp, x: Array, multipliers: Array) -> None:
        hessian, active = np.zeros((len(x), len(x))), _jacobian(nlp, x)[multipliers != 0]
        hessian[nlp.hessianstructure()] = nlp.hessian(x, multipliers, 1.0)
        self.lower = np.nan_to_num(hessian)
        hessian += STIFFENING * (active.T * np.abs(multipliers[multipliers != 0])) @ active
        self.bends, self.axes = np.linalg.eigh(np.nan_to_num(hessian))
        self.convex = (self.axes * np.maximum(self.bends, 0)) @ self.axes.T


class Quadratic:
    """Of a program whose rows are limited by zero."""

    def __init__(self, nlp: Nlp, x: Array, curvature: Curvature) -> None:
        self._nlp, self._x, self._curvature = nlp, x, curvature
        self._rows, self._slope, self._jacobian = nlp.constraints(x), nlp.gradient(x), _jacobian(nlp, x)
        self._cost = nlp.objective(x)

    def step(self, damping: Array, tol: float) -> NewtonStep | None:
        """None if the model has no solution. `damping` is further curvature in each unknown, above zero.

        `tol` is by how much a row may pass its limit. The method cycles if it is too small.
        """
        nlp, x, rows, curvature = self._nlp, self._x, self._rows, self._curvature
        hessian = curvature.convex + np.diag(damping)
        shapes = {"h": ca.Sparsity.dense(*hessian.shape), "a": ca.Sparsity.dense(*self._jacobian.shape)}
        options = {
            "error_on_fail": False,
            "daqp": {"primal_tol": tol / 50, "iter_limit": 20 * (len(x) + len(rows))},
        }
        solver = Compiled(ca.conic("newton", "daqp", shapes, options))
        given = (
            hessian.ravel(),
            self._slope,
            self._jacobian.T.ravel(),
            nlp.row_lower - rows,
            nlp.row_upper - rows,
        )
        with postponed_interrupt():
            change, _, multipliers, held = solver(*given, nlp.lower - x, nlp.upper - x)
        if not (solver.stats()["success"] and np.isfinite(change).all()):
            return None
        # Where the model is all but flat in some direction, rounding leaves the active rows off their limits.
        active = self._jacobian[multipliers != 0]
        if np.abs(off := rows[multipliers != 0] + active @ change).max(initial=0) > ROUNDING:
            change[held == 0] -= np.linalg.lstsq(active[:, held == 0], off, rcond=1e-6)[0]
        curved = (np.abs(curvature.bends) @ (change @ curvature.axes) ** 2 + damping @ change**2) / 2
        reached = np.clip(x + change, nlp.lower, nlp.upper)
        bent = change @ curvature.lower @ change - curvature.lower.diagonal() @ change**2 / 2
        surprise = nlp.objective(reached) - self._cost - self._slope @ change - bent
        surprise += multipliers @ (nlp.constraints(reached) - rows - self._jacobian @ change)
        return NewtonStep(reached, multipliers, float(curved), float(surprise))
