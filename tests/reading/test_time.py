"""Rules that branch on time, or need it as a number."""

import math

import casadi as ca
import numpy as np
import pyomo.core as pyo
import pytest
from toy_models import names, rate_at, running, summary, toy

import epiopt
from epiopt.problem.errors import InputError
from epiopt.reading.assemble import read
from epiopt.reading.tracing import tracing

TIMES = [0.3, 1.9, 2.1, 3.3, 4.99, 5.01, 6.5, 7.7, 9.9]
Skip = pyo.Constraint.Skip
TABLE = [3, 1, 1, 0, 5, 9, 2, 6, 5, 3, 5]


def forgiving(t):
    try:
        return math.exp(-t)
    except Exception:
        return 0


def weekly(t):
    return next(k for k in range(1, 7) if t < 2 * k)


@pytest.mark.parametrize(
    ("factor", "knots"),
    [
        (lambda t: 2 if t < 5 else 3, [5]),
        (lambda t: 2 if t - 5 > 0 else t, [5]),
        (lambda t: 4 if 2 <= t <= 7 else 0, [2, 7]),
        (lambda t: 4 if 10 - 2 * t >= 0 or t > 8 else -1, [5, 8]),
        (lambda t: min(t, 5) * max(2, t), [2, 5]),
        (lambda t: 1 if t < 20 else 2, []),
        (lambda t: 1.5 if t < 5 else 1.5, []),
        (lambda t: pyo.sqrt(t - 5) if t > 5 else 0, [5]),
        (lambda t: pyo.Expr_if(t >= 5, pyo.exp(-t), 2), [5]),
        (lambda t: pyo.Expr_if(pyo.inequality(2, t, 7), 1, 2), [2, 7]),
        (weekly, [2, 4, 6, 8]),
        (lambda t: epiopt.series([0], [1])(t) if t < 5 else epiopt.series([0], [2])(t), [5]),
        (lambda t: TABLE[int(t)], [1, 3, 4, 5, 6, 7, 8, 9]),
        (lambda t: TABLE[int(t)] if t <= 4 else 7, [1, 3, 4]),
        (lambda t: TABLE[int(3.5 - t / 2)], [1, 5, 9]),
        (lambda t: 2 + int(t / 4 - 1.5), [2]),
        (lambda t: 3 if round(t) == 2 else 2, [1.5, 2.5]),
        (lambda t: 3 if math.floor(t) in {3, 4, 7} else 2, [3, 5, 7, 8]),
        (lambda t: math.ceil(t / 4) + t // 3, [3, 4, 6, 8, 9]),
        (lambda t: pyo.floor(t / 4) * t, [4, 8]),
        (lambda t: pyo.sqrt(t % 4), [4, 8]),
        (lambda t: 1 if t % 3.5 < 2.25 else pyo.exp(-t), [2.25, 3.5, 5.75, 7, 9.25]),
        (epiopt.series([2, 5, 7], [1, 4, 0]), [2, 5, 7]),
        (lambda t: epiopt.series([1, 4], [1, 4], "step")(t - 1), [5]),
    ],
)
def test_branches_become_knots(factor, knots):
    problem = read(toy(lambda m, t: factor(t) * m.x[t]))
    assert problem.symbolic
    assert sorted(map(float, problem.knots)) == knots
    slope = ca.gradient(problem.states[0].rate, problem.states[0].symbol)
    for t in TIMES:
        assert rate_at(problem, t) == pytest.approx(2 * pyo.value(factor(t)))
        assert running(problem, slope, t, x=2) == pytest.approx(pyo.value(factor(t)))


@pytest.mark.parametrize(
    "rate", [lambda m, t: 1 if t < 8 * m.k else 2, lambda m, t: pyo.Expr_if(8 * m.k > t, 1, 2)]
)
def test_a_threshold_of_params_stays_symbolic(rate):
    with tracing():  # as in a model file; plain Pyomo cannot compare a number with a Param
        problem = read(toy(rate))
    assert [rate_at(problem, 5.0, k=k) for k in (0.5, 0.7)] == [2, 1]


def test_a_switch_at_a_chosen_time():
    m = toy(None)
    m.switch = pyo.Var(bounds=(0, 10))
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == pyo.Expr_if(t <= m.switch, 1, -1))
    assert [rate_at(read(m), 5.0, switch=switch) for switch in (4, 6)] == [-1, 1]


def test_skip_limits_when_a_constraint_holds():
    m = toy()
    m.holiday = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] >= 0.8 if 2 <= t <= 5 else Skip)
    m.later = pyo.Constraint(m.t, rule=lambda m, t: Skip if t == m.t.first() else m.x[t] <= 3)
    m.both = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] <= 3 if t < 5 else m.x[t] >= 1)
    problem = read(m)
    assert names(problem.path) == ["holiday", "later", "both", "both"] and not problem.summary
    table = [[running(problem, item.active, t) for t in (1, 3, 6)] for item in problem.path]
    assert table == [[0, 1, 0], [1, 1, 1], [1, 1, 0], [0, 0, 1]]


