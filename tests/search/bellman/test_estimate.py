import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from typer.testing import CliRunner

import epiopt
from epiopt.cli import app
from epiopt.problem.interrupts import OutOfTime
from epiopt.search import starts
from epiopt.search.bellman import estimate
from epiopt.search.bellman.feedback import TO_COME
from epiopt.simulation.simulator import SimplePolicy
from epiopt.studies import global_search

LINE = """
[time]
end = {end}
[states]
x = {{ initial = 1, rate = "u" }}
[controls]
u = {{ min = -1, max = 1 }}
{rest}
"""
TWO_BASINS = "kruse/linear", {"delta": 0.3, "T": 360}  # mitigation costs 15.924, and suppression 11.704


def covers(record, exact, within):
    return abs(record["estimate"] - exact) <= record["error"] <= within * abs(exact)


@pytest.mark.parametrize(
    ("end", "rest", "exact"),
    [
        (2, '[objective]\nminimize = "integral(x^2 + u^2)"', math.tanh(2)),
        (2, '[objective]\nmaximize = "-integral(x^2 + u^2)"', -math.tanh(2)),
        (2, '[objective]\nminimize = "integral(u^2) + at(x, 0.5)"', 1 - 0.125),
        (2, '[objective]\nminimize = "integral(u^2) + at(x, 1)^2"', 0.5),
        (2, '[constraints]\nfloor = "x >= 0.5"\n[objective]\nminimize = "integral(x)"', 1.125),
        (2, '[constraints]\nfuel = "integral(u^2) <= 0.5"\n[objective]\nminimize = "1 + final(x)"', 1.0),
        (2, '[constraints]\nlow = "final(x) <= 0.2"\n[objective]\nminimize = "integral(u^2)"', 0.32),
        (2, '[constraints]\nslow = "abs(rate(u)) <= 0.5"\n[objective]\nmaximize = "final(x)"', 3.0),
        (2, '[objective]\nminimize = "peak(x)^2 - 2 * final(x)"', -1.0),
        (
            '"T"',
            '[choices]\nT = { min = 0.1, max = 3 }\n[constraints]\nlow = "final(x) <= 0.2"\n'
            '[objective]\nminimize = "T + 4 * integral(u^2)"',
            3.2,
        ),
    ],
)
def test_the_estimate_covers_an_optimum_that_is_known_by_hand(coarse, written, end, rest, exact):
    solution = epiopt.solve(written(LINE.format(end=end, rest=rest)), starts=1, global_search=True)
    assert covers(solution.global_search, exact, 0.2) and solution.global_search["agrees"]
    assert solution.objective == pytest.approx(exact, rel=1e-5)


def test_steps_are_kept(coarse, sir):
    """Against every plan of two decisions, each among 11 levels."""

    def cost(plan):
        state = [0.99, 0.01]
        for u in plan:

            def rates(_, x, u=u):
                return [-0.5 * (1 - u) * x[0] * x[1], (0.5 * (1 - u) * x[0] - 0.25) * x[1]]

            state = solve_ivp(rates, (0, 50), state, rtol=1e-7, atol=1e-12).y[:, -1]
        return 50 * sum(u * u for u in plan) + 20 * (1 - state.sum())

    best = min(map(cost, itertools.product(np.linspace(0, 0.5, 11), repeat=2)))
    record = epiopt.solve(sir("[controls]\nu = { step = 50 }"), starts=1, global_search=True).global_search
    assert record["grids"][-1]["stages"] == 2
    assert record["estimate"] == pytest.approx(best, rel=5e-3) and record["agrees"]


@pytest.mark.slow
def test_miclos_map_is_the_value_function_of_lemma_5(monkeypatch, tmp_path):
    monkeypatch.setitem(estimate.FINEST, 2, 120)
    epiopt.solve("miclo", starts=1, global_search=True).save(tmp_path / "out")
    solution = epiopt.load(tmp_path / "out")
    x1, x2, b, to_come = (solution.feedback[name] for name in ("x1", "x2", "b", TO_COME))
    R0, cap = 1 / 0.3, 0.2
    exact = np.where(R0 * x1 > 1, np.maximum((R0 * (x1 + x2 - cap) - np.log(R0 * x1) - 1) / cap, 0), 0)
    inside = (x2 > 0.005) & (x2 < 0.995 * cap)
    assert inside.sum() > 3000 and exact[inside].max() > 5
    assert np.abs(to_come - exact)[inside].max() < 0.03 * exact[inside].max()
    assert np.isnan(to_come[x2 > 1.001 * cap]).all()
    assert (b[inside & (x2 < 0.85 * cap)] > 0.95).mean() > 0.98  # no measures until the cap is near
    assert covers(solution.global_search, 2.363721, 0.1)
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "What to do from every state" in page and "proof" not in page and "--global" in page


