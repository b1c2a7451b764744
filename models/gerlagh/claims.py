"""How each claim of Gerlagh is computed."""

from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from math import exp, log
from typing import Any

import numpy as np
from scipy.optimize import fsolve, minimize

from epiopt.studies.verify.claims import Quantities, printed
from epiopt.studies.verify.curves import trend
from epiopt.studies.verify.verdict import Tolerance

from ..orbits import root
from .closed_form import Economy
from .methods import (
    CONTACTS,
    HEALTH,
    SETTLED,
    TRANSMISSION,
    UNROUNDED,
    Collocation,
    Conditions,
    Groups,
)

QUANTITIES = Quantities(Collocation(), Conditions())
add, pair = QUANTITIES.add, QUANTITIES.pair
COST = Tolerance(2e-6)

TABLE, EXACT = Economy(), Economy(**UNROUNDED)
COUNTRIES = printed("gerlagh")["countries"] | {"costs": printed("gerlagh")["claims"]["late-costs"]["printed"]}
PHI, XI, MU = 0.3, 0.4, 0.5  # section 2.3
LOW = 1e-5  # a prevalence below the steady state; the default is above it
STEADY = Tolerance(relative=3e-4)


@dataclass(frozen=True)
class Steady:
    """Where a path settles, and the rows of Table 2 that follow."""

    n: float
    s1B: float
    price: float
    economy: Economy

    @property
    def C(self) -> float:
        return self.economy.gamma * (1 - self.n) ** self.economy.eta

    @property
    def marginal(self) -> float:
        """-C'."""
        return self.economy.eta * self.C / (1 - self.n)

    @property
    def D(self) -> float:
        return self.economy.delta * self.s1B

    @property
    def flow(self) -> float:
        """New infections a month, diagnosed or not."""
        return self.economy.kappa * self.n * self.s1B / self.economy.theta

    @property
    def value(self) -> float:
        return (self.C + self.D) / self.economy.epsilon

    @property
    def herd_cost(self) -> float:
        """The cost of an infection, times the infections on the way to herd immunity."""
        return self.D / self.flow * (1 - self.n)


def steady(m: Any, **parameters: float) -> Steady:
    run = m.solve(**parameters)
    n, s1B, price = (run.at(name, SETTLED) for name in ("n", "s1B", "lambda"))
    return Steady(n, s1B, price, Economy(**parameters))


def table_2(row: str, parameters: dict[str, float], m: Any) -> float:
    return getattr(steady(m, **parameters), row)


def direction(m: Any, s1B0: float) -> str:
    return trend(m.solve(s1B0).at("n", np.linspace(0, 12, 25)))


def eq13(m: Any) -> float:
    run = m.solve()
    marginal = TABLE.gamma * TABLE.eta * (1 - run["n"]) ** (TABLE.eta - 1)
    return abs(TABLE.kappa * run["lambda"] * run["s1B"] / marginal - 1)[run["t"] < SETTLED].max()


def eq14(m: Any) -> float:
    run = m.solve()
    rate = (TABLE.epsilon + TABLE.rho - TABLE.kappa * run["n"]) * run["lambda"] - TABLE.delta
    return run.misfit(run["lambda"], rate)


def eq33(m: Any) -> float:
    at = steady(m)
    return TABLE.epsilon + TABLE.rho - TABLE.kappa * at.n - TABLE.kappa * at.D


def prevalence(daily: float) -> float:
    """The diagnosed share that goes with so many infections per thousand a day."""
    return TABLE.theta * 30 * daily / 1000 / TABLE.rho


def late_costs(m: Any) -> Any:
    """Of starting from each country's peak, over starting from the steady state."""
    costs = [m.solve(prevalence(daily)).cost for daily in COUNTRIES["infections"]]
    return np.array(costs) - m.solve(round(TABLE.s1B_star, 13)).cost


def curvature(m: Any, scale: Any) -> str:
    order = np.argsort(COUNTRIES["infections"])[::2]
    slopes = np.diff(late_costs(m)[order]) / np.diff(scale(np.array(COUNTRIES["infections"])[order]))
    return {"rises": "convex", "falls": "concave"}.get(trend(slopes), "neither")


def spread(groups: Groups, values: Any) -> float:
    return (groups.mean(np.square(values)) / groups.mean(values) ** 2 - 1) ** 0.5


