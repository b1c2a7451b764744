"""A rule for a policy is read as a problem file's expressions are."""

import numpy as np
import pytest
from pytest import approx

import epiopt
from epiopt.formats.expressions.evaluator import FUNCTIONS

PROBLEM = """
time = { end = 2 }
groups = { age = ["young", "old"], many = [1, 2, 3, 4, 5, 6, 7, 8, 9] }
parameters.C = { over = ["age", "age"], value = [[3, 1], [2, 5]] }
parameters.big = { over = ["many", "many"], value = 0.5 }
states.S = { initial = 0.9, rate = "-0.1 * S" }
states.I = { over = "age", initial = [0.01, 0.02], rate = "0.3 * I" }
states.spent = { initial = 0, rate = "sum(u) + v" }
controls = { u = { over = "age" }, v = {} }
objective.minimize = "final(spent)"
"""
# Each function that needs no later time, with a value for each group.
FORMULAS = [
    "exp(S) + log(I) + sqrt(I) + sin(t) + cos(t) + tanh(I)",
    "abs(0.8 - S) + min(I, 0.015, S) + max(I, 0.025)",
    "I / sum(I) + max(I) - min(I)",
    "final_size(S, I, 2)",
    "transpose(C) @ I + (diag(I) @ C) @ I",
    "I * (C @ I) / spectral_radius(C) + spectral_radius(big)",
    'where(t < 0.7, I, I["old"]) + (C @ I)["young"] + C["old", "young"]',
    "rate(I) + initial(S) + initial(I * exp(t))",
]
LOOKING_AHEAD = {"integral": "integral(S)", "peak": "peak(S)", "final": "final(S)", "at": "at(S, 1)"}


def simulate(tmp_path, policy, extra=""):
    (tmp_path / "problem.toml").write_text(PROBLEM + extra)
    return epiopt.simulate(tmp_path / "problem.toml", policy)


def test_every_function_is_tried():
    assert [
        name for name in FUNCTIONS if f"{name}(" not in " ".join([*FORMULAS, *LOOKING_AHEAD.values()])
    ] == []


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_rule_has_the_value_that_the_same_definition_has(tmp_path, formula):
    columns = simulate(tmp_path, {"u": formula}, f"definitions.same = '''{formula}'''").trajectory
    assert not np.allclose(columns["u[young]"], columns["u[old]"])
    for group in ("young", "old"):
        assert columns[f"u[{group}]"] == approx(columns[f"same[{group}]"], rel=1e-12)


def test_a_product_with_a_matrix_against_numpy(tmp_path):
    columns = simulate(tmp_path, {"u": "C @ I * (t >= 1)"}).trajectory
    last = np.array([[3, 1], [2, 5]]) @ (np.array([0.01, 0.02]) * np.exp(0.6))
    assert [columns["u[young]"][0], columns["u[young]"][-1], columns["u[old]"][-1]] == approx([0, *last])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        *((rule, f"cannot use {name}") for name, rule in LOOKING_AHEAD.items()),
        ("I", "wrong shape: this is a vector over young, old"),
        ("rate(spent)", "depends on a control"),
        ("rate(2 * S)", "name of a state"),
        ('I["olde"]', "Did you mean 'old'"),
        ("ln(S)", "Write log"),
    ],
)
def test_what_a_rule_cannot_mean_is_explained(tmp_path, rule, message):
    with pytest.raises(epiopt.InputError, match=message):
        simulate(tmp_path, {"v": rule})