@pytest.fixture
def wrong_basin(monkeypatch):
    """Every start of the solver's own does next to nothing."""
    feeble = (SimplePolicy(1e-3 * k) for k in range(1000))
    monkeypatch.setattr(starts, "_efforts", lambda *_: feeble)


@pytest.mark.parametrize(
    "method", ["collocation", "condensed", pytest.param("uniform", marks=pytest.mark.slow)]
)
def test_a_wrong_basin_is_replaced(coarse, wrong_basin, method):
    options = {"starts": 1, "method": method, "tol": 1e-3}
    assert epiopt.solve(*TWO_BASINS, **options).objective == pytest.approx(15.924, rel=1e-3)
    solution = epiopt.solve(*TWO_BASINS, **options, global_search=True)
    assert solution.objective == pytest.approx(11.704, rel=1e-3) and solution.global_search["agrees"]


def test_a_wrong_basin_that_stays_is_not_called_optimal(coarse, wrong_basin, monkeypatch):
    monkeypatch.setattr(starts.Starts, "proposed", lambda *_: [])
    solution = epiopt.solve(*TWO_BASINS, starts=1, global_search=True)
    assert (solution.status, solution.global_search["agrees"]) == ("inaccurate", False)
    assert "DISAGREES" in str(solution) and "only a local optimum" in solution.message


def test_an_estimate_alone_can_disagree(coarse, wrong_basin, monkeypatch):
    monkeypatch.setattr(
        global_search, "estimate", lambda *given: replace(estimate.estimate(*given), run=None)
    )
    solution = epiopt.solve(*TWO_BASINS, starts=1, global_search=True)
    assert (solution.status, solution.global_search["agrees"]) == ("optimal", False)
    assert "A better policy may exist: try --starts N" in str(solution)


def test_both_find_an_impossible_cap_impossible(coarse, sir):
    solution = epiopt.solve(
        sir('[controls]\nu = { max = 0.1 }\n[constraints]\ncap = "I <= 0.02"'), global_search=True
    )
    assert solution.status == "infeasible"
    assert (solution.global_search["estimate"], solution.global_search["agrees"]) == (None, True)


@pytest.mark.parametrize(("allowed", "grids"), [(2, 0), (3, 2)])
def test_when_time_runs_out_the_finished_grids_stand(coarse, sir, monkeypatch, allowed, grids):
    solve, calls = estimate._solve, itertools.count()

    def hurried(*arguments):
        if next(calls) >= allowed:
            raise OutOfTime
        return solve(*arguments)

    monkeypatch.setattr(estimate, "_solve", hurried)
    solution = epiopt.solve(sir(), starts=1, global_search=True)
    record = solution.global_search
    assert (solution.status, len(record["grids"]), record["agrees"]) == ("optimal", grids, grids > 0)
    assert ("time limit ran out" in str(solution)) == (not grids)


def test_the_command_refuses_what_is_too_large(tmp_path):
    (tmp_path / "draws.csv").write_text("beta\n0.9\n1.1\n")
    for arguments in (["examples/seir-icu"], ["miclo", "--ensemble", str(tmp_path / "draws.csv")]):
        result = CliRunner().invoke(app, ["solve", *arguments, "--global"])
        assert result.exit_code == 2 and "--starts" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "exact"),
    [
        ("magirou/scenario1", 0.24303149),
        ("kruse/linear --set delta=0.3 --set T=360", 11.7040325),
        ("miclo --set a=20", 63.011459),
        ("kruse/budget", 0.00592210),
    ],
)
def test_the_papers_on_the_full_grid(arguments, exact):
    result = CliRunner().invoke(app, ["solve", *arguments.split(), "--global", "--starts", "1", "--json"])
    found = json.loads(result.stdout)
    assert found["objective"] == pytest.approx(exact, rel=1e-6) and found["global"]["agrees"]
    assert covers(found["global"], exact, 0.03)
