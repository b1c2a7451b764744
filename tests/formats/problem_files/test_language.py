"""What each part of a file means, against numbers worked out by hand."""

import math

import numpy as np
import pytest
from pytest import approx

from epiopt.reading.sources.source import resolve


def output(folder, expression, parent="sir.toml", t=0.0, **point):
    problem = folder.load(f"[definitions]\nx = '{expression}'", parent).problem
    found = [
        folder.value(problem, value, t, **point) for name, value in problem.outputs.items() if name[0] == "x"
    ]
    return found if len(found) > 1 else found[0]


def test_flows_leave_one_state_and_enter_another(folder):
    problem = folder.load('[flows]\n"-> S" = 0.01\n"R→" = "R / 10"\n[states]\nI = { rate = "t" }').problem
    rates = folder.rates(problem, t=2, S=0.8, I=0.1, R=0.3, u=0.25)
    assert rates == approx({"S": 0.01 - 0.03, "I": 0.03 - 0.025 + 2, "R": 0.025 - 0.03})
    assert {each.name for each in problem.path} == {"S.min", "I.min", "R.min"}


def test_flows_between_groups_and_totals(folder):
    text = """
        [states]
        D = { initial = 0 }
        [flows]
        "S -> I" = false
        "I ->" = false
        "I -> D" = "h * I"
        "S[young] -> S[old]" = 'S["young"] / 20'
    """
    problem = folder.load(text, "ages.toml").problem
    expected = {"S[young]": -0.025, "S[old]": 0.025, "I[young]": -0.05, "I[old]": -0.2, "D": 0.25}
    assert folder.rates(problem) == approx(expected)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("C @ I", [5, 12]),
        ("transpose(C) @ I", [7, 11]),
        ("I @ C", [7, 11]),
        ("C @ C @ I", [27, 70]),
        ('h * C["old"] + 0 * I', [0.2, 2]),
        ("diag(h) @ C @ I", [0.5, 4.8]),
        ("h @ I", 0.9),
        ('sum(C) * I["old"]', 22),
        ('C["young", "old"] * I[young]', 1),
        ("max(h * I)", 0.8),
        ("spectral_radius(C)", 4 + math.sqrt(3)),
    ],
)
def test_arrays(folder, expression, expected):
    assert output(folder, expression, "ages.toml", **{"I[young]": 1, "I[old]": 2}) == approx(expected)


def test_states_over_two_groups(folder):
    text = """
        [groups]
        dose = [0, 1, 2]
        [parameters]
        k = { over = "dose", value = [1, 2, 3] }
        [states]
        V = { over = ["age", "dose"], initial = 0, rate = "(V + h) * k" }
    """
    assert folder.rates(folder.load(text, "ages.toml").problem)["V[old,2]"] == approx(0.9 * 3)


def test_the_spectral_radius_has_the_right_derivative(folder):
    import casadi as ca

    problem = folder.load('[definitions]\nx = "spectral_radius(q * diag(h) @ C)"', "ages.toml").problem
    symbol = next(each.symbol for each in problem.parameters if each.name == "h[old]")

    def radius(old):
        return max(abs(np.linalg.eigvals(0.1 * np.diag([0.1, old]) @ [[3, 1], [2, 5]])))

    assert folder.value(problem, problem.outputs["x"]) == approx(radius(0.4))
    slope = (radius(0.4 + 1e-6) - radius(0.4 - 1e-6)) / 2e-6
    assert folder.value(problem, ca.gradient(problem.outputs["x"], symbol)) == approx(slope)


@pytest.mark.parametrize(
    "condition",
    ["10 <= t < 20", "20 > t >= 5 * R0", "0 <= t - 10 < 10", "1 < t / 10 < 2", "0 < 20 - t <= 10"],
)
def test_where(folder, condition):
    found = [output(folder, f"where({condition}, I, 2)", t=t) for t in (9.9, 10.1, 19.9, 20.1)]
    assert found == [2, 0.5, 0.5, 2]


def test_a_branch_that_is_not_taken_may_be_undefined(folder):
    problem = folder.load('[states]\nx = { initial = 0, rate = "where(t < 1, 0, 1 / t + log(R))" }').problem
    assert folder.rates(problem, t=4, R=1)["x"] == 0.25
    assert folder.rates(problem, t=0, R=0)["x"] == 0


def test_an_output_may_be_undefined_at_the_start(folder):
    assert output(folder, "I / R", I=1, R=4) == 0.25


