"""On a problem whose optimum is known by hand: x' = u, x(0) = 0, minimise the integral of u² - 2 k u."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import epiopt


@pytest.fixture
def model():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.k = pyo.Param(initialize=1.0, mutable=True)
    m.cap = pyo.Param(initialize=2.0, mutable=True)
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t, bounds=(0, 5))
    m.dx = DerivativeVar(m.x)
    m.x[0].fix(0)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.limit = pyo.Constraint(expr=m.x[1] <= m.cap)
    m.flow = Integral(m.t, rule=lambda m, t: m.u[t] ** 2 - 2 * m.k * m.u[t])
    m.cost = pyo.Objective(expr=m.flow)
    return m


def test_a_formula_is_confirmed_where_it_holds_and_corrected_where_the_cap_binds(model):
    result = epiopt.check(
        model, [{"k": 1}, {"k": 3}], cost=lambda p: -(p["k"] ** 2), policy={"u": "k"}, starts=1
    )
    assert [claim.verdict for claim in result.claims] == ["confirmed"] * 2 + ["corrected"] * 2
    assert result.claims[2].computed == pytest.approx(-8)
    assert "breaks limit" in result.claims[3].note
    assert result.verdict == "corrected" and not result
    assert "cost at k = 3: yours -9" in str(result)


def test_a_feasible_policy_that_costs_more_is_corrected(model):
    (claim,) = epiopt.check(model, policy=lambda p: {"u": p["k"] / 2}, starts=1).claims
    assert (claim.verdict, claim.printed) == ("corrected", pytest.approx(-0.75))
    assert "worse than the optimum by 0.25" in claim.note


def test_a_printed_cost_is_held_to_its_digits(model):
    assert epiopt.check(model, {"k": 1.02}, cost="-1.0", starts=1)
    assert not epiopt.check(model, {"k": 1.02}, cost="-1.00", starts=1)


def test_nothing_is_concluded_from_a_solve_that_is_not_optimal(model):
    result = epiopt.check(model, {"cap": -1}, cost=0.0, starts=1)
    assert result.verdict == "failed" and "infeasible" in result.claims[0].note


def test_a_policy_that_beats_the_solver_is_the_solvers_failure(model, monkeypatch):
    local = epiopt.Solution("optimal", "", -0.5, replay={"objective": -0.5})
    monkeypatch.setattr("epiopt.studies.verify.conjecture.solve", lambda *_, **__: local)
    assert epiopt.check(model, policy={"u": 1}).verdict == "failed"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to check"),
        ({"cost": math.nan}, "finite number"),
        ({"cost": "k**2"}, "function of the parameters"),
        ({"cost": 1.0, "parameters": []}, "one or more"),
        ({"cost": lambda p: p["K"]}, "KeyError.*k and cap"),
        ({"cost": lambda p: None}, "gives None"),
    ],
)
def test_bad_input(model, arguments, message):
    with pytest.raises(epiopt.InputError, match=message):
        epiopt.check(model, **arguments, starts=1)


def test_the_papers_own_policies_are_confirmed():
    assert epiopt.check("miclo", policy={"b": "where(x2 < gamma, beta, min(beta, alpha / x1))"})
    assert epiopt.check("bliman", policy={"u": "alpha", "u_start": 59.31545})
    assert epiopt.check("bliman", policy={"u": "alpha", "u_start": 71.5}).verdict == "corrected"
