"""What 0.1.0 saved opens whole, and resumes. The archive is never regenerated."""

import csv
import json
import zipfile
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import epiopt
from epiopt.models.miclo.closed_form import objective as miclo
from epiopt.problem.settings import Settings
from epiopt.reading.sources.source import resolve
from epiopt.studies.sweep.records import Job
from epiopt.studies.sweep.run import sweep
from epiopt.studies.sweep.seeds import unpacked
from epiopt.studies.sweep.shipping import Files


@pytest.fixture
def saved(tmp_path, monkeypatch):
    with zipfile.ZipFile(Path(__file__).with_name("saved-by-0.1.0.zip")) as archive:
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("kind", ["ensemble", "simulation", "infeasible"])
def test_a_result_opens_whole_and_saves_the_same(saved, kind):
    solution = epiopt.load(kind)
    released = json.loads((saved / kind / "result.json").read_text())
    assert {key: solution.to_dict()[key] for key in released} == released
    solution.save("again")
    for table in (saved / kind).glob("*.csv"):
        assert (saved / "again" / table.name).read_bytes() == table.read_bytes()
    assert epiopt.load("again").context().equations == solution.context().equations != {}


def test_the_groups_and_bounds_of_an_old_result_are_drawn_as_a_new_ones(saved):
    def legends(solution):
        panels = solution.plot().axes
        return {
            axes.get_title("left"): [text.get_text() for text in axes.get_legend().get_texts()]
            for axes in panels
        }

    old = legends(epiopt.load("simulation"))
    assert old["I"] == ["young", "65+", "doing nothing", "beds"]
    assert "bounds" in old["u (control)"]
    assert old == legends(epiopt.simulate("groups.toml", {"u": "0.9 - 4 * I"}))


def test_a_half_finished_sweep_resumes_from_its_own_seeds(saved):
    def table():
        with (saved / "sweep/results.csv").open(newline="") as file:
            return list(csv.DictReader(file))

    for path in (saved / "sweep/seeds").iterdir():
        seed = unpacked(path.read_bytes()).seed
        for record in (seed.scales, seed.iterate, seed.iterate.mesh, seed.iterate.solved):
            assert {item.name for item in fields(record)} - {"pruned"} <= set(vars(record))  # which defaults
    before = table()
    done = sweep(Job("capped.toml", {}, Settings()), ["gamma=0.1:0.3:21"], saved / "sweep")
    assert (done.resumed, done.counts) == (3, {"optimal": 21})
    assert all(row in table() for row in before)
    exact = [miclo(alpha=0.3, beta=1, gamma=cap, epsilon=0.01, a=1) for cap in np.linspace(0.1, 0.3, 21)]
    assert [row["objective"] for row in done.rows] == pytest.approx(exact, rel=1e-6)
    entries = [json.loads(line) for line in (saved / "sweep/journal.jsonl").read_text().splitlines()]
    from_old_seeds = [entry["answer"] for entry in entries if entry["task"]["seed"] in ("0-0", "1-0", "2-0")]
    assert from_old_seeds and all(answer["rows"] and not answer["searched"] for answer in from_old_seeds)


def test_a_sweep_of_any_bundled_problem_would_resume(saved):
    """If this fails after an edit that leaves the problem as it was, update models/editions.toml."""
    released = json.loads((saved / "bundled-digests.json").read_text())
    paths = {name: {str(file.resolve()) for file in resolve(name).load().files} for name in released}
    assert {name: Files(list(files)).digest for name, files in paths.items()} == released
