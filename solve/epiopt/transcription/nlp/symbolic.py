"""A nonlinear program stated as CasADi expressions."""

import casadi as ca
import numpy as np

from epiopt.problem.compiled import Compiled
from epiopt.problem.definition import Array
from epiopt.transcription.nlp.program import Structure


def _structure(matrix: ca.SX) -> Structure:
    rows, columns = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


class SymbolicNlp:
    """Minimise f(w) with lbw <= w <= ubw and lbg <= g(w) <= ubg."""

    def __init__(self, w: ca.SX, f: ca.SX, g: ca.SX, lbw: Array, ubw: Array, lbg: Array, ubg: Array) -> None:
        self.lower, self.upper, self.row_lower, self.row_upper = (
            np.asarray(bounds, dtype=float).ravel() for bounds in (lbw, ubw, lbg, ubg)
        )
        multipliers, factor = ca.SX.sym("multipliers", g.numel()), ca.SX.sym("factor")
        jacobian = ca.jacobian(g, w)
        hessian = ca.tril(ca.hessian(factor * f + ca.dot(multipliers, g), w)[0])
        self._structures = _structure(jacobian), _structure(hessian)
        self._f, self._gradient, self._g, self._jacobian = (
            Compiled(ca.Function("part", [w], [part]))
            for part in (ca.densify(f), ca.densify(ca.gradient(f, w)), ca.densify(g), jacobian)
        )
        self._hessian = Compiled(ca.Function("hessian", [w, multipliers, factor], [hessian]))

    def objective(self, x: Array) -> float:
        return float(self._f(x)[0][0])

    def gradient(self, x: Array) -> Array:
        return self._gradient(x)[0]

    def constraints(self, x: Array) -> Array:
        return self._g(x)[0]

    def jacobian(self, x: Array) -> Array:
        return self._jacobian(x)[0]

    def jacobianstructure(self) -> Structure:
        return self._structures[0]

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array:
        return self._hessian(x, multipliers, np.array(objective_factor))[0]

    def hessianstructure(self) -> Structure:
        return self._structures[1]
