"""The two ways in which each claim is computed: by collocation, and from Pontryagin's equations.

There is no closed form. The second method solves eqs. 1 and 10 to 12 with SciPy's boundary value solver,
from equations of its own. The collocation gives it only a first guess, which selects the local optimum.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Constraint
from scipy.integrate import solve_bvp, solve_ivp

from epiopt.studies.verify.claims import Unsettled, optimal, printed, shared, simulated
from epiopt.studies.verify.curves import Run, grid

from ..orbits import Array

S0, V0, CONTACT, SEASON, GAMMA, RHO, STEEPNESS = 0.98, 0.001, 70.0, 0.8, 20.0, 0.03, 200.0  # section 4


@dataclass(frozen=True)
class Case:
    scenario: int
    capacity: float
    A: float
    m: float
    delta: float
    capacity_doubling: float = 0.0
    T_max: float = 2.0
    spared: float | None = None  # a share that must still be susceptible at the end

    def contact(self, t: Array) -> Array:
        return CONTACT * (1 + SEASON * np.sin(2 * np.pi * t))

    def weight(self, t: Array) -> Array:
        """exp(-rho t) G(t), which is kept just above 0 at the end, where eq. 10 divides by it."""
        return np.exp(-RHO * t) * np.clip((self.T_max - t) / (self.T_max - 1), 1e-14, 1)

    def beds(self, t: Array) -> Array:
        return self.capacity * 2 ** (self.capacity_doubling * t)

    def control(self, t: Array, y: Array) -> Array:
        """Eqs. 10 and 11."""
        pull = (y[3] - y[2] * np.exp(y[1])) * self.contact(t) * y[0]
        return np.clip(pull / (2 * self.A * self.weight(t)), 0, 1)

    def rates(self, t: Array, y: Array, u: Any) -> Array:
        """Of s, log v, phi_s, phi_v v and the cost so far."""
        s, v, spread = y[0], np.exp(y[1]), self.contact(t) * (1 - u)
        penalty = np.exp(STEEPNESS * (v - self.beds(t)))
        harm = self.weight(t) * v * (self.m + (1 + STEEPNESS * v) * penalty)
        return np.array(
            [
                self.delta * (1 - s - v) - spread * s * v,
                spread * s - GAMMA,
                (y[2] * v - y[3]) * spread + self.delta * y[2],
                y[2] * v * (spread * s + self.delta) - harm,
                self.weight(t) * (v * (self.m + penalty) + self.A * u**2),
            ]
        )


def scenario(number: int, **changes: Any) -> Case:
    return replace(Case(number, **printed("magirou")["scenarios"][str(number)]), **changes)


class Collocation:
    def solve(self, case: Case) -> Run:
        usual = vars(scenario(case.scenario))
        changes = {name: value for name, value in vars(case).items() if value != usual[name]}
        edit = _Spare(changes.pop("spared")) if case.spared else None
        tol = 1e-6 if changes or edit else 1e-7  # the costates of Table 2 converge more slowly than its costs
        run = Run.of(optimal(f"magirou/scenario{case.scenario}", changes, edit, tol))
        return Run(run.cost, run.columns, sorted({1.0, *run.switches}))

    def idle(self, case: Case) -> float:
        return simulated(f"magirou/scenario{case.scenario}", {"u": "0"}).cost


class Pontryagin:
    def solve(self, case: Case) -> Run:
        return _extremal(case)

    def idle(self, case: Case) -> float:
        start = [S0, np.log(V0), 0, 0, 0]
        return solve_ivp(case.rates, (0, case.T_max), start, "DOP853", args=(0,), rtol=1e-11, atol=1e-12).y[
            4, -1
        ]


@dataclass(frozen=True)
class _Spare:
    share: float

    def __call__(self, model: Any) -> None:
        model.spared = Constraint(expr=model.s[model.t.last()] >= self.share)


@shared
def _extremal(case: Case) -> Run:
    guess, t = Collocation().solve(case), grid([0, 1, case.T_max], 400)
    columns = [guess["s"], np.log(guess["v"]), guess["ds"], guess["dv"] * guess["v"], 0 * guess["t"]]

    def ends(first: Array, last: Array) -> list[float]:
        free = last[2] if case.spared is None else last[0] - case.spared
        return [first[0] - S0, first[1] - np.log(V0), free, last[3], first[4]]

    with np.errstate(over="ignore", invalid="ignore"):  # a step that overshoots is shortened
        found = solve_bvp(
            lambda t, y: case.rates(t, y, case.control(t, y)),
            ends,
            t,
            np.array([guess.at(column, t) for column in columns]),
            tol=1e-5,
            max_nodes=10_000,
        )
    if not found.success:
        raise Unsettled(f"Pontryagin's equations have no solution near the collocation's, for {case}.")
    t, y = found.x, found.y
    v = np.exp(y[1])
    return Run(
        y[4, -1], {"t": t, "s": y[0], "v": v, "u": case.control(t, y), "ds": y[2], "dv": y[3] / v}, [1.0]
    )
