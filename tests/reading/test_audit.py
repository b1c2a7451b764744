"""What was read is held against the model's own rules."""

import itertools
import math

import casadi as ca
import pyomo.core as pyo
import pytest
from pyomo.dae import Integral
from toy_models import running, toy

import epiopt
from epiopt.problem.errors import InputError
from epiopt.reading import equations, translate, variables
from epiopt.reading.assemble import read


def with_rate(factor):
    return toy(lambda m, t: m.u[t] - factor(t) * m.x[t]), lambda problem: -problem.states[0].rate


def with_integrand(factor):
    m = toy()
    m.more = Integral(m.t, rule=lambda m, t: factor(t) * m.x[t])
    m.cost.set_value(m.more)
    return m, lambda problem: problem.integrals[0].integrand


def with_constraint(factor):
    m = toy()
    m.cap = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] <= factor(t))
    return m, lambda problem: problem.path[0].limit


def with_bound(factor):
    return toy(bounds=lambda m, t: (0, factor(t))), lambda problem: problem.controls[0].upper


def with_domain(rule):
    m = toy(None)
    m.v = pyo.Var(m.t, bounds=(-2, 2), domain=rule)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] + m.v[t])
    return m


PLACES = [with_rate, with_integrand, with_constraint, with_bound]


@pytest.mark.parametrize("place", PLACES)
def test_a_rule_that_treats_a_symbol_differently_is_sampled(place):
    m, find = place(lambda t: 3 if 7 < t < 7.1 and isinstance(t, float) else 2.5 if t < 7.05 else 2)
    problem = read(m)
    assert "another result for a symbol" in problem.notes[0]
    assert [running(problem, find(problem), t, x=1, u=0) for t in (6, 7.02, 8)] == [2.5, 3, 2]


@pytest.mark.parametrize("place", PLACES)
def test_a_fault_in_the_translation_is_noticed(place, monkeypatch):
    m, _ = place(lambda t: pyo.exp(t / 10))
    assert read(m).symbolic
    monkeypatch.setitem(translate.FUNCTIONS, "exp", lambda x: ca.exp(x) * (1 + 1e-6))
    assert not read(m).symbolic  # with a number for t, Python takes the exponential


def test_what_stays_misread_is_refused(monkeypatch):
    solve_for = equations.solve_for
    monkeypatch.setattr(equations, "solve_for", lambda *arguments: 1.000001 * solve_for(*arguments))
    with pytest.raises(InputError, match=r"'ode' \(toy_models.py.*called with t = \d.*disagrees"):
        read(toy())


def test_a_constraint_that_only_numbers_reach_is_noticed():
    m = toy()
    m.cap = pyo.Constraint(
        m.t, rule=lambda m, t: m.x[t] <= 2 if isinstance(t, int | float) else pyo.Constraint.Skip
    )
    assert [float(item.limit) for item in read(m).path] == [2]


def test_a_rule_with_a_memory_is_refused():
    calls = itertools.count()
    with pytest.raises(InputError, match="'more'"):
        read(with_integrand(lambda t: 2 + next(calls) // 3)[0])


def test_cancellation_is_no_disagreement():
    m = toy(None)
    m.rest = pyo.Var(m.t)
    m.all = pyo.Constraint(m.t, rule=lambda m, t: 1e9 * (m.x[t] + 3 * m.rest[t] - 6.7e7) == 0)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: 7 * m.dx[t] + m.rest[t] == m.u[t])
    m.cap = pyo.Constraint(m.t, rule=lambda m, t: (0, m.u[t], epiopt.maximum(0, t - 5)))
    assert read(m).symbolic


def test_a_domain_that_changes_with_time(monkeypatch):
    m = with_domain(lambda m, t: pyo.NonPositiveReals if 1 < t < 5 else pyo.UnitInterval)
    problem = read(m)
    bounds = problem.controls[1].lower, problem.controls[1].upper
    assert [[running(problem, side, t) for side in bounds] for t in (0.5, 3, 6)] == [[0, 1], [-2, 0], [0, 1]]
    monkeypatch.setattr(variables, "_within", lambda scope, bound, *_: ca.SX(bound))
    with pytest.raises(InputError, match="'v'.*disagrees"):
        read(m)


def test_a_domain_that_was_set_replaces_its_rule():
    m = with_domain(lambda m, t: pyo.NonPositiveReals if 1 < t < 5 else pyo.Reals)
    m.v.domain = pyo.UnitInterval
    assert float(read(m).controls[1].upper) == 1


def test_a_domain_that_is_discrete_for_a_while_is_refused():
    with pytest.raises(InputError, match="'v' has the domain Binary"):
        read(with_domain(lambda m, t: pyo.Binary if 1 < math.fabs(t) < 5 else pyo.Reals))
