"""How each claim of Miclo, Spiro and Weibull is computed. Functions named eqN are the paper's formulas."""

from math import log
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

from epiopt.studies.verify.claims import Quantities
from epiopt.studies.verify.curves import trend
from epiopt.studies.verify.verdict import Tolerance

from ..orbits import root, time_to
from . import closed_form
from .methods import ALPHA, BETA, EPSILON, GAMMA, ClosedForm, Collocation, flat_level

QUANTITIES = Quantities(Collocation(), ClosedForm())
add, pair = QUANTITIES.add, QUANTITIES.pair
COST = Tolerance(2e-6)

R0, HERD = BETA / ALPHA, ALPHA / BETA
SLACK, TIGHT = 0.35, 0.33  # caps on either side of the free peak
SAMPLES = np.array([3.0, 6.0, 8.0, 10.0, 14.0])  # times on each of the three arcs
LATE = 15.0  # a release of the flat policy that is well after its peak


def eq10(delta: float = BETA) -> float:
    return 1 + ALPHA / delta * log(ALPHA / (delta * (1 - EPSILON))) - ALPHA / delta


def eq12() -> float:
    return 1 - (log(R0) + log(1 - EPSILON) + 1) / R0


def eq13() -> float:
    def reached(_: float, x: Any) -> float:
        return x[0] - (1 - GAMMA + HERD * log(x[0] / (1 - EPSILON)))

    def rates(_: float, x: Any) -> list[float]:
        return [-BETA * x[0] * x[1], (BETA * x[0] - ALPHA) * x[1]]

    free = solve_ivp(rates, (0, 10), [1 - EPSILON, EPSILON], events=reached, rtol=1e-11, atol=1e-13)
    return free.t_events[0][0]


def eq14() -> float:
    return root(lambda x1: HERD * log(x1 / (1 - EPSILON)) + 1 - GAMMA - x1, HERD, 1)


def eq15() -> float:
    return eq13() + (eq14() - HERD) / (ALPHA * GAMMA)


def eq16() -> list[float]:
    tau1, tau2 = eq13(), eq15()
    return [BETA / (1 + BETA * GAMMA * (tau2 - t)) if tau1 < t <= tau2 else BETA for t in SAMPLES]


def eq19(gamma: float = GAMMA) -> float:
    return ((BETA - ALPHA) / ALPHA - log(BETA * (1 - EPSILON) / ALPHA)) / gamma - BETA / ALPHA


def eq24(gamma: float = GAMMA) -> float:
    return root(lambda share: HERD * (log(share) - log(HERD) + 1) + gamma - share, 1e-9, HERD)


def eq25(gamma: float = GAMMA) -> float:
    rho = closed_form.RHO
    if gamma <= rho**2 * HERD:
        return eq24(gamma) / (ALPHA - BETA * eq24(gamma)) * gamma
    return (1 - rho) / (BETA * rho) * rho**2 * HERD


def eq26(a: float, gamma: float = GAMMA) -> float:
    return eq19(gamma) + a * (1 - eq24(gamma)) / ALPHA


def eq27() -> float:
    def gap(y: float) -> float:
        return (1 - GAMMA) / ALPHA - log(1 / ALPHA - y) / BETA + (log(1 / BETA) - 1) / BETA - y

    return root(gap, 1 / ALPHA - 1 / BETA, 1 / ALPHA - 1e-9)


def lemma5() -> list[float]:
    x1, x2 = (ClosedForm().solve().at(state, SAMPLES[:-1]) for state in ("x1", "x2"))
    return (R0 * x2 - np.log(R0 * x1) + R0 * x1 - 1 - R0 * GAMMA) / GAMMA


def after_jump(m: Any, column: str) -> float:
    return m.solve().at(column, m.solve().switches[0])


def off_orbit(m: Any) -> float:
    run = m.solve(gamma=SLACK)
    return abs(HERD * np.log(run["x1"] / (1 - EPSILON)) - run["x1"] + 1 - run["x2"]).max()


def cost_to_go(m: Any) -> Any:
    run = m.solve()
    return run.cost - run.curve(BETA - run["b"]).antiderivative()(SAMPLES[:-1])


def illness(m: Any) -> float:
    """The integral of x2 under the box, which is what a = 1 adds to the cost."""
    return m.solve(a=1).cost - m.solve().cost


def flat_peak_time() -> float:
    return time_to(ALPHA / flat_level(), 1 - EPSILON, EPSILON, flat_level(), ALPHA)


