"""How each claim of Kruse and Strack is computed. Deaths are in per cent of the population."""

from fractions import Fraction
from typing import Any

import numpy as np
from scipy.optimize import brentq

from epiopt.studies.verify.claims import Quantities
from epiopt.studies.verify.curves import Run
from epiopt.studies.verify.verdict import Tolerance

from .methods import (
    BASE,
    EARLY,
    GAMMA,
    HIGH,
    LINEAR,
    LOW,
    NO_CURE,
    QUADRATIC,
    RANDOM,
    Collocation,
    Search,
    Variant,
    best_priced_window,
)

QUANTITIES = Quantities(Collocation(), Search())
add, pair = QUANTITIES.add, QUANTITIES.pair
COST = Tolerance(2e-6)

PRICE = 1 / (148 * 365)  # lives per head for a day of distancing, at 10 million dollars a life
DAYS = Tolerance(absolute=5e-3)
MISFIT = Tolerance(relative=0.01, absolute=1e-3)


def eta(run: Run) -> Any:
    return run["di"] - run["ds"]


def misfit(run: Run, rates: Any) -> float:
    return run.misfit(eta(run), rates, run["i"], run["beta"] * run["s"] - GAMMA)


def effort(run: Run, case: Variant) -> Any:
    """c(beta)."""
    return case.delta * (HIGH - run["beta"]) ** case.power


def eq4(m: Any, case: Variant) -> float:
    run = m.variant(case)
    i = run["i"]
    return misfit(run, eta(run) * run["beta"] * i + (i + effort(run, case) - i[-1]) / i - 1)


def eq7(m: Any, restored: bool) -> float:
    run = m.variant(RANDOM)
    i, weight = run["i"], RANDOM.survival(run["t"])
    flow = i + effort(run, RANDOM)
    past = run.integral(flow / RANDOM.T)
    marginal = weight * i if restored else i
    return misfit(run, (weight * flow - marginal - (past[-1] - past)) / i + eta(run) * run["beta"] * i)


def eq10(m: Any) -> float:
    run = m.variant(NO_CURE)
    i = run["i"]
    least = min(i[-1] * run["s"][-1] * b / GAMMA + NO_CURE.delta * (HIGH - b) for b in (LOW, HIGH))
    return misfit(run, eta(run) * run["beta"] * i + (i + effort(run, NO_CURE) - least) / i - 1)


def off_the_minimum(m: Any, case: Variant) -> float:
    """How far beta is from the minimiser in eq. 4 or 8, as a share of its range, until shortly before T."""
    run = m.variant(case)
    early = run["t"] < 0.9 * case.T
    pull = (eta(run) * run["i"] * run["s"])[early] / case.survival(run["t"][early])
    return abs(np.clip(HIGH - pull / (2 * case.delta), LOW, HIGH) - run["beta"][early]).max() / (HIGH - LOW)


def switching(m: Any, case: Variant) -> Any:
    """eta i s over delta at each switch, where the minimiser must change ends."""
    run = m.variant(case)
    return run.at(eta(run) * run["i"] * run["s"], run.switches) / case.delta


def positive(m: Any) -> bool:
    runs = [m.variant(case) for case in (LINEAR, QUADRATIC, RANDOM, NO_CURE)]
    return all(eta(run)[run["t"] < 0.95 * run["t"][-1]].min() > 0 for run in runs)


def shape(m: Any) -> str:
    """The directions in which beta moves, ignoring changes below 1e-4 of its range."""
    run = m.variant(QUADRATIC)
    steps = np.diff(run.at("beta", np.linspace(0, QUADRATIC.T, 181)))
    signs = np.sign(steps[abs(steps) > 1e-4 * (HIGH - LOW)])
    return " → ".join("falls" if sign < 0 else "rises" for sign in signs[np.diff(signs, prepend=0) != 0])


def reproduction(run: Run) -> float:
    """R0, by the final-size relation."""
    s, i = run["s"], run["i"]
    return np.log(s[0] / s[-1]) / (s[0] + i[0] - s[-1] - i[-1])


def prevented(m: Any, days: float) -> float:
    return 100 * (m.given(0, 0).cost - m.window(days).cost)


def days_from_the_start(m: Any) -> float:
    return brentq(lambda days: m.given(0, days).cost - m.given(50, 100).cost, 305, 320, xtol=1e-4)


def gain(m: Any, days: float) -> float:
    return 100 * (1 - m.budget(days).cost / m.window(days).cost)


def permanent(price: float) -> float:
    return 100 * (float(BASE.deaths(0, BASE.T)) + price * BASE.T)


