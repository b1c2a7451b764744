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

STIFFENING = 3.0  # along the active rows, where curvature changes no solution but may make the model convex


@dataclass(frozen=True, eq=False)
class NewtonStep:
    x: Array
    multipliers: Array
    curved: float  # what the curvature and the damping add to the cost, whatever their signs


def _jacobian(nlp: Nlp, x: Array) -> Array:
    matrix = np.zeros((len(nlp.row_lower), len(x)))
    matrix[nlp.jacobianstructure()] = nlp.jacobian(x)
    return matrix


class Curvature:
    """Of the Lagrangian, along its principal axes. It may serve for several steps."""

    def __init__(self, nlp: Nlp, x: Array, multipliers: Array) -> None:
        hessian, active = np.zeros((len(x), len(x))), _jacobian(nlp, x)[multipliers != 0]
        hessian[nlp.hessianstructure()] = nlp.hessian(x, multipliers, 1.0)
        hessian += STIFFENING * (active.T * np.abs(multipliers[multipliers != 0])) @ active
        self.bends, self.axes = np.linalg.eigh(np.nan_to_num(hessian))
        self.convex = (self.axes * np.maximum(self.bends, 0)) @ self.axes.T


class Quadratic:
    def __init__(self, nlp: Nlp, x: Array, curvature: Curvature) -> None:
        self._nlp, self._x, self._curvature = nlp, x, curvature
        self._rows, self._slope, self._jacobian = nlp.constraints(x), nlp.gradient(x), _jacobian(nlp, x)

    def step(self, damping: Array) -> NewtonStep | None:
        """None if the model has no solution. `damping` is further curvature in each unknown, above zero."""
        nlp, x, rows, curvature = self._nlp, self._x, self._rows, self._curvature
        hessian = curvature.convex + np.diag(damping)
        shapes = {"h": ca.Sparsity.dense(*hessian.shape), "a": ca.Sparsity.dense(*self._jacobian.shape)}
        options = {
            "error_on_fail": False,
            "daqp": {"primal_tol": 1e-12, "iter_limit": 20 * (len(x) + len(rows))},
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
            change, _, multipliers, _ = solver(*given, nlp.lower - x, nlp.upper - x)
        if not (solver.stats()["success"] and np.isfinite(change).all()):
            return None
        curved = (np.abs(curvature.bends) @ (change @ curvature.axes) ** 2 + damping @ change**2) / 2
        return NewtonStep(np.clip(x + change, nlp.lower, nlp.upper), multipliers, float(curved))
