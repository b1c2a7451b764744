"""Classic problems, written as Pyomo's users write them, from the model to the checked answer."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import epiopt

Skip = pyo.Constraint.Skip


def regulator():
    """The cost as a state, Skip at the start, and initial values from a generator."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x1, m.x2, m.u = pyo.Var(m.t, bounds=(0, 1)), pyo.Var(m.t, bounds=(0, 1)), pyo.Var(m.t, initialize=0)
    m.x1dot, m.x2dot = DerivativeVar(m.x1), DerivativeVar(m.x2, wrt=m.t)
    m.obj = pyo.Objective(expr=m.x2[1])
    m.first = pyo.Constraint(m.t, rule=lambda M, i: Skip if i == 0 else M.x1dot[i] == M.u[i])
    m.second = pyo.Constraint(
        m.t, rule=lambda M, i: Skip if i == 0 else M.x2dot[i] == M.x1[i] ** 2 + M.u[i] ** 2
    )

    def start(M):
        yield M.x1[0] == 1
        yield M.x2[0] == 0
        yield pyo.ConstraintList.End

    m.start = pyo.ConstraintList(rule=start)
    return m, math.tanh(1)


def race():
    """The least time by scaling the horizon to 1, with time itself as a state."""
    m = pyo.ConcreteModel()
    m.L = pyo.Param(initialize=100.0)
    m.tau = ContinuousSet(bounds=(0, 1))
    m.tf = pyo.Var(within=pyo.NonNegativeReals)
    m.time, m.x, m.v = pyo.Var(m.tau), pyo.Var(m.tau, bounds=(0, m.L + 50)), pyo.Var(m.tau, bounds=(0, None))
    m.a = pyo.Var(m.tau, bounds=(-3.0, 1.0), initialize=0)
    m.dtime, m.dx, m.dv = DerivativeVar(m.time), DerivativeVar(m.x), DerivativeVar(m.v)
    m.obj = pyo.Objective(expr=m.tf)
    m.odes = pyo.Constraint(
        m.tau,
        range(3),
        rule=lambda m, i, k: [m.dx[i], m.dv[i], m.dtime[i]][k] == m.tf * [m.v[i], m.a[i], 1][k],
    )
    m.ends = pyo.ConstraintList()
    for condition in (m.x[0] == 0, m.x[1] == m.L, m.v[0] == 0, m.v[1] == 0, m.time[0] == 0):
        m.ends.add(condition)
    return m, math.sqrt(2 * 100 * (1 + 1 / 3))


def fitting():
    """An abstract model without any control, fitted to measurements."""
    m = pyo.AbstractModel()
    m.measured = pyo.Set(initialize=[1, 2, 3, 5])
    m.data = pyo.Param(m.measured, initialize={1: 0.6, 2: 0.4, 3: 0.2, 5: 0.1})
    m.t = ContinuousSet(initialize=m.measured, bounds=(0, 6))
    m.x, m.k = pyo.Var(m.t), pyo.Var(bounds=(0, 3))
    m.dx = DerivativeVar(m.x)
    m.ode = pyo.Constraint(
        m.t, rule=lambda m, t: m.x[t] == 1 if t == m.t.first() else m.dx[t] + m.k * m.x[t] == 0
    )
    m.obj = pyo.Objective(rule=lambda m: sum((m.x[t] - m.data[t]) ** 2 for t in m.measured))
    times, data = np.array([1, 2, 3, 5]), np.array([0.6, 0.4, 0.2, 0.1])
    k = brentq(lambda k: (times * np.exp(-k * times)) @ (np.exp(-k * times) - data), 0.1, 1, xtol=1e-14)
    return m.create_instance(), ((np.exp(-k * times) - data) ** 2).sum()


