"""Impossible problems are explained, and barely possible ones are solved."""

import math

import pytest
from pytest import approx

SIR = """
time.end = 200
states.S = { initial = 0.9, rate = "-0.3 * (1 - u) * S * I" }
states.I = { initial = 0.1, rate = "0.3 * (1 - u) * S * I - 0.1 * I" }
controls.u = { min = 0, max = 0.5 }
objective.minimize = "integral(u)"
"""
LOWEST_PEAK = 1 - (1 + math.log(1.5 * 0.9)) / 1.5  # under u = 0.5 throughout
PUSH = """
time.end = 1
states.x = { initial = 0, rate = "u" }
controls.u = { min = 0, max = 1 }
objective.minimize = "integral(u^2)"
"""


def relaxations(solution):
    assert (solution.status, solution.objective) == ("infeasible", None), solution.message
    return {entry["constraint"]: entry["relaxation"] for entry in solution.diagnosis}


def test_miclo_with_weak_measures(solve_text):
    solution = solve_text('extends = "miclo"\ncontrols.b = { min = 0.8 }')
    assert relaxations(solution) == {"icu": approx(0.060958, abs=1e-6)}
    assert "icu" in solution.message
    assert 5 < solution.diagnosis[0]["time"] < 15


def test_a_cap_just_below_the_lowest_peak(solve_text):
    solution = solve_text(SIR + f'constraints.cap = "I <= {LOWEST_PEAK - 1e-4}"')
    assert relaxations(solution) == {"cap": approx(1e-4, abs=1e-6)}


@pytest.mark.slow
def test_a_cap_just_above_the_lowest_peak(solve_text):
    solution = solve_text(SIR + f'constraints.cap = "I <= {LOWEST_PEAK + 1e-4}"')
    assert solution.status == "optimal", solution.message
    assert solution.constraints["cap"]["binding"]


def test_a_cap_that_is_broken_at_the_start(solve_text):
    solution = solve_text(SIR.replace("max = 0.5", "max = 0.9") + 'constraints.cap = "I <= 0.06"')
    assert relaxations(solution) == {"cap": approx(0.04, abs=1e-6)}
    assert solution.diagnosis[0]["time"] == approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("constraints", "expected"),
    [
        ('target = "final(x) == 2"', {"target": 1}),
        (
            'target = "final(x) >= 0.8"\nbudget = "integral(u) <= 0.5"\nidle = "x <= 5"',
            {"target": 0.3, "budget": 0.3},
        ),
    ],
    ids=["out of reach", "two in conflict"],
)
def test_summary_constraints(constraints, expected, solve_text):
    assert relaxations(solve_text(f"{PUSH}[constraints]\n{constraints}")) == approx(expected, abs=1e-5)


def test_an_unbounded_problem_has_no_objective(solve_text):
    solution = solve_text(PUSH.replace("min = 0, max = 1", "min = 0").replace("integral(u^2)", "-final(x)"))
    assert (solution.status, solution.objective) == ("failed", None)
    assert "unbounded" in solution.message
