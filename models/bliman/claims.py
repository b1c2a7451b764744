"""How each claim of Bliman and Duprez is computed."""

from functools import partial
from typing import Any

import numpy as np

from epiopt.studies.verify.claims import Quantities
from epiopt.studies.verify.curves import trend
from epiopt.studies.verify.verdict import Tolerance

from ..orbits import advance, final_susceptible, root
from .closed_form import SEED, Epidemic
from .methods import ClosedForm, Collocation

QUANTITIES = Quantities(Collocation(), ClosedForm())
add, pair = QUANTITIES.add, QUANTITIES.pair
COST = Tolerance(2e-6)

BETA, GAMMA, LOCKDOWN = 0.29, 0.1, 0.231  # Table 1
HERD = GAMMA / BETA
TABLES = {2: 0.0, 3: LOCKDOWN}  # the alpha of each
DAYS = (30, 60, 90)
LONG = 500  # days, which stand for the limit of a long window
BETAS = (0.2, 0.6)  # Figures 3 to 6
TIMES = Tolerance(relative=1e-5, absolute=2e-3)  # the optimum is flat in the start


def start(alpha: float, D: float, m: Any) -> float:
    return m.start(alpha=alpha, D=D)


def finals(alpha: float, m: Any) -> list[float]:
    return [m.solve(alpha=alpha, D=D).cost for D in DAYS]


def ratios(alpha: float, m: Any) -> list[float]:
    return [final / HERD for final in finals(alpha, m)]


def peaks(alpha: float, m: Any) -> list[float]:
    return [m.solve(alpha=alpha, D=D).highest("I")[1] for D in DAYS]


def susceptible_at_start(m: Any, **parameters: float) -> float:
    return m.solve(**parameters).at("S", m.start(**parameters))


def eq4(run: Any, opening: float, alpha: float, D: float) -> float:
    """psi, along a run whose window opens at that time."""
    first, last = run.at("I", [opening, opening + D])
    return (
        -last / first
        + (alpha - 1) * GAMMA * last * run.curve(1 / run["I"]).integrate(opening, opening + D)
        + 1
    )


def start_by_the_test() -> float:
    """T* as Theorem 1 has it, at alpha = 0 and D = 30."""
    at_once = ClosedForm().opening(0.0, alpha=0.0, D=30)
    return 0.0 if eq4(at_once, 0.0, 0.0, 30) > -1e-8 else ClosedForm().start(alpha=0.0, D=30)


def critical(beta: float) -> float:
    """The alpha under which the epidemic ends at the herd level, by integrating eq. 1."""
    return root(lambda alpha: advance(1 - SEED, SEED, alpha * beta, GAMMA, 3000)[0] - GAMMA / beta, 0.2, 0.9)


def steps(measure: Any, vary: str) -> Any:
    """The changes in a measure as D or alpha grows, over the cases of Figures 3 to 6."""
    grid = [[[measure(beta=b, alpha=a, D=D) for D in (30, 120)] for a in (0.0, 0.4, 0.8)] for b in BETAS]
    return np.diff(grid, axis={"alpha": 1, "D": 2}[vary])


def final(m: Any) -> Any:
    return lambda **parameters: m.solve(**parameters).cost


def by_S0(measure: Any) -> list[float]:
    return [measure(S0=S0) for S0 in (0.7, 0.9)]


# Section 3.1
add("herd", lambda m: m.free().at("S", m.free().highest("I")[0]), tol=Tolerance(1e-4))
pair("critical-alpha", lambda: critical(BETA), lambda: Epidemic().critical_alpha)
add("no-lockdown", lambda m: [m.free().cost, m.free().cost / HERD, m.free().highest("I")[1]])
for table, alpha in TABLES.items():
    for D in DAYS:
        add(f"table-{table}-start-{D}", partial(start, alpha, D), tol=TIMES)
    add(f"table-{table}-final", partial(finals, alpha), tol=COST)
    add(f"table-{table}-ratio", partial(ratios, alpha), tol=COST)
    add(f"table-{table}-peak", partial(peaks, alpha), tol=Tolerance(1e-4))