def head_counts():
    """Decorators, a compartment index, people instead of shares, and a removed class given by an equation."""
    m = pyo.ConcreteModel()
    m.N = pyo.Param(initialize=6.7e7, mutable=True)
    m.t = ContinuousSet(initialize=np.linspace(10, 130, 5))
    m.y = pyo.Var(["S", "I"], m.t, domain=pyo.NonNegativeReals, initialize=1)
    m.R, m.infections = pyo.Var(m.t, domain=pyo.NonNegativeReals), pyo.Var(m.t)
    m.u = pyo.Var(m.t, domain=pyo.PercentFraction)
    m.dy = DerivativeVar(m.y, wrt=m.t)
    m.y["S", 10].fix(m.N.value - 100)
    m.y["I", 10].fix(100)

    @m.Constraint(m.t)
    def mixing(m, t):
        return m.N * m.infections[t] == 0.3 * (1 - m.u[t] / 2) * m.y["S", t] * m.y["I", t]

    @m.Constraint(["S", "I"], m.t)
    def balance(m, c, t):
        return m.dy[c, t] == (-m.infections[t] if c == "S" else m.infections[t] - 0.1 * m.y["I", t])

    @m.Constraint(m.t)
    def everyone(m, t):
        return pyo.quicksum(m.y[:, t]) + m.R[t] == m.N

    @m.Objective(sense=pyo.minimize)
    def removed(m):
        return m.R[m.t.last()]

    def rates(_, y):
        return [-0.15 * y[0] * y[1] / 6.7e7, (0.15 * y[0] / 6.7e7 - 0.1) * y[1], 0.1 * y[1]]

    return m, solve_ivp(rates, (10, 130), [6.7e7 - 100, 100, 0], "DOP853", rtol=1e-12, atol=1e-9).y[2, -1]


def seasonal():
    """Python's own cosine, in a Param over time."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 365))
    m.season = pyo.Param(m.t, initialize=lambda m, t: 2 + math.cos(2 * math.pi * t / 365))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.x[0].fix(0)
    m.x[365].fix(50)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.season[t] * m.u[t])
    m.effort = Integral(m.t, wrt=m.t, rule=lambda m, t: m.u[t] ** 2)
    m.obj = pyo.Objective(expr=m.effort)
    return m, 50**2 / quad(lambda t: (2 + math.cos(2 * math.pi * t / 365)) ** 2, 0, 365)[0]


@pytest.mark.parametrize("style", [regulator, race, fitting, head_counts, seasonal])
def test_a_strangers_model(style):
    m, exact = style()
    solution = epiopt.solve(m)
    assert (solution.status, solution.method) == ("optimal", "uniform" if style is seasonal else "adaptive")
    assert solution.objective == pytest.approx(exact, rel=2e-6)


@pytest.mark.parametrize("style", [regulator, race, fitting, head_counts])
def test_a_strangers_model_by_the_uniform_method(style):
    m, exact = style()
    assert epiopt.solve(m, method="uniform", elements=40).objective == pytest.approx(exact, rel=1e-3)


def test_expressions_that_only_report():
    m, exact = regulator()
    m.spent = Integral(m.t, rule=lambda m, t: m.u[t])
    m.size = Integral(m.t, rule=lambda m, t: abs(m.u[t]))
    m.drop = pyo.Expression(expr=m.x1[0] - m.x1[1])
    m.both = pyo.Expression(expr=m.size - m.spent)
    m.hardest = pyo.Expression(expr=epiopt.peak(m, lambda m, t: -m.u[t]))
    m.meaningless = pyo.Expression(expr=m.u[1])
    m.relative = pyo.Expression(m.t, rule=lambda m, t: m.u[t] / m.hardest)
    solution = epiopt.solve(m)
    assert "relative" not in solution.trajectory
    drop = 1 - 1 / math.cosh(1)
    assert (solution.status, solution.choices) == ("optimal", {})
    assert solution.definitions == pytest.approx({"drop": drop, "both": 2 * drop, "hardest": exact}, rel=1e-3)
