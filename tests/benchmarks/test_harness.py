"""The benchmark's judge against closed forms, and its scoring."""

import sys
from pathlib import Path

import numpy as np
import pytest

from epiopt.models.bliman.closed_form import objective as bliman_optimum
from epiopt.models.gerlagh.closed_form import objective as gerlagh_optimum
from epiopt.models.kruse.closed_form import window_objective as kruse_optimum
from epiopt.models.miclo.closed_form import optimum

sys.path.append(str(Path(__file__).parents[2]))

from benchmarks.bench import Run  # noqa: E402
from benchmarks.judge import MICLO, MICLO_DAYS, PROBLEMS, judge  # noqa: E402
from benchmarks.page import replace_blocks  # noqa: E402
from benchmarks.tables import Race  # noqa: E402


def steps(edges, levels):
    return {"edges": edges, "positions": [0], "values": [[[level]] for level in levels]}


def theorem(parameters, pieces=20):
    """Miclo's policy, up to the end of the measures."""
    best, positions = optimum(*parameters), (np.arange(7) + 0.5) / 7
    edges = np.append(0, np.linspace(best.tau1, best.tau2, pieces + 1))
    values = best.control(edges[:-1, None] + np.diff(edges)[:, None] * positions)
    return {"edges": edges, "positions": positions, "values": values[..., None]}


@pytest.mark.parametrize(("name", "parameters"), [("miclo", MICLO), ("miclo-days", MICLO_DAYS)])
def test_the_theorems_policy_has_no_error(name, parameters):
    assert judge(name, theorem(parameters)).error < 1e-8


@pytest.mark.parametrize("end", [1, 30])
def test_doing_nothing_breaks_the_cap_by_the_free_peak_even_past_the_policys_end(end):
    peak = 0.7 + 0.3 * np.log(0.3 / 0.99)
    assert judge("miclo", steps([0, end], [1])).violation == pytest.approx(peak / 0.2 - 1, rel=1e-7)


def test_the_best_windows_have_no_error_and_a_longer_one_is_caught():
    assert judge("bliman", steps([0, 59.31545, 119.31545], [1, 0.231])).error < 1e-8
    assert judge("kruse", steps([0, 49.75289, 149.75289, 360], [0.16, 0.064, 0.16])).error < 1e-8
    assert judge("bliman", steps([0, 59, 125], [1, 0.231])).violation == pytest.approx(0.1)


def test_best_costs_are_the_analytic_ones():
    for name, best in (("bliman", bliman_optimum), ("kruse", kruse_optimum), ("gerlagh", gerlagh_optimum)):
        assert PROBLEMS[name][1] == pytest.approx(best(), rel=1e-9)


def test_only_accurate_answers_win_a_race():
    ours = Run("epiopt", "miclo", {}, seconds=1, error=1e-6, status="optimal")
    quick = Run("casadi", "miclo", {}, seconds=2, error=1e-3)
    right = Run("yapss", "miclo", {}, seconds=4, error=1e-6)
    doubtful = Run("epiopt", "miclo", {}, seconds=1, error=1e-6, status="inaccurate")
    assert str(Race.of(ours, [quick, right])) == "4.0×"
    assert str(Race.of(ours, [quick])) == "> 2.0×"
    assert Race.of(doubtful, [right]).lead is None


def test_one_block_is_rewritten_and_the_others_stay():
    page = "<!-- a -->old<!-- /a --> text <!-- b -->kept<!-- /b -->"
    assert replace_blocks(page, {"a": "new"}) == page.replace("old", "\n\nnew\n\n")
    with pytest.raises(ValueError, match="'c'"):
        replace_blocks(page, {"c": "new"})
