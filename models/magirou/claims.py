"""How each claim of Magirou is computed."""

from decimal import Decimal
from fractions import Fraction
from functools import partial
from math import exp
from typing import Any

import numpy as np

from epiopt.studies.verify.claims import Quantities, Unsettled, printed
from epiopt.studies.verify.verdict import Tolerance

from .methods import (
    CONTACT,
    GAMMA,
    STEEPNESS,
    Case,
    Collocation,
    Pontryagin,
    scenario,
)

QUANTITIES = Quantities(Collocation(), Pontryagin())
add, pair = QUANTITIES.add, QUANTITIES.pair

CARE = printed("magirou")["care"]
UNIT_COSTS = [0, 1 + 0.5, 1 + 5, 1 + 20]  # lost production and treatment, by type of care
SCENARIOS = {number: scenario(number) for number in range(1, 6)}
VARIANTS = {
    "doubling": scenario(3, capacity_doubling=1),
    "late-vaccine": scenario(3, T_max=3),
    "reinfection": scenario(3, delta=0.3),
    "cheap": scenario(5, A=1),
    "mild-reinfection": scenario(5, delta=0.3),
}
COST = Tolerance(relative=3e-6)
MISFIT = Tolerance(relative=0.02, absolute=2e-3)


def care() -> Any:
    return np.array(CARE["fractions"]) @ np.array(CARE["time"])


def care_exactly() -> list[float]:
    """By counting the patient-days of 1,000 people, in exact fractions."""
    days = [Fraction(0)] * 4
    for fraction, row in zip(CARE["fractions"], CARE["time"], strict=True):
        for kind, share in enumerate(row):
            days[kind] += round(1000 * fraction) * Fraction(str(share))
    return [float(total / sum(days)) for total in days]


def cost(case: Case, m: Any) -> float:
    return m.solve(case).cost


def costates(case: Case, m: Any) -> list[float]:
    return [m.solve(case)[name][0] for name in ("ds", "dv")]


def character(case: Case, m: Any) -> str:
    """Suppression leaves most people uninfected; mitigation does not."""
    return "suppression" if m.solve(case)["s"].min() > 0.5 else "mitigation"


def off_the_law(m: Any, case: Case, extra_s: bool = False) -> float:
    """The largest distance of u from eqs. 10 and 11, until shortly before the end, where G vanishes."""
    run = m.solve(case)
    t, s = run["t"], run["s"]
    gain = run["dv"] * (s if extra_s else 1) - run["ds"]
    law = np.clip(gain * case.contact(t) * s * run["v"] / (2 * case.A * case.weight(t)), 0, 1)
    return abs(law - run["u"])[t < 1.9].max()


def eq12_s(m: Any, case: Case) -> float:
    run = m.solve(case)
    spread = case.contact(run["t"]) * (1 - run["u"])
    return run.misfit(run["ds"], (run["ds"] - run["dv"]) * spread * run["v"] + case.delta * run["ds"])


def eq12_v(m: Any, case: Case, bracket: bool = True) -> float:
    run = m.solve(case)
    t, s, v, phi_s, phi_v = (run[name] for name in ("t", "s", "v", "ds", "dv"))
    spread = case.contact(t) * (1 - run["u"])
    exponent = STEEPNESS * (v - case.beds(t)) if bracket else STEEPNESS * v - case.beds(t)
    harm = (case.m + (1 + v * STEEPNESS) * np.exp(exponent)) * case.weight(t)
    rate = (phi_s - phi_v) * spread * s + case.delta * phi_s + GAMMA * phi_v - harm
    return run.misfit(phi_v, rate, v, spread * s - GAMMA)


def reproduction(m: Any) -> float:
    """From the first growth of v, at the mean contact rate and with the measures taken out."""
    run = m.solve(SCENARIOS[1])
    growth = run.curve(np.log(run["v"])).derivative()(0.0)
    return (growth + GAMMA) / (GAMMA * run["s"][0] * (1 - run["u"][0]))


def peak(m: Any, number: int) -> tuple[float, float]:
    return m.solve(SCENARIOS[number]).highest("v")


def strongest(m: Any, number: int, after: float = 0.0) -> float:
    return m.solve(SCENARIOS[number]).at("u", np.linspace(after, 1.95, 4000)).max()


