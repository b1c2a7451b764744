"""The policy in words, on solutions made by hand."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from epiopt import Solution
from epiopt.problem.text import number
from epiopt.report.narrative import policy_rows
from epiopt.report.words import date_at


def stepped(edges, levels, kinds=None, names=("u",), **fields):
    times = np.array([[start + 1e-11, (start + end) / 2, end] for start, end in pairwise(edges)]).ravel()
    arcs = [
        {"kind": kind, "start": start, "end": end}
        for kind, (start, end) in zip(
            kinds or ["interior"], pairwise(edges if kinds else [0, edges[-1]]), strict=True
        )
    ]
    trajectory = {"t": times} | dict.fromkeys(names, np.repeat(levels, 3).astype(float))
    return Solution(
        "optimal",
        "",
        1.0,
        arcs=dict.fromkeys(names, arcs),
        controls=list(names),
        trajectory=trajectory,
        **fields,
    )


def test_switch_times_have_the_digits_that_the_solve_warrants():
    time = {"start": 0, "unit": "days", "date": "2020-02-20"}
    solution = stepped([0, 11.55822654, 30], [0, 0.8], ["min", "max"], time=time)
    assert policy_rows(solution) == [
        ("u", "until about day 11.6 (2 Mar 2020)", "u = 0, its minimum"),
        ("", "then to the end", "u = 0.8, its maximum"),
    ]
    for tol, text in ((1e-6, "11.5582"), (1e-9, "11.558227")):
        exact = replace(solution, exact_switches=True, settings={"tol": tol})
        assert policy_rows(exact)[0][1] == f"until day {text} (2 Mar 2020)"


def test_close_switches_are_told_apart():
    rows = policy_rows(stepped([0, 100.01, 100.04, 200], [0, 1, 0], ["min", "max", "min"]))
    assert [row[1] for row in rows[:2]] == ["until t = 100.01", "then until t = 100.04"]


def test_weekly_steps_take_one_row():
    levels = np.round(0.3 + 0.2 * np.sin(np.arange(50)), 2)
    ((_, _, what),) = policy_rows(stepped(7.0 * np.arange(51), levels))
    assert [float(text) for text in what.removeprefix("in 50 steps: ").split(", ")] == list(levels)


def test_many_controls_that_act_alike_share_a_row():
    names = [f"u[{index}]" for index in range(16)]
    rows = policy_rows(stepped([0, 5, 9], [0.8, 0], ["max", "min"], names))
    assert rows == [("u[0], u[1], u[2] and 13 more", "0.8 until 5; then 0")]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (lambda t: 1 + t, "rising from 1 to 2"),
        (lambda t: 1 - 4 * t * (1 - t) / 2, "falling from 1 to 0.5, then rising to 1"),
        (lambda t: 2 + np.cos(4 * np.pi * t), "varying between 1 and 3"),
    ],
)
def test_shapes(values, words):
    times = np.linspace(0, 1, 101)
    solution = Solution("optimal", "", 1.0, controls=["u"], trajectory={"t": times, "u": values(times)})
    assert policy_rows(solution) == [("u", "throughout", words)]


@pytest.mark.parametrize(
    ("unit", "when", "date"),
    [
        ("", 11.9, "2 Jan 2024"),
        ("day", 16.9999999, "8 Jan 2024"),
        ("weeks", 12, "15 Jan 2024"),
        ("generation", 12, None),
        ("day", 1e12, None),
    ],
)
def test_dates(unit, when, date):
    assert date_at(when, {"start": 10, "unit": unit, "date": "2024-01-01"}) == date


def test_numbers():
    shown = [number(value) for value in (-0.0, 1.5e-7, 67_000_000.0, 2e12, None, float("nan"))]
    assert shown == ["0", "1.5e-7", "67000000", "2e12", "–", "–"]