def changes(m: Any, groups: Groups) -> list[float]:
    """What differentiating does to mean contacts and to the cost of distancing, in the long run."""
    n0 = groups.traits()[1][:, 0]
    before, after = (m.groups(groups, uniform).n for uniform in (True, False))
    costs = [groups.mean(EXACT.gamma * n0 * (1 - n / n0) ** EXACT.eta) for n in (before, after)]
    return [groups.mean(after - before), costs[1] - costs[0]]


def saving(groups: Groups, m: Any) -> float:
    return 100 * (1 - m.groups(groups, False).cost / m.groups(groups, True).cost)


def eq32(m: Any) -> float:
    n = m.groups(TRANSMISSION, False).n
    return (
        EXACT.kappa * (1 + spread(TRANSMISSION, TRANSMISSION.a * n) ** 2) * TRANSMISSION.mean(n) / EXACT.rho
    )


def eq28(m: Any) -> float:
    outcome = m.groups(HEALTH, True)
    return HEALTH.mean(EXACT.delta * np.array(HEALTH.d) * outcome.n) * HEALTH.mean(outcome.s1B)


def eq29(n: Any) -> float:
    return EXACT.kappa * HEALTH.mean(n**2) - EXACT.rho * HEALTH.mean(n)


def static_by_search() -> Any:
    """The minimum of eq. 28 under eq. 29."""
    illness = EXACT.delta * np.array(HEALTH.d) * EXACT.s1B_star
    return minimize(
        lambda n: HEALTH.mean(EXACT.gamma * (1 - n) ** EXACT.eta + illness * n),
        [0.5, 0.5],
        method="SLSQP",
        constraints={"type": "eq", "fun": eq29},
        options={"ftol": 1e-15},
    ).x


def static_by_conditions(as_printed: bool = False) -> Any:
    def numerator(n: Any, nu: float) -> Any:  # of eq. 30
        marginal = EXACT.gamma * EXACT.eta * (1 - n) ** (EXACT.eta - 1)
        return marginal + EXACT.rho * nu - EXACT.delta * np.array(HEALTH.d) * EXACT.s1B_star

    def conditions(z: Any) -> Any:
        return np.append(numerator(z[:2], z[2]) - 2 * z[2] * EXACT.kappa * z[:2], eq29(z[:2]))

    z = fsolve(conditions, [0.5, 0.5, 0.04], xtol=1e-12)
    return numerator(z[:2], z[2]) / (2 * EXACT.kappa) if as_printed else z[:2]


def tracing(factor: float = 2) -> float:
    return XI * (PHI + MU * XI - factor * MU * PHI * XI)


def tracing_by_parts() -> float:
    return XI * (1 - PHI) * MU * XI + XI * PHI * (1 - MU * XI)


def calibration(growth: float) -> Any:
    """rho and psi from eqs. 8 and 9."""
    return np.linalg.solve([[-1, 1], [-3, 1]], [growth, 0])


# Sections 2.2 and 2.3
pair("growth", lambda: log(2) * 30 / 2.5, lambda: root(lambda g: exp(g * 2.5 / 30) - 2, 1, 20))
pair("calibration", lambda: calibration(8.5), lambda: [8.5 / (3 - 1), 3 * 8.5 / (3 - 1)])
pair("recalibrated", lambda: calibration(log(2) * 12), lambda: [6 * log(2), 18 * log(2)])
pair("isolation", lambda: (1 - PHI) * (1 - XI), lambda: 1 - (PHI + (1 - PHI) * XI))
pair("tracing", tracing, tracing_by_parts)
pair("tracing-slip", lambda: tracing(1), lambda: XI * PHI + XI * (1 - PHI) * MU * XI)
pair("isolation-and-tracing", lambda: (1 - PHI) * (1 - XI) + tracing(), lambda: 0.42 + tracing_by_parts())