def break_even(m: Any, number: int, low: float) -> float:
    """The A below which suppression is best. Each branch's cost is concave in A, so tangents find it."""
    ours = Collocation()
    latest = {character(case, ours): case for case in (scenario(number, A=low), SCENARIOS[number])}
    if len(latest) < 2:
        raise Unsettled(f"Scenario {number} has the same kind of policy at A = {low}.")
    for _ in range(8):
        trial = scenario(number, A=round(crossing(ours, *latest.values()), 3))
        if all(abs(case.A - trial.A) < 0.06 * trial.A for case in latest.values()):
            return crossing(m, *latest.values())
        latest[character(trial, ours)] = trial
    raise Unsettled("The search for the break-even cost of measures did not settle.")


def crossing(m: Any, first: Case, second: Case) -> float:
    """The A at which the policies of two cases cost the same."""
    lines = []
    for case in (first, second):
        run = m.solve(case)
        effort = run.integral(case.weight(run["t"]) * run["u"] ** 2)[-1]
        lines.append((run.cost - effort * case.A, effort))
    return (lines[1][0] - lines[0][0]) / (lines[0][1] - lines[1][1])


# Sections 2 and 3
add("reproduction", reproduction, lambda: GAMMA / CONTACT, tol=Tolerance(1e-3))
pair("care", care, care_exactly)
pair("unit-cost", lambda: care() @ UNIT_COSTS, lambda: np.dot(care_exactly(), UNIT_COSTS))
pair("penalty-empty", lambda: exp(-STEEPNESS * 0.05), lambda: float(Decimal(-10).exp()))
pair("penalty-over", lambda: exp(STEEPNESS * 0.02), lambda: float(Decimal(4).exp()))
add(
    "control-law",
    lambda m: [off_the_law(m, case) for case in SCENARIOS.values()],
    tol=MISFIT,
)
add("hamiltonian", lambda m: off_the_law(m, SCENARIOS[3], extra_s=True), tol=MISFIT)
add("costate-s", lambda m: [eq12_s(m, case) for case in SCENARIOS.values()], tol=MISFIT)
add("costate-v", lambda m: eq12_v(m, SCENARIOS[3], bracket=False), tol=MISFIT)
add("costate-v-bracketed", lambda m: [eq12_v(m, case) for case in SCENARIOS.values()], tol=MISFIT)

# Table 2
for number, row in SCENARIOS.items():
    add(f"cost-{number}", partial(cost, row), tol=COST)
    add(f"costates-{number}", partial(costates, row), tol=Tolerance(1e-3))
add(
    "final-costates-s",
    lambda m: [m.solve(case)["ds"][-1] for case in SCENARIOS.values()],
    tol=Tolerance(absolute=1e-4),
)
add(
    "final-costates-v",
    lambda m: [m.solve(case)["dv"][-1] for case in SCENARIOS.values()],
    tol=Tolerance(absolute=1e-4),
)
add("idle-2", lambda m: m.idle(SCENARIOS[2]))
add("forced", partial(cost, scenario(3, spared=0.8)), tol=Tolerance(1e-4))

# The text of section 4
add("peak-time", lambda m: [peak(m, number)[0] for number in (1, 2)], tol=Tolerance(1e-3))
add("peak-height", lambda m: peak(m, 1)[1], tol=Tolerance(1e-4))
add("stronger", lambda m: strongest(m, 2) - strongest(m, 1), tol=Tolerance(absolute=1e-3))
add("character-3", partial(character, SCENARIOS[3]))
add("susceptible-3", lambda m: m.solve(SCENARIOS[3])["s"][-1], tol=Tolerance(1e-3))
add("cost-ratio", lambda m: cost(SCENARIOS[3], m) / cost(SCENARIOS[1], m))
add("character-4", partial(character, SCENARIOS[4]))
add("overshoot-4", lambda m: 100 * (peak(m, 4)[1] / SCENARIOS[4].capacity - 1), tol=Tolerance(1e-3))
add("late-bump", lambda m: strongest(m, 4, after=1.5) > 0.01)
add("further-gain", lambda m: 100 * (1 - cost(SCENARIOS[4], m) / 4.531), tol=Tolerance(1e-3))
add("character-5", partial(character, SCENARIOS[5]))
add("strongest-5", lambda m: strongest(m, 5), tol=Tolerance(2e-3))
add("overshoot-5", lambda m: peak(m, 5)[1] / SCENARIOS[5].capacity, tol=Tolerance(1e-3))
add("susceptible-5", lambda m: m.solve(SCENARIOS[5])["s"][-1], tol=Tolerance(1e-3))
for name, variant in VARIANTS.items():
    add(name, partial(character, variant))
    add(f"{name}-cost", partial(cost, variant), tol=COST)
add("break-even-3", lambda m: break_even(m, 3, 0.4), tol=Tolerance(absolute=1e-3))
add("break-even-5", lambda m: break_even(m, 5, 0.15), tol=Tolerance(absolute=1e-3))
