"""Problems that other people published, in plain Pyomo and with no guesses."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pytest import approx
from scipy.integrate import solve_ivp

import epiopt


def system(end, initial, rates, bounds=(None, None)):
    """States by name, whose rates are `rates(m, t)` in the same order, and a control `u`."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, end))
    m.u = pyo.Var(m.t, bounds=bounds)
    slopes = []
    for name, value in initial.items():
        m.add_component(name, state := pyo.Var(m.t))
        m.add_component(f"d{name}", slope := DerivativeVar(state))
        slopes.append(slope.local_name)
        if value is not None:
            state[0].fix(value)
    m.ode = pyo.Constraint(
        range(len(slopes)), m.t, rule=lambda m, k, t: m.component(slopes[k])[t] == rates(m, t)[k]
    )
    return m


def solved(m):
    solution = epiopt.solve(m, time_limit=300)
    assert solution.status == "optimal", solution.message
    assert solution.pontryagin["passed"], solution.pontryagin
    return solution


def kinds(solution):
    return [arc["kind"] for arc in solution.arcs["u"]]


def test_bryson_denham_rides_a_second_order_constraint():
    """Bryson and Ho's problem, as in the Dymos examples. The cost is 4 / (9 cap)."""
    m = system(1, {"x": 0, "v": 1}, lambda m, t: (m.v[t], m.u[t]))
    m.wall = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] <= 1 / 9)
    m.position, m.speed = pyo.Constraint(expr=m.x[1] == 0), pyo.Constraint(expr=m.v[1] == -1)
    m.effort = Integral(m.t, rule=lambda m, t: m.u[t] ** 2 / 2)
    m.cost = pyo.Objective(expr=m.effort)
    solution = solved(m)
    assert solution.objective == approx(4, rel=1e-6)
    assert solution.constraints["wall"]["shadow_price"] == approx(-36, rel=1e-4)
    assert kinds(solution) == ["interior", "constraint", "interior"]
    assert [arc["end"] for arc in solution.arcs["u"]] == approx([1 / 3, 2 / 3, 1], abs=1e-2)


def test_goddard_rocket_has_a_singular_arc_that_does_not_chatter():
    """From the COPS benchmarks (COPSBenchmark.jl), which print 1.01283."""

    def rates(m, t):
        drag = 310 * m.v[t] ** 2 * pyo.exp(-500 * (m.h[t] - 1))
        return m.v[t], (m.u[t] - drag) / m.mass[t] - 1 / m.h[t] ** 2, -m.u[t] / 0.5

    m = system(1, {"h": 1, "v": 0, "mass": 1}, rates, (0, 3.5))
    m.end = pyo.Var(bounds=(0.01, 1))
    epiopt.free_end(m, m.end)
    m.upward = pyo.Constraint(m.t, rule=lambda m, t: m.v[t] >= 0)
    m.burnt = pyo.Constraint(expr=m.mass[1] == 0.6)
    m.height = pyo.Objective(expr=m.h[1], sense=pyo.maximize)
    solution = solved(m)
    assert solution.objective == approx(1.01283692, abs=1e-6)
    assert kinds(solution) == ["max", "singular", "min"]
    # Down onto the singular arc, up along it, and down to zero.
    assert np.abs(np.diff(solution.trajectory["u"])).sum() < 2 * 3.5


def test_hypersensitive():
    """Rao and Mease's problem in its linear form, with the closed form of the Dymos tests."""
    m = system(10, {"x": 1.5}, lambda m, t: (m.u[t] - m.x[t],))
    m.target = pyo.Constraint(expr=m.x[10] == 1)
    m.effort = Integral(m.t, rule=lambda m, t: (m.x[t] ** 2 + m.u[t] ** 2) / 2)
    m.cost = pyo.Objective(expr=m.effort)
    assert solved(m).objective == approx(1.6730939784, rel=1e-6)


def sir(beta, gamma):
    def rates(m, t):
        infections = beta * (1 - m.u[t]) * m.S[t] * m.I[t]
        return -infections, infections - gamma * m.I[t], infections

    return rates


def test_ketcheson_final_size():
    """Ketcheson's SIR-control-code, Figure 5 with T = 40, which has a closed form."""
    m = system(40, {"S": 0.99, "I": 0.01}, sir(0.3, 0.1), (0, 1))
    m.spared = pyo.Objective(expr=epiopt.final_size(m.S[40], m.I[40], 3), sense=pyo.maximize)
    solution = solved(m)
    assert solution.objective == approx(0.1617565387, rel=1e-6)
    assert kinds(solution) == ["min", "max"]


def test_morris_peak_from_an_intervention_of_fixed_strength():
    """Morris and others' optimal-sir-intervention, whose sweep has 0.150561 for this duration."""
    end = 27.651685393258425

    def rates(m, t):
        infections = 3 / 14 * m.b * m.S[t] * m.I[t]
        return -infections, infections - m.I[t] / 14

    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, end))
    m.S, m.I = pyo.Var(m.t), pyo.Var(m.t)
    m.dS, m.dI = DerivativeVar(m.S), DerivativeVar(m.I)
    m.onset, m.b, m.top = pyo.Var(bounds=(0.34, 0.99)), pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    m.susceptible = pyo.Constraint(m.t, rule=lambda m, t: m.dS[t] == rates(m, t)[0])
    m.infected = pyo.Constraint(m.t, rule=lambda m, t: m.dI[t] == rates(m, t)[1])
    m.S_start = pyo.Constraint(expr=m.S[0] == m.onset)
    m.I_start = pyo.Constraint(expr=m.I[0] == 1 - m.onset + pyo.log(m.onset) / 3)
    m.during = pyo.Constraint(m.t, rule=lambda m, t: m.I[t] <= m.top)
    m.rebound = pyo.Constraint(expr=m.S[end] + m.I[end] - (1 + pyo.log(3 * m.S[end])) / 3 <= m.top)
    m.cost = pyo.Objective(expr=m.top)
    assert solved(m).objective == approx(0.150560816, rel=1e-6)


