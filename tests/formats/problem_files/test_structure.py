"""Sums along one group, groups matched by name, and stages: against NumPy, and the Erlang distribution."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import epiopt

TABLE = """
[time]
end = 10

[groups]
region = ["north", "south"]
age = ["young", "adult", "old"]

[parameters]
h = { over = "age", value = [1, 2, 5] }
travel = { over = ["region", "region"], value = [[0.9, 0.1], [0.3, 0.7]] }

[states]
I = { over = ["region", "age"], initial = 1 }

[flows]
"I ->" = "u * I"

[controls]
u = { over = "region", min = 0, max = 1 }

[objective]
minimize = "integral(sum(u^2) + sum(h * (travel @ I)))"
"""
REGIONS, AGES = ("north", "south"), ("young", "adult", "old")
I, U, H = np.array([[1.0, 7, 3], [4, 2, 6]]), np.array([0.25, 0.5]), np.array([1, 2, 5])
POINT = {f"I[{r},{a}]": I[i, j] for i, r in enumerate(REGIONS) for j, a in enumerate(AGES)}
POINT |= {f"u[{r}]": U[i] for i, r in enumerate(REGIONS)}

CHAIN = """
[time]
end = 10

[parameters]
mean = 4
k = 3

[states]
E = { initial = 1, stages = "k" }
I = { initial = 0 }

[flows]
"E -> I" = "E / mean"

[controls]
u = { min = 0, max = 1 }

[objective]
minimize = "final(I) + integral(u^2)"
"""


@pytest.fixture(autouse=True)
def parents(folder):
    folder.write(TABLE, "table.toml")
    folder.write(CHAIN, "chain.toml")


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("sum(I, age)", I.sum(axis=1)),
        ("sum(I, region)", I.sum(axis=0)),
        ("sum(sum(I, age), region)", [I.sum()]),
        ("max(I, age)", I.max(axis=1)),
        ("min(I, region)", I.min(axis=0)),
        ("max(I, 3)", np.maximum(I, 3)),
        ("u * I", U[:, None] * I),
        ("I / h", I / H),
        ("u * h * I", np.outer(U, H) * I),
        ("sum(h * u * I, age) / sum(h)", U * (I @ H) / H.sum()),
        ("transpose(I) + u", I.T + U),
        ("I / sum(I, region)", I / I.sum(axis=0)),
    ],
)
def test_groups_are_matched_and_summed_by_name(folder, expression, expected):
    problem = folder.load(f"[definitions]\nx = '{expression}'", "table.toml").problem
    found = [folder.value(problem, x, **POINT) for name, x in problem.outputs.items() if name[0] == "x"]
    assert found == approx(np.ravel(expected))


def test_groups_with_the_same_members_are_told_apart_by_their_names(folder):
    text = """
        [groups]
        home = ["north", "south"]
        [parameters]
        M = { over = ["home", "region"], value = [[1, 2], [3, 4]] }
        [definitions]
        x = "sum(u * M, home)"
    """
    problem = folder.load(text, "table.toml").problem
    assert [folder.value(problem, problem.outputs[f"x[{r}]"], **POINT) for r in REGIONS] == approx(U * [4, 6])


def test_a_flow_into_fewer_groups_is_summed_over_the_others(folder):
    text = '[states]\nD = { over = "age", initial = 0 }\n[flows]\n"I -> D" = "h * I"'
    rates = folder.rates(folder.load(text, "table.toml").problem, **POINT)
    assert [rates[f"D[{age}]"] for age in AGES] == approx(H * I.sum(axis=0))
    assert rates["I[south,old]"] == approx(-(0.5 + 5) * 6)


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("sum(u, age)", "one of the groups"),
        ("sum(I, aeg)", "such as sum(..., age)"),
        ("sum(travel, region)", "could be either"),
        ("sum(I, 2)", "one of the groups"),
    ],
)
def test_a_group_that_does_not_fit_is_refused_at_its_place(folder, expression, words):
    message = folder.error(f"[definitions]\nx = '{expression}'", "table.toml")
    assert words in message and "problem.toml, line 3" in message


@pytest.mark.parametrize("count", [1, 2, 7])
def test_a_stay_in_stages_has_the_erlang_distribution(folder, count):
    run = epiopt.simulate(folder.path / "chain.toml", {"u": 0}, parameters={"k": count})
    left = stats.erlang(count, scale=4 / count).cdf(run.trajectory["t"])
    assert run.trajectory["I"] == approx(left, abs=1e-9)
    assert run.trajectory["E"] == approx(1 - left, abs=1e-9)


def test_several_outflows_share_one_stay_and_an_inflow_enters_its_first_stage(folder):
    text = '[states]\nE = { initial = 0 }\nD = { initial = 0 }\n[flows]\n"-> E" = 2\n"E -> D" = "E / 12"'
    found = epiopt.simulate(folder.edit(text, "chain.toml"), {"u": 0}).trajectory
    stay = stats.erlang(3, scale=1)  # the mean is 1 / (1/4 + 1/12)
    assert found["E"][-1] == approx(2 * stay.expect(lambda time: min(time, 10)), rel=1e-7)
    assert found["I"][-1] == approx(3 * found["D"][-1])
    assert found["E"][-1] + found["I"][-1] + found["D"][-1] == approx(20)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[flows]\n"E -> I" = "E^2"', "in proportion"),
        ('[flows]\n"E -> I" = "min(E, 5)"', "in proportion"),
        ('[flows]\n"E ->" = 0.1', "in proportion"),
        ("[states]\nE = { stages = 2.5 }", "whole number from 1 to 100"),
        ("[states]\nE = { stages = 1e9 }", "whole number from 1 to 100"),
        ('[states]\nE = { rate = "-E" }', "[flows] alone"),
    ],
)
def test_stages_that_mean_nothing_are_refused(folder, text, words):
    message = folder.error(text, "chain.toml")
    assert words in message and "problem.toml, line 3" in message


def test_a_product_that_many_rates_use_is_read_once(folder):
    def operations(count):
        labels, ones = [f"g{k}" for k in range(count)], (1 + np.arange(count**2).reshape(count, -1)).tolist()
        text = f"""
            [groups]
            region = {labels}
            age = {labels[::-1]}
            [parameters]
            h = {{ over = "age", value = 1 }}
            travel = {{ over = ["region", "region"], value = {ones} }}
            C = {{ over = ["age", "age"], value = {ones} }}
            [flows]
            "-> I" = "travel @ I @ C"
        """
        problem = folder.load(text, "table.toml").problem
        rates = problem.function(
            "rates", ("states", "controls", "parameters"), [s.rate for s in problem.states]
        )
        return rates.n_instructions()

    # Two products of n by n matrices take 4 n^3 operations. Written out, they would take n^4.
    assert operations(12) < 5 * 12**3