def test_a_rule_for_single_times_gives_summary_constraints():
    m = toy()
    m.goal = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] <= t if t in (4, m.t.last()) else Skip)
    problem = read(m)
    assert not problem.path and float(problem.knots[0]) == 4
    assert [summary(problem, item.excess, {"x(knot_0)": 1, "x(end)": 2}) for item in problem.summary] == [
        -3,
        -8,
    ]


def test_equations_that_take_turns():
    m = toy(None)
    m.before = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] if t <= 5 else Skip)
    with pytest.raises(InputError, match="'before' gives the derivative of 'x' for only a part"):
        read(m)
    m.after = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == -m.x[t] if t > 5 else Skip)
    assert [rate_at(read(m), t) for t in (4, 6)] == [0.25, -2]


def test_an_impulse_is_refused():
    with pytest.raises(InputError, match="'ode'.*at t = 4 alone"):
        read(toy(lambda m, t: m.u[t] + (5 if t == 4 else 0), points=[4]))


def test_bounds_of_time_and_params():
    problem = read(toy(bounds=lambda m, t: (None, m.k * t) if t > 5 else (0, 0)))
    (control,) = problem.controls
    assert [running(problem, bound, 4) for bound in (control.lower, control.upper)] == [0, 0]
    assert [running(problem, bound, 6, k=2) for bound in (control.lower, control.upper)] == [-math.inf, 12]


@pytest.mark.parametrize(
    "kinked",
    [
        lambda x: pyo.Expr_if(x >= 0.5, 3 * (x - 0.5), 0),
        lambda x: pyo.Expr_if(x <= 0.5, x, 0.5),
        lambda x: pyo.Expr_if(2 * x > 1, x * (x - 0.5) + 1, pyo.exp(x - 0.5)),
    ],
)
def test_a_continuous_expr_if_becomes_a_kink(kinked):
    problem = read(toy(lambda m, t: kinked(m.x[t])))
    assert "fm" in str(problem.states[0].rate) and "?" not in str(problem.states[0].rate)
    for x in (-1.0, 0.2, 0.5, 0.8, 3.0):
        assert rate_at(problem, 0.0, x=x) == pytest.approx(pyo.value(kinked(x)))


def test_a_jumping_expr_if_is_refused():
    with pytest.raises(InputError, match="'ode'.*Expr_if jumps"):
        read(toy(lambda m, t: pyo.Expr_if(m.x[t] >= 0.5, 1, 0)))


@pytest.mark.parametrize(
    ("factor", "knots"),
    [
        (math.sin, []),
        (forgiving, []),
        (lambda t: np.cos(t) + np.interp(t, [0, 10], [1, 3]), []),
        (lambda t: TABLE[int(float(t))], [1, 3, 4, 5, 6, 7, 8, 9]),
        (lambda t: 1 if t % 3.5 < 2.25 else math.exp(-t), [2.25, 3.5, 5.75, 7, 9.25]),
        (lambda t: 2 if pyo.sin(t) > 0 else 0, [math.pi, 2 * math.pi, 3 * math.pi]),
    ],
)
def test_a_rule_that_needs_a_number_is_probed(factor, knots):
    problem = read(toy(lambda m, t: factor(t) * m.x[t] + m.k * m.u[t]))
    assert not problem.symbolic and "'ode'" in problem.notes[0]
    assert "sampled every 0.0067 up to t = 10" in problem.notes[0]
    assert sorted(map(float, problem.knots)) == pytest.approx(knots, abs=1e-8)
    for t in [1e-9, *TIMES]:
        assert rate_at(problem, t, k=4.0) == pytest.approx(2 * factor(t) + 1)


def test_a_probed_rule_keeps_its_initial_value():
    m = toy(None, start=None)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == 4 if t == 0 else m.dx[t] == math.sin(t) * m.x[t])
    problem = read(m)
    assert (float(problem.states[0].initial), problem.summary) == (4, ())


def test_an_expression_that_only_reports_cannot_spoil_the_reading():
    m = toy()
    m.season = pyo.Expression(m.t, rule=lambda m, t: math.sin(t))
    assert read(m).symbolic


@pytest.mark.parametrize(
    "rate",
    [
        lambda m, t: m.x[m.t.prev(t)] if t > 0 else 0,
        lambda m, t: m.x[t - 10] if t >= 10 else m.x[t - 2] if t % 10 else 0,
        lambda m, t: {0: 1, 10: 2}[t] * m.x[t],
    ],
)
def test_what_cannot_be_replayed_is_refused(rate):
    with pytest.raises(InputError, match="'ode'.*a delay"):
        read(toy(rate))