@pytest.mark.slow
def test_seir_leaves_its_cap_before_herd_immunity():
    """From the InfiniteOpt short course, whose backward Euler mesh gives 28.81.

    Riding the cap all the way to herd immunity is a structure that converges too, at 29.45208.
    """

    def rates(m, t):
        infections = 0.727 * (1 - m.u[t]) * m.S[t] * m.I[t]
        return -infections, infections - 0.3 * m.E[t], 0.3 * m.E[t] - 0.303 * m.I[t]

    m = system(200, {"S": 0.99999, "E": 1e-5, "I": 0}, rates, (0, 0.8))
    m.capacity = pyo.Constraint(m.t, rule=lambda m, t: m.I[t] <= 0.02)
    m.effort = Integral(m.t, rule=lambda m, t: m.u[t])
    m.cost = pyo.Objective(expr=m.effort)
    solution = solved(m)
    assert solution.objective == approx(29.435606, rel=1e-6)
    assert "constraint" in kinds(solution)


def test_britton_and_leskela_spend_their_budget_in_one_lockdown():
    """arXiv:2202.07780, as stated in epirecipes' EpiPolicies, whose Euler steps give 0.59451."""
    m = system(100, {"S": 0.99, "I": 0.01, "C": 0}, sir(0.5, 0.25), (0, 0.5))
    m.spent = Integral(m.t, rule=lambda m, t: m.u[t])
    m.budget = pyo.Constraint(expr=m.spent <= 10)
    m.cases = pyo.Objective(expr=m.C[100])
    solution = solved(m)
    assert solution.objective == approx(0.594902531, rel=1e-6)
    assert kinds(solution) == ["min", "max", "min"]
    # The trapezoid rule on Radau's points would let the budget stretch by a fifth.
    lockdown = solution.arcs["u"][1]
    assert lockdown["end"] - lockdown["start"] == approx(20, rel=1e-6)


def age_bands(contacts, shares, beds):
    """SEIR with one control a band, and R0 = 2."""
    force = contacts * 0.4 / np.abs(np.linalg.eigvals(contacts)).max()
    m = pyo.ConcreteModel()
    m.t, m.age = ContinuousSet(bounds=(0, 150)), pyo.RangeSet(0, len(shares) - 1)
    m.S, m.E, m.I = (pyo.Var(m.age, m.t) for _ in range(3))
    m.dS, m.dE, m.dI = (DerivativeVar(state, wrt=m.t) for state in (m.S, m.E, m.I))
    m.u = pyo.Var(m.age, m.t, bounds=(0, 0.8))
    for a in m.age:
        for state, value in ((m.S, 0.998), (m.E, 0.001), (m.I, 0.001)):
            state[a, 0].fix(value)

    def infections(m, a, t):
        return (1 - m.u[a, t]) * m.S[a, t] * sum(force[a, b] * m.I[b, t] for b in m.age)

    def occupied(m, t):
        return sum(shares[a] * beds[a] * m.I[a, t] for a in m.age)

    m.infect = pyo.Constraint(m.age, m.t, rule=lambda m, a, t: m.dS[a, t] == -infections(m, a, t))
    m.incubate = pyo.Constraint(
        m.age, m.t, rule=lambda m, a, t: m.dE[a, t] == infections(m, a, t) - m.E[a, t] / 4
    )
    m.recover = pyo.Constraint(m.age, m.t, rule=lambda m, a, t: m.dI[a, t] == m.E[a, t] / 4 - m.I[a, t] / 5)
    m.hospital = pyo.Constraint(m.t, rule=lambda m, t: occupied(m, t) <= 0.001)
    m.burden = Integral(
        m.t, rule=lambda m, t: sum(shares[a] * m.u[a, t] ** 2 for a in m.age) + 20 * occupied(m, t)
    )
    m.cost = pyo.Objective(expr=m.burden)
    return m, force


@pytest.mark.slow
def test_sixteen_made_up_age_bands():
    ages = np.arange(16)
    shares = (1 - (ages / 18) ** 3) / (1 - (ages / 18) ** 3).sum()
    contacts = (
        (1 + 4 * np.exp(-np.abs(ages[:, None] - ages))) * np.outer(2 - ages / 15, 2 - ages / 15) * shares
    )
    beds = 0.001 * np.exp(ages * math.log(270) / 15)
    m, force = age_bands(contacts, shares, beds)
    solution = solved(m)

    def rates(t, y):
        (S, E, I), u = y[:-1].reshape(3, 16), solution.policy(np.array([t]))[0]
        infections, cost = (1 - u) * S * (force @ I), shares @ (u**2 + 20 * beds * I)
        return np.concatenate([-infections, infections - E / 4, E / 4 - I / 5, [cost]])

    start = np.append(np.repeat([0.998, 0.001, 0.001], 16), 0)
    run = solve_ivp(rates, (0, 150), start, t_eval=np.linspace(0, 150, 3001), rtol=1e-10, atol=1e-13).y
    assert run[-1, -1] == approx(solution.objective, rel=1e-6)
    assert ((shares * beds) @ run[32:48]).max() == approx(0.001, rel=2e-6)