def most_beneficial() -> float:
    """rho, from where one more unit of effort prevents the most infections."""
    top = minimize_scalar(
        lambda y: -closed_form.benefit(y, ALPHA, BETA), bounds=(0.01, 0.5), options={"xatol": 1e-10}
    )
    return (top.x / HERD) ** 0.5


def lockdown(m: Any, **parameters: float) -> float:
    switches = m.solve(**parameters).switches
    return switches[-1] - switches[-2]


# Section 3
add("free-peak", lambda m: m.solve(gamma=SLACK).highest("x2")[1], eq10)
add(
    "laissez-faire",
    lambda m: [m.solve(gamma=cap).cost < 1e-6 for cap in (TIGHT, SLACK)],
    lambda: [eq10() <= cap for cap in (TIGHT, SLACK)],
)
add("least-slack-cap", lambda m: m.solve(gamma=SLACK).highest("x2")[1], eq12)
add("herd-level", lambda m: m.solve().at("x1", m.solve().switches[1]), lambda: BETA / ALPHA)

# Section 4
add("arcs", lambda m: " → ".join(m.solve().kinds))
add("tau1", lambda m: m.solve().switches[0], eq13)
add("x1-at-tau1", lambda m: after_jump(m, "x1"), eq14)
add("tau2", lambda m: m.solve().switches[1], eq15)
add("policy", lambda m: m.solve().at("b", SAMPLES), eq16, tol=Tolerance(1e-4))
add("jump", lambda m: after_jump(m, "b"), lambda: ALPHA / eq14(), tol=Tolerance(1e-4))
add("orbit", off_orbit, tol=Tolerance(absolute=1e-6))
add("cost", lambda m: m.solve().cost, eq19, tol=COST)
add(
    "cost-by-R0",
    lambda m: m.solve(alpha=2 * ALPHA, beta=2 * BETA).cost,
    lambda: (R0 - 1 - log(R0) - log(1 - EPSILON)) / GAMMA - R0,
    tol=COST,
)
add(
    "cost-small-seed", lambda m: m.solve(epsilon=1e-9).cost, lambda: (R0 - 1 - log(R0)) / GAMMA - R0, tol=COST
)
add("cost-slopes", lambda m: [m.slope(name) for name in ("gamma", "epsilon", "beta")], tol=Tolerance(1e-4))
add("value-function", cost_to_go, lemma5, tol=Tolerance(1e-4))
add(
    "value-gradient",
    lambda m: m.gradient(),
    lambda: [R0 / GAMMA * (1 - HERD / (1 - EPSILON)), R0 / GAMMA],
    tol=Tolerance(1e-4),
)
add("flat-peak", lambda m: m.flatten(flat_level(), LATE).highest("x2")[1])
add("flat-cost", lambda m: m.flatten(flat_level(), flat_peak_time()).cost, lambda: f"> {eq19():.6f}")
add("flat-rebound", lambda m: m.flatten(flat_level(), flat_peak_time()).highest("x2")[1])
add("flat-late-cost", lambda m: m.flatten(flat_level(), LATE).cost)

# Section 5
add("number-infected", illness, lambda: 1 - eq24())
add("lambda", lambda m: 1 - ALPHA * illness(m), eq24, tol=Tolerance(absolute=2e-6))
pair("rho", lambda: closed_form.RHO, most_beneficial)
add("threshold", lambda m: m.threshold(), eq25)
add("threshold-tight-cap", lambda m: m.marginal_threshold(0.1), lambda: eq25(0.1), tol=Tolerance(1e-4))
add("threshold-inverted", lambda m: m.marginal_threshold(0.1), lambda: 1 / eq25(0.1), tol=Tolerance(1e-4))
add("only-if", lambda m: m.threshold(), lambda: 1 / eq25())
add("arcs-between", lambda m: " → ".join(m.solve(a=15.45).kinds))
add("box-cost", lambda m: m.solve(a=15).cost, lambda: eq26(15), tol=COST)
add("illness", illness, eq27)
add("thresholds", lambda m: [m.marginal_threshold(cap) for cap in (0.05, 0.1)], tol=Tolerance(1e-4))
add(
    "corollary-2-formula",
    lambda m: trend([m.marginal_threshold(cap) for cap in (0.05, 0.1)]),
    lambda: trend([eq25(cap) for cap in (0.05, 0.1)]),
)
add("corollary-2", lambda m: trend([m.marginal_threshold(cap) for cap in (0.05, 0.1)]))
add("above-threshold", lambda m: m.solve(a=20).cost, lambda: f"< {eq26(20):.5f}", tol=COST)
add("lockdown", lambda m: lockdown(m, a=20), tol=Tolerance(1e-4))
add("above-threshold-arcs", lambda m: " → ".join(m.solve(a=20).kinds))