def cheap_life_days() -> float:
    best = best_priced_window(10 * PRICE)
    return round(best.end - best.start, 3)


# Propositions 1 to 5
add("eta-equation", lambda m: [eq4(m, case) for case in (LINEAR, QUADRATIC)], tol=MISFIT)
add("minimiser", lambda m: off_the_minimum(m, QUADRATIC), tol=MISFIT)
add("switching", lambda m: switching(m, LINEAR), tol=Tolerance(1e-3))
add("eta-positive", positive)
add("eta-at-the-end", lambda m: eta(m.variant(QUADRATIC))[-1], tol=Tolerance(absolute=1e-3))
add("single-peak", shape)
add("quadratic-cost", lambda m: m.variant(QUADRATIC).cost, tol=COST)
add("bang-bang", lambda m: " → ".join(m.variant(LINEAR).kinds))
add("linear-window", lambda m: m.variant(LINEAR).switches, tol=DAYS)
add("linear-cost", lambda m: m.variant(LINEAR).cost, tol=COST)
add("bang-bang-early", lambda m: " → ".join(m.variant(EARLY).kinds))
add("early-cost", lambda m: m.variant(EARLY).cost, tol=COST)
add("random-eta-equation", lambda m: eq7(m, restored=False), tol=MISFIT)
add("random-eta-restored", lambda m: eq7(m, restored=True), tol=MISFIT)
add("random-minimiser", lambda m: off_the_minimum(m, RANDOM), tol=MISFIT)
add("random-cost", lambda m: m.variant(RANDOM).cost, tol=COST)
add("no-cure-eta-equation", eq10, tol=MISFIT)
add("no-cure-end", lambda m: eta(m.variant(NO_CURE))[-1], lambda: 1 / GAMMA, tol=Tolerance(1e-3))
add("no-cure-switching", lambda m: switching(m, NO_CURE), tol=Tolerance(1e-3))
add("no-cure-cost", lambda m: m.variant(NO_CURE).cost, tol=COST)

# Section 4
add("reproduction", lambda m: [reproduction(m.given(0, days)) for days in (0, BASE.T)])
add("fatality", lambda m: [100 * m.fatality(i) for i in (0.05, 0.2)])
add("fatality-half", lambda m: 100 * m.fatality(0.5))
add("fatality-other", lambda m: 100 * m.fatality(0.5, BASE.kappa * GAMMA))
add("start-100", lambda m: m.window(100).switches[0], tol=DAYS)
add("start-100-introduction", lambda m: m.window(100).switches[0], tol=DAYS)
add("deaths-from-48", lambda m: 100 * m.given(48, 148).cost)
add("deaths-best", lambda m: 100 * m.window(100).cost, tol=COST)
add("deaths-early", lambda m: 100 * m.given(0, 100).cost)
add("deaths-none", lambda m: 100 * m.given(0, 0).cost)
add("start-300", lambda m: m.window(300).switches[0], tol=DAYS)
add(
    "loss-from-25",
    lambda m: 100 * (m.given(25, 325).cost / m.window(300).cost - 1),
    tol=Tolerance(absolute=1e-3),
)
add("always-delay", lambda m: m.window(330).switches[0], tol=DAYS)
add("start-50", lambda m: m.window(50).switches[0], tol=DAYS)
add("prevented-50", lambda m: prevented(m, 50))
add("deaths-50-100", lambda m: 100 * m.given(50, 100).cost)
add(
    "flatter",
    lambda m: m.given(50, 100).highest("i")[1] / m.given(0, 100).highest("i")[1],
    tol=Tolerance(1e-4),
)
add("days-from-the-start", days_from_the_start, tol=DAYS)
add("per-day-at-first", lambda m: prevented(m, 1), tol=Tolerance(1e-4))
add("per-day-at-100", lambda m: prevented(m, 100) / 100)
pair("break-even", lambda: 100 * PRICE, lambda: float(Fraction(100, 148) / 365))
add("priced-days", lambda m: m.priced(PRICE).switches[-1], tol=Tolerance(absolute=0.05))
add("permanent", lambda m: 100 * m.priced(PRICE).cost, lambda: permanent(PRICE))
add(
    "permanent-cheap-life",
    lambda m: 100 * (m.window(cheap_life_days()).cost + 10 * PRICE * cheap_life_days()),
    lambda: permanent(10 * PRICE),
)
add("cheap-life-window", lambda m: m.window(cheap_life_days()).switches, tol=DAYS)
add("free-budget", lambda m: [gain(m, days) for days in (50, 100)], tol=Tolerance(absolute=2e-3))
add("budget-deaths", lambda m: 100 * m.budget(100).cost)
