"""Models that pyomo.dae would discretise into something that their author did not mean."""

import math

import pyomo.environ as pyo
import pytest
from toy_models import names, rate_at, running, summary, toy

import epiopt
from epiopt.problem.errors import InputError
from epiopt.reading.assemble import read


def with_cost(m, expression):
    m.cost.set_value(expression)
    return m


@pytest.mark.parametrize("points", [(), (2, 5)])
@pytest.mark.parametrize(
    "term", [lambda m, t: m.x[t], lambda m, t: m.u[t] ** 2, lambda m, t: math.exp(-t) * m.x[t] ** 2]
)
def test_a_sum_over_the_time_set_is_refused(term, points):
    m = toy(points=points)
    with pytest.raises(InputError, match="'cost'.*Integral"):
        read(with_cost(m, sum(term(m, t) for t in m.t)))


def test_differences_and_chosen_times_are_not_such_sums():
    m = toy()
    problem = read(with_cost(m, m.x[0] - m.x[10]))
    assert summary(problem, problem.objective, {"x(end)": 0.25}) == 0.75
    problem = read(with_cost(m, sum(epiopt.at(m, lambda m, t: m.x[t], t) for t in m.t)))
    assert summary(problem, problem.objective, {"x(end)": 0.25}) == 1.25


@pytest.mark.parametrize("running_total", [False, True])
def test_a_sum_inside_a_rule_over_time_is_refused(running_total):
    m = toy()
    m.cap = pyo.Constraint(
        m.t, rule=lambda m, t: sum(m.x[s] for s in m.t if s <= t or not running_total) <= 3
    )
    with pytest.raises(InputError, match="'cap'.*loops over the time set"):
        read(m)


def test_a_rule_may_ask_for_the_ends_of_time_and_for_bounds():
    m = toy()
    m.goal = pyo.Constraint(
        m.t, rule=lambda m, t: m.x[t] <= m.u[t].ub if t == max(m.t) else pyo.Constraint.Skip
    )
    problem = read(m)
    assert summary(problem, problem.summary[0].excess, {"x(end)": 3}) == 2


@pytest.mark.parametrize(
    "rule", [lambda m, t: m.x[t] <= 2 + t, lambda m, t: m.u[t] == 0.5, lambda m, t: m.x[t] + m.u[t] <= 2]
)
def test_a_list_filled_in_a_loop_is_refused(rule):
    m = toy()
    m.caps = pyo.ConstraintList()
    for t in m.t:
        m.caps.add(rule(m, t))
    with pytest.raises(InputError, match=r"'caps.*Constraint\(m.t"):
        read(m)


def test_dynamics_listed_in_a_loop_are_refused():
    m = toy(None)
    m.odes = pyo.ConstraintList()
    for t in m.t:
        m.odes.add(m.dx[t] == m.u[t])
    with pytest.raises(InputError, match=r"'odes.*Constraint\(m.t"):
        read(m)


def test_boundary_conditions_in_a_list_are_not_such_a_loop():
    m = toy(start=None)
    m.ends = pyo.ConstraintList()
    for t in m.t:
        m.ends.add(m.x[t] == 0)
    assert names(read(m).summary) == ["ends[2]"]


def test_a_constraint_filled_in_point_by_point_is_refused():
    m = toy()
    m.cap = pyo.Constraint(m.t)
    for t in m.t:
        m.cap[t] = m.x[t] <= 2
    with pytest.raises(InputError, match="'cap' was filled in point by point"):
        read(m)


def test_a_rule_that_sees_a_later_loop_variable_is_refused():
    m = toy()
    for limit in (2, 3):
        m.add_component(f"cap{limit}", pyo.Constraint(m.t, rule=lambda m, t: m.x[t] <= limit))  # noqa: B023
    with pytest.raises(InputError, match="'cap2'.*no longer gives"):
        read(m)


def test_bounds_set_on_a_whole_variable_hold_at_all_times():
    m = toy()
    m.u.setub(0.4)
    m.x.setub(3)
    m.x[10].setlb(0.5)
    problem = read(m)
    assert float(problem.controls[0].upper) == 0.4
    assert [(item.name, float(item.limit), item.origin) for item in problem.path] == [("x.max", 3, "bound")]
    assert [(item.relation, summary(problem, item.excess, {"x(end)": 2})) for item in problem.summary] == [
        (">=", -1.5)
    ]


def test_a_control_fixed_as_a_whole_is_fixed_at_all_times():
    m = toy()
    m.u.fix(0.3)
    (control,) = read(m).controls
    assert float(control.lower) == float(control.upper) == 0.3
    m.u[10].fix(0.4)
    with pytest.raises(InputError, match="'u' is fixed at different values"):
        read(m)


def test_a_control_fixed_at_the_first_instant_is_noted():
    m = toy()
    m.u[0].fix(0)
    problem = read(m)
    assert not problem.summary and "'u' at the first instant" in problem.notes[0]


def test_params_indexed_by_time():
    m = toy(None)
    m.ramp = pyo.Param(m.t, initialize=lambda m, t: t if t < 5 else 5)
    m.level = pyo.Param(m.t, initialize=3, mutable=True)
    m.usual = pyo.Param(m.t, default=7)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.ramp[t] + 10 * m.level[t] + 100 * m.usual[t])
    assert [rate_at(read(m), t) for t in (2, 8)] == [732, 735]
    m.level[10] = 4
    with pytest.raises(InputError, match="'level' has values only at some points.*series"):
        read(m)


def test_a_table_indexed_by_time_serves_only_at_its_points():
    m = toy()
    m.data = pyo.Param(m.t, initialize={0: 1, 10: 4})
    m.goal = pyo.Constraint(expr=m.x[10] <= m.data[10])
    assert float(read(m).summary[0].limit) == 4
    m.cap = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] <= m.data[t])
    with pytest.raises(InputError, match="'data' has values only at some points"):
        read(m)


def test_close_time_points_do_not_merge():
    problem = read(toy(lambda m, t: 1 if 5 <= t < 5 + 1e-8 else 0))
    assert running(problem, problem.states[0].rate, 5 + 5e-9) == 1


def test_a_discretised_model_is_refused():
    m = toy()
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=3)
    with pytest.raises(InputError, match="'t' is already discretised"):
        read(m)