def test_derived_parameters_follow_and_can_be_set(folder):
    source = resolve(folder.path / "sir.toml")
    follower, own = source.load({"R0": 3}), source.load({"R0": 3, "beta": 0.1})
    assert follower.parameters == {"R0": 3, "gamma": 0.25, "beta": 0.75}
    assert {each.name for each in follower.problem.parameters} == {"R0", "gamma"}
    assert folder.rates(follower.problem, u=0)["S"] == -0.75 / 4
    assert folder.rates(own.problem, u=0)["S"] == -0.1 / 4
    assert source.load({"gamma": "1/10"}).parameters["beta"] == 0.2


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"h[old]": 0.7}, [0.1, 0.7]),
        ({"h['old']": 0.7, "h": 0.3}, [0.3, 0.7]),
        ({"h": np.array([1, 2])}, [1, 2]),
        ({"h": {"old": 1, "young": 2}}, [2, 1]),
    ],
)
def test_tables_can_be_set(folder, given, expected):
    parameters = resolve(folder.path / "ages.toml").load(given).parameters
    assert [parameters["h[young]"], parameters["h[old]"]] == expected


def test_initial_values_bounds_and_the_end_stay_symbolic(folder):
    import casadi as ca

    text = """
        [time]
        end = "50 * R0"
        [states]
        S = { initial = "1 - initial(I)" }
        I = { initial = "R0 / 100" }
        [controls]
        u = { max = "1 - 1 / R0" }
    """
    problem = folder.load(text).problem
    R0 = next(each.symbol for each in problem.parameters if each.name == "R0")
    parts = problem.end, problem.states[0].initial, problem.controls[0].upper
    assert [folder.value(problem, ca.gradient(part, R0)) for part in parts] == approx([50, -0.01, 0.25])


@pytest.mark.parametrize(
    "name", ["name", "active", "index", "component", "clone", "lambda", "rate", "pi", "_x", "β"]
)
def test_awkward_names(folder, name):
    as_parameter = folder.load(
        f'[parameters]\n{name} = 3\n[constraints]\n{name} = "I <= {name}"', **{name: 4}
    )
    assert as_parameter.parameters[name] == 4
    assert name in [each.name for each in as_parameter.problem.parameters]
    limit = next(each.limit for each in as_parameter.problem.path if each.name == name)
    assert folder.value(as_parameter.problem, limit) == 4
    as_state = folder.load(f'[states]\n{name} = {{ initial = 1, rate = "-{name}" }}').problem
    assert folder.rates(as_state)[name] == -0.5


def test_constraints_keep_their_names(folder):
    text = """
        [constraints]
        "school days" = "0.1 <= u <= 0.5"
        total = "integral(u) <= 3"
    """
    problem = folder.load(text, "ages.toml").problem
    names = [each.name for each in problem.path if each.origin == "named"]
    assert sorted(names) == ["school days[old]"] * 2 + ["school days[young]"] * 2
    assert [each.name for each in problem.summary] == ["total[young]", "total[old]"]


@pytest.mark.parametrize("during", ["[10, 20]", '["5 * R0", "10 * R0"]', '[2020-03-11, "2020-03-21"]'])
def test_during(folder, during):
    text = f'[time]\ndate = 2020-03-01\n[constraints]\nx = {{ rule = "u <= 0.1", during = {during} }}'
    problem = folder.load(text).problem
    (rule,) = (each for each in problem.path if each.name == "x")
    assert [folder.value(problem, rule.active, t) for t in (9.9, 10.1, 19.9, 20.1)] == [0, 1, 1, 0]


@pytest.mark.parametrize(("how", "expected"), [("linear", [15, 25]), ("step", [10, 30])])
def test_time_series_by_date(folder, how, expected):
    folder.write("Date;Beds\n16.03.2020;30,0\n02.03.2020;10,0\n30.03.2020;20,0\n", "beds.csv")
    text = f"""
        [time]
        start = 1
        end = 5
        unit = "weeks"
        date = "2 March 2020"
        [parameters]
        beds = {{ over = "time", file = "beds.csv", time = "date", column = "beds", interpolate = "{how}" }}
        [definitions]
        x = "beds"
    """
    loaded = folder.load(text)
    assert [folder.value(loaded.problem, loaded.problem.outputs["x"], t) for t in (1.5, 4)] == approx(
        expected
    )
    assert folder.path / "beds.csv" in loaded.files


def test_a_clone_stands_alone(folder):
    model = resolve(folder.path / "sir.toml").build({}).clone()
    model.R0.set_value(4)
    assert folder.rates(resolve(model).load({}).problem, u=0)["S"] == -0.25
