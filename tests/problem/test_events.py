"""Brief events. With x' = u + p(t), the least of T·∫u² + (x(T) - x(0))² is half p's area squared."""

import math

import pyomo.core as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pytest import approx
from scipy.special import i0e

import epiopt
from epiopt.problem import events
from epiopt.reading.sources.source import resolve
from epiopt.studies.sweep.reuse import in_known_symbols

BELL = 0.05 * math.sqrt(math.pi)
AREAS = {
    "exp(-((t - a) / w)^2)": BELL,
    "exp(-(t^2 - 2 * a * t + a^2) / w^2)": BELL,
    "exp(-((t - a) / w)^2) + exp(-((t - 300) / 1e-4)^2) * 500": 2 * BELL,
    "where(t < 200, exp(-((t - a) / w)^2), 0)": BELL,
    "(1 + 1e-12 * x) / (1 + ((t - a) / w)^4)": 0.05 * math.pi / math.sqrt(2),
    "exp(-abs(t - a) / w)": 0.1,
    "exp(-5 * t / w)": 0.01,
    "tanh(200 * (t - a)) - tanh(200 * (t - a - w))": 0.1,
    "max(0, 1 - abs(t - a) / w)": 0.05,
    "max(0, 1 - ((t - a) / w)^2)": 0.2 / 3,
    "max(0, t - a + w) - 2 * max(0, t - a) + max(0, t - a - w)": 0.0025,
    "sin(pi * t / 120)^1000": 360 * math.comb(1000, 500) / 2**1000,
    "exp(2e4 * (cos(2 * pi * (t - 7) / 90) - 1))": 360 * i0e(2e4),
}
MOVABLE = [("exp(-((t - c) / w)^2)", BELL), ("max(0, 1 - abs(t - c) / w)", 0.05)]


@pytest.fixture
def file(tmp_path):
    def write(pulse, more=""):
        lines = [
            "time.end = 360",
            "parameters = { a = 120.3, w = 0.05 }",
            f'states.x = {{ initial = 1, rate = "u + {pulse}" }}',
            "controls.u = { min = -1, max = 1 }",
            'objective.minimize = "360 * integral(u^2) + (final(x) - 1)^2"',
        ]
        (tmp_path / "pulse.toml").write_text("\n".join([*lines, more]))
        return tmp_path / "pulse.toml"

    return write


def model(pulse, end):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, end))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t, bounds=(-1, 1))
    m.dx = DerivativeVar(m.x)
    m.x[0].fix(0)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] + pulse(t))
    m.effort = Integral(m.t, rule=lambda m, t: m.u[t] ** 2)
    m.cost = pyo.Objective(expr=end * m.effort + m.x[end] ** 2)
    return m


@pytest.mark.parametrize("pulse", AREAS)
def test_neither_the_solver_nor_the_replay_steps_over_a_pulse(file, pulse):
    solution = epiopt.solve(file(pulse))
    assert (solution.status, solution.objective) == ("optimal", approx(AREAS[pulse] ** 2 / 2, rel=1e-5))
    assert epiopt.simulate(file(pulse), {"u": 0}).objective == approx(AREAS[pulse] ** 2, rel=1e-5)


@pytest.mark.parametrize(
    "smooth",
    [
        "t",
        "cos(2 * pi * t / 7)",
        "exp(cos(t / 5))",
        "sin(t)^2",
        "1 / (1 + exp((a - t) / 2))",
        "exp(-t / 3)",
        "sqrt(t)",
    ],
)
def test_an_ordinary_function_of_time_gets_no_knots(file, smooth):
    assert not resolve(file(smooth)).load().problem.knots


def test_a_brief_dip_in_a_limit(file):
    path = file("0", 'constraints.dip = "x <= 2 - 2 * exp(-((t - a) / w)^2)"')
    # The state must be at 0 by then, and is eased back for the rest of the time.
    assert epiopt.solve(path, tol=1e-4).objective == approx(360 / 120.3 + 360 / (720 - 120.3), rel=1e-3)