# Proposition 1 and Results 1 to 5
add("control-condition", eq13, tol=Tolerance(absolute=1e-3))
add("costate-equation", eq14, tol=Tolerance(absolute=1e-3))
add("monotonic", lambda m: [direction(m, s1B0) for s1B0 in (LOW, 1e-3)])
add("lockdown", lambda m: TABLE.kappa * m.solve()["n"][0] / TABLE.rho, tol=Tolerance(1e-3))
add("path-costs", lambda m: [m.solve(s1B0).cost for s1B0 in (LOW, 1e-3)], tol=COST)
add("steady-contacts", lambda m: steady(m).n, lambda: TABLE.rho / ((1 - TABLE.theta) * TABLE.psi), tol=STEADY)
add("steady-illness", lambda m: steady(m).D, lambda: 0.08 * 0.6 * (1 - 4.3 / 8.96) ** 2 / 8.96, tol=STEADY)
add("saddle-equation", eq33, tol=Tolerance(absolute=1e-4))
add("result-1", lambda m: steady(m, delta=25.6).n, lambda: 1 / ((1 - 0.3) * 12.8 / 4.3), tol=STEADY)
add("result-2", lambda m: steady(m).marginal / steady(m).D, lambda: TABLE.kappa / TABLE.epsilon, tol=STEADY)
add("ratio-108", lambda m: steady(m).marginal / steady(m).D, tol=STEADY)
add("level-ratio", lambda m: steady(m).C / steady(m).D, tol=STEADY)
add("result-3", lambda m: steady(m).price / (12.8 / 4.3), lambda: TABLE.rho / TABLE.epsilon, tol=STEADY)
add("result-4", lambda m: steady(m, psi=0.8 * TABLE.psi).n, lambda: 4.3 / (0.7 * 12.8) / 0.8, tol=STEADY)
add("immunity", lambda m: 100 * (1 - steady(m).n), tol=STEADY)
add("result-5", lambda m: steady(m, epsilon=0.05).herd_cost / steady(m, epsilon=0.05).value, tol=STEADY)
add("break-even", lambda m: (steady(m).herd_cost - steady(m).D / TABLE.epsilon) / steady(m).C, tol=STEADY)
add("herd-ratio", lambda m: steady(m).herd_cost / steady(m).value, tol=STEADY)

# Tables 2 and 3
for row in ("flow", "C", "D", "value", "herd_cost"):
    add(row.replace("_", "-"), partial(table_2, row, {}), tol=STEADY)
    add(row.replace("_", "-") + "-unrounded", partial(table_2, row, UNROUNDED), tol=STEADY)
add("contacts", lambda m: steady(m).n, tol=STEADY)
add("value-annual", lambda m: steady(m).value / 12, tol=STEADY)
add("herd-share", lambda m: 1 - steady(m).n, tol=STEADY)
add("herd-cost-annual", lambda m: steady(m).herd_cost / 12, tol=STEADY)
pair(
    "infections",
    lambda: [365e-3 * daily + 1 for daily in COUNTRIES["infections"]],
    lambda: [float(Fraction(str(daily)) * 365 / 1000 + 1) for daily in COUNTRIES["infections"]],
)
add("late-costs", late_costs, tol=Tolerance(absolute=2e-6))
add(
    "late-cost-gap",
    lambda m: abs(late_costs(m) - np.array(COUNTRIES["costs"], float)).max(),
    tol=Tolerance(absolute=2e-6),
)
add("curvature", lambda m: [curvature(m, np.log), curvature(m, np.asarray)])

# Section 3
add(
    "result-6",
    lambda m: CONTACTS.mean(m.groups(CONTACTS, True).n),
    lambda: EXACT.rho / (EXACT.kappa * (1 + spread(CONTACTS, CONTACTS.n0) ** 2)),
    tol=STEADY,
)
add("result-7", lambda m: spread(CONTACTS, m.groups(CONTACTS, False).n), tol=Tolerance(1e-3))
add("result-8-order", lambda m: np.diff(m.groups(HEALTH, False).n)[0], tol=Tolerance(1e-2))
add("result-8", lambda m: changes(m, HEALTH), tol=Tolerance(0.1))
add("result-9-order", lambda m: trend(m.groups(TRANSMISSION, False).n))
add("result-9", lambda m: changes(m, TRANSMISSION), tol=Tolerance(1e-3))
for population in (CONTACTS, HEALTH, TRANSMISSION):
    add(f"saving-{population.problem}", partial(saving, population), tol=Tolerance(absolute=3e-4))
add(
    "health-cost",
    lambda m: EXACT.delta * HEALTH.mean(HEALTH.d * m.groups(HEALTH, True).s1B),
    lambda: eq28(Conditions()),
    tol=STEADY,
)
pair(
    "health-condition", static_by_search, static_by_conditions, lambda: static_by_conditions(as_printed=True)
)
add("transmission-growth", eq32, tol=Tolerance(1e-3))
