"""Files in format 1 keep their meaning."""

import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import trapezoid

import epiopt
from epiopt.reading.sources.source import resolve

FROZEN = Path(__file__).parent / "format1"


def test_a_whole_problem():
    solution = epiopt.solve(FROZEN / "whole.toml")
    assert solution.status == "optimal"
    assert solution.objective == approx(0.5949025, abs=1e-7)


@pytest.mark.slow
def test_an_edit():
    solution = epiopt.solve(FROZEN / "edit.toml")
    assert (solution.status, solution.closed_form) == ("optimal", None)
    t, b, x2 = (solution.trajectory[name] for name in ("t", "b", "x2"))
    assert b.min() >= 0.2 - 1e-6
    assert b[(t >= 10) & (t <= 12)].min() >= 0.8 - 1e-6
    assert np.all(abs(np.diff(b)) <= 0.3 * np.diff(t) + 1e-6)
    assert x2.max() <= 0.1 + 1e-6
    assert solution.objective == approx(trapezoid(1 - b, t) + 5 * x2.max(), rel=1e-3)


def test_every_key(folder):
    problem = resolve(FROZEN / "every-key.toml").load({}).problem
    outputs = {name: folder.value(problem, value, t=7, T=56) for name, value in problem.outputs.items()}
    season = 2 * math.exp(-0.07) + math.log(2) * math.sin(0.14 * math.pi) + math.cos(7) * math.tanh(1) + 1
    expected = {"load": 0.5 * (0.75 * 0.01 + 0.25 * 0.2), "season": season, "mixed": 10.5, "room": 0.0225}
    assert outputs == approx(expected)
    infections = 0.4 / (4 + math.sqrt(3)) * 0.125 * 3.5
    assert folder.rates(problem, t=8, T=56)["S[old]"] == approx(0.0005 - infections)
    assert (problem.sense, problem.unit, problem.date) == ("maximize", "day", "2021-01-04")
    named = {each.name.partition("[")[0] for each in problem.path + problem.summary if each.origin == "named"}
    assert named == {"hospital", "gentle", "school", "midway", "spent"}
