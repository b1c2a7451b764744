"""What a driver needs from a nonlinear program, and what it returns."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from epiopt.problem.definition import Array

Structure = tuple[Array, Array]  # rows and columns of the nonzeros, each entry once


class Nlp(Protocol):
    """Minimise `objective(x)` with x and `constraints(x)` within their bounds."""

    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array

    def objective(self, x: Array) -> float: ...

    def gradient(self, x: Array) -> Array: ...

    def constraints(self, x: Array) -> Array: ...

    def jacobian(self, x: Array) -> Array: ...

    def jacobianstructure(self) -> Structure: ...

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array: ...

    def hessianstructure(self) -> Structure:
        """Of the lower triangle."""


@dataclass(frozen=True, eq=False)
class WarmStart:
    """Multipliers to start from, for the Lagrangian objective + rows . constraints + bounds . x."""

    rows: Array
    bounds: Array


def warm_start(nlp: Nlp, x: Array, rows: Array) -> WarmStart:
    """With the multipliers of the bounds that those of the rows imply."""
    entry, column = nlp.jacobianstructure()
    pull = nlp.gradient(x) + np.bincount(column, nlp.jacobian(x) * rows[entry], minlength=len(x))
    near = np.where(pull > 0, x - nlp.lower, nlp.upper - x) < 1e-2
    return WarmStart(np.nan_to_num(rows), np.nan_to_num(np.where(near, -pull, 0.0)))


@dataclass(frozen=True, eq=False)
class NlpResult:
    x: Array
    objective: float
    multipliers: Array  # of the constraints, for the Lagrangian objective + multipliers . constraints
    status: int  # IPOPT's ApplicationReturnStatus

    @property
    def converged(self) -> bool:
        """An "acceptable" point does not count."""
        return self.status == 0

    @property
    def infeasible(self) -> bool:
        return self.status == 2

    @property
    def stalled(self) -> bool:
        """Close to a solution, but rounding keeps it from the tolerance."""
        return self.status in (1, 3)

    @property
    def message(self) -> str:
        return "IPOPT " + STATUSES.get(self.status, ("", f"stopped with status {self.status}"))[1]


DIVERGED, INVALID_OPTION, INTERNAL_ERROR = 4, -12, -199
STATUSES = {
    0: ("Solve_Succeeded", "converged"),
    1: ("Solved_To_Acceptable_Level", "stalled near a solution"),
    2: ("Infeasible_Problem_Detected", "found no point that meets the constraints"),
    3: ("Search_Direction_Becomes_Too_Small", "could make no more progress"),
    4: ("Diverging_Iterates", "diverged, so the objective may be unbounded"),
    5: ("User_Requested_Stop", "was stopped"),
    6: ("Feasible_Point_Found", "found only a feasible point"),
    -1: ("Maximum_Iterations_Exceeded", "reached its limit of iterations"),
    -2: ("Restoration_Failed", "could not restore feasibility"),
    -3: ("Error_In_Step_Computation", "could not compute a step"),
    -4: ("Maximum_CpuTime_Exceeded", "reached its limit of processor time"),
    -5: ("Maximum_WallTime_Exceeded", "reached its limit of time"),
    -10: ("Not_Enough_Degrees_Of_Freedom", "found more equations than unknowns"),
    -11: ("Invalid_Problem_Definition", "found bounds that contradict each other"),
    -12: ("Invalid_Option", "refused an option"),
    -13: ("Invalid_Number_Detected", "met a value that is not a number"),
    -100: ("Unrecoverable_Exception", "met an error from which it could not recover"),
    -101: ("NonIpopt_Exception_Thrown", "was ended by an error in a library that it calls"),
    -102: ("Insufficient_Memory", "ran out of memory"),
    -199: ("Internal_Error", "met an internal error"),
}