add(
    "smaller-seed",
    lambda m: [m.start(alpha=0.0, D=30, I0=SEED / 10), *(m.start(D=D, I0=SEED / 10) for D in DAYS)],
    tol=TIMES,
)
add("lower-peak", lambda m: np.subtract(peaks(LOCKDOWN, m), peaks(0.0, m)), tol=Tolerance(absolute=2e-5))

# Theorems 1 and 4
add("bang-bang", lambda m: " → ".join(m.solve().kinds[:2]))
add(
    "whole-window",
    lambda m: m.solve().curve(1 - m.solve()["u"]).integrate(0, m.start() + 60) / (1 - LOCKDOWN),
)
add("psi-root", lambda m: eq4(m.solve(), m.start(), LOCKDOWN, 60), tol=Tolerance(absolute=1e-4))
add("psi-test", lambda m: m.start(alpha=0.0, D=30), start_by_the_test, tol=TIMES)
add("start-at-once", lambda m: m.start(S0=0.3, I0=0.05, D=30), tol=Tolerance(absolute=2e-3))
add("start-at-herd", lambda m: susceptible_at_start(m, alpha=0.0), lambda: HERD, tol=Tolerance(2e-4))
add("start-before-herd", susceptible_at_start, lambda: f"> {HERD:.4f}", tol=Tolerance(2e-4))
add("vanishing-seed", lambda m: trend([m.start(S0=0.9, **seed) for seed in ({}, {"I0": 1e-9})]))
add("fixed-interval", lambda m: " → ".join(m.fixed_interval(100).kinds[:2]))
add("fixed-interval-switch", lambda m: m.fixed_interval(100).switches[0], tol=TIMES)
add("fixed-interval-final", lambda m: m.fixed_interval(100).cost, tol=COST)

# Theorems 2 and 3, and section 3.2
add("longer", lambda m: steps(final(m), "D").min(), tol=Tolerance(absolute=1e-6))
add("weaker", lambda m: steps(final(m), "alpha").max(), tol=Tolerance(absolute=1e-6))
add("limit-strong", lambda m: m.solve(beta=0.2, alpha=0.4, D=LONG).cost, lambda: GAMMA / 0.2, tol=COST)
add(
    "limit-weak",
    lambda m: m.solve(beta=0.2, alpha=0.8, D=LONG).cost,
    lambda: final_susceptible(1 - SEED, SEED, GAMMA / (0.8 * 0.2)),
    tol=COST,
)
add(
    "rescaling",
    lambda m: [m.solve(beta=0.58, gamma=0.2, D=30).cost, m.start(beta=0.58, gamma=0.2, D=30)],
    lambda: [ClosedForm().solve().cost, ClosedForm().start() / 2],
)
pair(
    "critical-alphas",
    lambda: [critical(b) for b in BETAS],
    lambda: [Epidemic(b).critical_alpha for b in BETAS],
)
pair(
    "critical-alpha-trend",
    lambda: trend([critical(beta) for beta in BETAS]),
    lambda: trend([Epidemic(beta).critical_alpha for beta in BETAS]),
)
add("earlier-if-longer", lambda m: steps(m.start, "D")[:, 1:].max(), tol=Tolerance(absolute=0.01))
add("earlier-if-weaker", lambda m: steps(m.start, "alpha").max(), tol=Tolerance(absolute=0.01))
add(
    "brief-window",
    lambda m: m.start(D=0.1),
    lambda: f"{Epidemic().herd_time:.1f}",
    tol=Tolerance(absolute=0.01),
)
add("long-start-strong", lambda m: m.start(beta=0.2, alpha=0.4, D=LONG), tol=Tolerance(absolute=0.01))
add("long-start-weak", lambda m: m.start(beta=0.2, alpha=0.8, D=LONG), tol=Tolerance(absolute=0.01))
add("S0-trend", lambda m: [trend(by_S0(final(m))), trend(by_S0(m.start))])
add("S0-starts", lambda m: by_S0(m.start), tol=TIMES)