def test_the_knots_follow_the_parameters_of_a_sweep(file):
    source = resolve(file("exp(-((t - a) / w)^2)"))
    for centre in (50, 100, 250):
        knots, _ = in_known_symbols(source.load({"a": centre}).problem).timing([])
        assert knots.min() < centre < knots.max() < knots.min() + 1


@pytest.mark.parametrize(("shape", "area"), MOVABLE)
def test_the_sensitivities_to_a_pulse(file, shape, area):
    slopes = epiopt.solve(file(f"t / 120.3 * {shape.replace('c', 'a')}")).sensitivities
    assert slopes == approx({"a": area**2 / 120.3, "w": area**2 / 0.05}, rel=1e-4)


@pytest.mark.parametrize(("shape", "area"), MOVABLE)
def test_a_pulse_at_a_chosen_time(file, shape, area):
    solution = epiopt.solve(
        file(f"{shape} * (1 + ((t - 200) / 100)^2)", "choices.c = { min = 10, max = 300 }")
    )
    assert (solution.status, solution.objective) == ("optimal", approx(area**2 / 2, rel=1e-5))
    assert solution.choices["c"] == approx(200, abs=0.1)


def test_a_pulse_that_is_brief_only_at_the_least_of_its_chosen_width(file):
    solution = epiopt.solve(file("exp(-((t - a) / c)^2)", "choices.c = { min = 0.05, max = 50 }"))
    assert solution.objective == approx(BELL**2 / 2, rel=1e-5)


def test_a_step_of_chosen_steepness_may_flatten(file):
    path = file("(1 + tanh(k * (t - a))) / 360", "choices.k = { min = 0, max = 5 }")
    assert not resolve(path).load().problem.knots
    assert epiopt.solve(path).objective == approx(0.5, rel=1e-5)


def test_an_infinite_horizon_reaches_a_late_pulse():
    m = model(lambda t: 0, 100)
    m.loss = Integral(m.t, rule=lambda m, t: m.u[t] ** 2 + pyo.exp(-(((t - 500) / 0.05) ** 2)))
    m.cost.set_value(m.loss)
    epiopt.infinite_horizon(m)
    assert epiopt.solve(m).objective == approx(BELL, rel=1e-5)


def test_too_many_events_are_noted(file, monkeypatch):
    monkeypatch.setattr(events, "MOST_KNOTS", 3)
    assert "after t = 10.9956 may be missed" in resolve(file("abs(cos(t))")).load().problem.notes[0]


def test_one_day_in_ten_years():
    solution = epiopt.solve(model(lambda t: 1 if int(t) == 31 else 0, 3650))
    assert (solution.method, solution.objective, solution.notes) == ("adaptive", approx(0.5), [])


@pytest.mark.parametrize(
    ("pulse", "end", "area"),
    [(lambda t: int(float(t)) == 31, 3650, 1), (lambda t: math.exp(-(((t - 120.3) / 0.05) ** 2)), 360, BELL)],
)
def test_an_event_in_a_rule_that_can_only_be_sampled(pulse, end, area):
    m = model(lambda t: float(pulse(t)), end)
    assert epiopt.simulate(m, {"u": 0}).objective == approx(area**2, rel=1e-5)
    assert "a briefer event in it may be missed" in resolve(m).load().problem.notes[0]


def test_a_pulse_in_a_given_policy_is_not_stepped_over(tmp_path):
    path = tmp_path / "dose.toml"
    path.write_text(
        '[time]\nend = 365\n[states]\nx = { initial = 0, rate = "u" }\n'
        '[controls]\nu = { min = 0, max = 1 }\n[objective]\nminimize = "final(x)"'
    )
    run = epiopt.simulate(path, {"u": "exp(-((t - 200.3) / 0.02)^2)"})
    assert run.objective == approx(0.02 * math.sqrt(math.pi), rel=1e-8)
