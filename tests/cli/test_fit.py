"""From data to a plan, on the command line."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from studies.fit.outbreaks import RANGES, TRUTH, course, negbin, series, written
from typer.testing import CliRunner

import epiopt
from epiopt.cli import app

PLANNING = """
[controls]
u = { min = 0, max = 0.8, step = 10 }
[objective]
minimize = "integral(u^2 + I / N)"
"""


def invoke(line):
    return CliRunner().invoke(app, line, catch_exceptions=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    ill = negbin(course(**TRUTH)[0], 30).rvs(random_state=1)
    observed, ranges = series("ill", "I", "negbin", ', size = "k"'), RANGES + "\nk = { min = 1, max = 1e4 }"
    problem = written(
        folder, {"ill": ill}, observed, ranges, more=PLANNING, infection="(1 - u) * beta * S * I / N"
    )
    done = invoke(
        ["fit", str(problem), "--draws", "20", "--until", "30", "--json", "--out", str(folder / "fit")]
    )
    assert done.exit_code == 0
    assert json.loads(done.stdout) == json.loads((folder / "fit" / "result.json").read_text())
    return folder


@pytest.fixture(autouse=True)
def in_the_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_the_folder_holds_the_fit_its_curves_and_its_draws():
    fit, draws = epiopt.Fit.load("fit"), rows("fit/draws.csv")
    assert (fit.status, list(draws[0]), len(draws)) == ("fitted", ["beta", "gamma", "I0", "k"], 20)
    first = next(row for row in rows("fit/fitted.csv") if row["observed"])
    assert float(first["model"]) == pytest.approx(course(*map(fit.values.get, TRUTH))[0][0], rel=1e-5)
    assert Path("fit/report.html").read_text().count("<img") == 2


def test_the_estimates_reach_a_simulation_unless_they_are_set():
    found = epiopt.Fit.load("fit").values
    run = json.loads(invoke("simulate problem.toml --fit fit --set gamma=0.3 --json").stdout)
    assert run["parameters"] == pytest.approx(run["parameters"] | found | {"gamma": 0.3})


def test_the_draws_make_a_robust_plan():
    done = invoke("solve problem.toml --fit fit --ensemble fit/draws.csv --from 2021-03-11 --json")
    plan = json.loads(done.stdout)
    assert (done.exit_code, plan["past"]["until"], plan["transcription"]) == (0, 10, "condensed")
    assert np.ptp([member["objective"] for member in plan["ensemble"]["members"]]) > 0


def test_a_sweep_takes_the_estimates_that_it_does_not_vary():
    assert invoke("sweep problem.toml --fit fit --over beta=0.5,0.7 --out swept").exit_code == 0
    alone = epiopt.solve("problem.toml", {"beta": 0.7}, fit="fit")
    assert float(rows("swept/results.csv")[1]["objective"]) == pytest.approx(alone.objective, rel=1e-6)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit problem.toml --draws 10", "needs --out"),
        ("fit problem.toml --until 2", "holds out 38"),
        ("fit problem.toml --until 0", "There is no row to fit"),
        ("fit miclo", "nothing to observe"),
        ("solve miclo --fit nowhere", "nowhere"),
        ("solve examples/regions --fit fit --past u=0", "needs --from"),
        ("solve problem.toml --from 5 --past fit", "fit"),
    ],
)
def test_bad_input_gets_one_message(line, words):
    done = invoke(line)
    assert (done.exit_code, done.stdout) == (2, "")
    assert words in done.stderr
