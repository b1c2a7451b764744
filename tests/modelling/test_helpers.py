"""Each helper, as it is read from a clone of the model."""

import math

import numpy as np
import pyomo.core as pyo
import pytest
from toy_models import named, names, rate_at, running, summary, toy

from epiopt import modelling as helpers
from epiopt.problem.errors import InputError
from epiopt.reading.assemble import read


def test_peak():
    m = toy()
    m.cost.set_value(helpers.peak(m, lambda m, t: m.k * m.x[t], name="worst"))
    helpers.peak(m, lambda m, t: m.u[t])
    problem = read(m.clone())
    assert names(problem.choices) == ["worst"]
    assert running(problem, problem.choices[0].peak_of, x=6) == 3
    assert (problem.path[0].origin, running(problem, problem.path[0].excess, x=6, worst=1)) == ("peak", 2)


def test_at_takes_time_and_signals_there():
    m = toy()
    m.cost.set_value(helpers.at(m, lambda m, t: t * m.x[t] if t > 3 else 0, 8 * m.k))
    problem = read(m.clone())
    assert summary(problem, problem.objective, {str(problem.samples[0].symbol): 5}) == 20
    m.cost.set_value(helpers.at(m, lambda m, t: m.x[t], 11))
    with pytest.raises(InputError, match="'x' is asked for at t = 11, outside"):
        read(m)


def test_hold():
    m = toy()
    helpers.hold(m.u, 1)
    helpers.hold(m.u, 6 * m.k)
    problem = read(m.clone())
    assert list(problem.timing(np.zeros(0))[0][list(problem.controls[0].steps)]) == [3, 6, 9]


def test_a_window_with_steps():
    m = toy()
    start = helpers.window(m.u, length=5, outside=m.k)
    helpers.hold(m.u, 2)
    problem = read(m.clone())
    (choice,), (control,) = problem.choices, problem.controls
    assert (start.name, choice.name, float(choice.lower), float(choice.upper)) == ("u_start", "u_start", 0, 5)
    assert list(problem.timing(np.array([1.5]))[0][list(control.steps)]) == [1.5, 3.5, 5.5, 6.5]
    bounds = [
        [running(problem, b, t, u_start=1.5) for b in (control.lower, control.upper)] for t in (1, 2, 7)
    ]
    assert bounds == [[0.5, 0.5], [0, 1], [0.5, 0.5]]


def test_a_window_stays_inside_a_free_horizon():
    m = toy()
    m.T = pyo.Var(bounds=(1, 20))
    helpers.free_end(m, m.T)
    helpers.window(m.u, length=5, outside=0)
    problem = read(m.clone())
    assert summary(problem, named(problem.summary, "u.closes").excess, {"T": 7, "u_start": 3}) == 1


def test_rate_steers_a_control_unless_it_is_held():
    m = toy()
    change = helpers.rate(m.u)
    assert helpers.rate(m.u) is change and not any(state.steered for state in read(m).states)
    m.gradual = pyo.Constraint(m.t, rule=lambda m, t: m.u_rate[t] <= 0.3)
    problem = read(m.clone())
    assert [(state.name, state.steered) for state in problem.states] == [("x", False), ("u", True)]
    assert [(control.name, control.rate_of) for control in problem.controls] == [("u_rate", "u")]
    assert sorted(names(problem.path)) == ["gradual", "u.max", "u.min"]
    helpers.hold(m.u, 4)
    held = [(control.name, control.rate_of, control.steps) for control in read(m).controls]
    assert held == [("u", None, (0, 1)), ("u_rate", "u", (0, 1))]


def test_the_last_point_stands_for_a_free_end():
    m = toy()
    m.T = pyo.Var(bounds=(1, 20))
    helpers.free_end(m, 2 * m.T)
    m.worth = pyo.Expression(m.t, rule=lambda m, t: t * m.x[t])
    m.cost.set_value(m.worth[m.t.last()])
    m.cap = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] <= 1 if t < m.t.last() else m.x[t] <= 0.5)
    problem = read(m.clone())
    assert problem.timing(np.array([7.0]))[1] == 14
    assert summary(problem, problem.objective, {"T": 7, "x(end)": 3}) == 42
    assert (running(problem, problem.path[0].limit, 13, T=7), float(problem.summary[0].limit)) == (1, 0.5)


def test_an_infinite_horizon_outlasts_the_dates_in_the_model():
    m = toy()
    m.cost.set_value(m.effort + pyo.exp(-helpers.infinite_horizon(m)))
    problem = read(m.clone())
    cut = named(problem.parameters, problem.horizon)
    assert (cut.hidden, cut.value, str(problem.end)) == (True, 10, cut.name)
    m.late = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] >= 0.5 if 30 <= t <= 40 else pyo.Constraint.Skip)
    assert read(m).timing(np.zeros(0))[1] > 40
    helpers.free_end(m, 3)
    problem = read(m)
    assert problem.horizon is None
    assert summary(problem, problem.objective, {"effort": 0}) == pytest.approx(math.exp(-3))


def test_describe_label_bound_and_follow():
    m = toy()
    helpers.describe(m, title="Toy", unit="week")
    helpers.describe(m, date="2020-03-17")
    helpers.label(m.u, "effort level")
    helpers.bound(m.u, upper=lambda m, t: 2 * t)
    m.half_life = pyo.Param(initialize=4, mutable=True)
    helpers.follow(m.k, 1 / m.half_life)
    problem = read(m.clone())
    assert (problem.title, problem.unit, problem.date) == ("Toy", "week", "2020-03-17")
    (control,) = problem.controls
    assert (control.name, float(control.lower), running(problem, control.upper, 3)) == ("effort level", 0, 6)
    assert rate_at(problem, 0, half_life=2, **{"effort level": 0}) == -1


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda m: helpers.hold(m.x, 1), "'x' is a state"),
        (lambda m: helpers.hold(m.u[0], 1), "whole Var"),
        (lambda m: helpers.hold(m.u, 0), "must be a positive number"),
        (lambda m: helpers.hold(m.u, 1e-5), "more than 5000 steps"),
        (lambda m: helpers.window(m.u, 11, 0), "lasts until 11, but the horizon ends at 10"),
        (lambda m: helpers.window(m.u, -1, 0), "negative length"),
        (lambda m: helpers.window(m.u, 1, 0, start=-2), "before the horizon"),
        (lambda m: helpers.window(m.u, math.nan, 0), "finite number"),
        (lambda m: helpers.peak(m, m.x), "needs a rule"),
        (lambda m: helpers.free_end(m, m.x[10]), "end of the horizon may use only"),
        (lambda m: helpers.free_end(m, -1), "not after its start"),
        (lambda m: helpers.describe(m, date="March"), "2020-03-17"),
    ],
)
def test_misuse_is_explained(misuse, message):
    m = toy()
    with pytest.raises(InputError, match=message):
        misuse(m)
        read(m)
