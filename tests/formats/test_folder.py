"""Writing a result loses nothing and mixes nothing."""

import os
import signal
from dataclasses import replace
from pathlib import Path

import pytest

import epiopt
from epiopt.formats import folder
from epiopt.report.bundle import LAYOUT

FROZEN = Path(__file__).parents[1] / "evidence" / "format1"
OLD = {"result.json": '{"format": 1}', "trajectory.csv": "old", "optimum-2/trajectory.csv": "old"}
NEW = {"result.json": '{"format": 1, "new": 1}', "plot.png": "new"}


def contents(directory):
    files = (path for path in directory.rglob("*") if path.is_file())
    return {path.relative_to(directory).as_posix(): path.read_bytes().decode("latin1") for path in files}


def test_a_new_run_replaces_all_of_the_old_and_nothing_else(tmp_path):
    folder.publish(tmp_path, LAYOUT, OLD | {"optimum-3/result.json": "old"})
    mine = {"notes.txt": "mine", "optimum-2/notes.txt": "mine", "other/trajectory.csv": "mine"}
    for name, text in mine.items():
        folder.write_file(tmp_path / name, text)
    folder.publish(tmp_path, LAYOUT, NEW)
    assert contents(tmp_path) == NEW | mine
    assert not (tmp_path / "optimum-3").exists()


@pytest.mark.parametrize("name", ["report.html", "trajectory.csv", "result.json"])
def test_a_users_file_of_the_same_name_is_not_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(epiopt.InputError, match=f"{name} is not part of an earlier epiopt result"):
        epiopt.load(FROZEN).save(tmp_path)
    assert contents(tmp_path) == {name: "mine"}


def test_checking_creates_nothing_and_refuses_what_cannot_be_a_folder(tmp_path):
    folder.check_folder(tmp_path / "a" / "b", LAYOUT)
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "file").write_text("")
    for path in (tmp_path / "file", tmp_path / "file" / "below", tmp_path / ("long" * 100)):
        with pytest.raises(epiopt.InputError, match="Cannot write"):
            folder.check_folder(path, LAYOUT)


def at_move(monkeypatch, count, action):
    moves, move = [], os.replace

    def counted(source, target):
        moves.append(source)
        if len(moves) == count:
            action()
        move(source, target)

    monkeypatch.setattr(os, "replace", counted)


@pytest.mark.parametrize("count", range(1, 6))
def test_a_failure_at_any_step_leaves_the_old_run(tmp_path, monkeypatch, count):
    def fail():
        raise OSError(28, "No space left on device")

    folder.publish(tmp_path, LAYOUT, OLD)
    at_move(monkeypatch, count, fail)
    with pytest.raises(epiopt.InputError, match="No space left"):
        folder.publish(tmp_path, LAYOUT, NEW)
    assert contents(tmp_path) == OLD


def test_ctrl_c_waits_until_the_run_is_whole(tmp_path, monkeypatch):
    folder.publish(tmp_path, LAYOUT, OLD)
    at_move(monkeypatch, 2, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        folder.publish(tmp_path, LAYOUT, NEW)
    assert contents(tmp_path) == NEW


def test_what_a_killed_writer_left_is_cleared(tmp_path):
    folder.write_file(tmp_path / f"{folder.STAGING}x" / "old" / "result.json", "old")
    folder.write_file(tmp_path / "trajectory.csv", "old")
    folder.publish(tmp_path, LAYOUT, NEW)
    assert contents(tmp_path) == NEW


def test_a_failed_solve_does_not_destroy_an_optimum(tmp_path):
    epiopt.load(FROZEN).save(tmp_path)
    before = contents(tmp_path)
    for _ in range(2):
        epiopt.Solution("failed", "Out of time.").save(tmp_path)
    assert contents(tmp_path / "previous") == before
    assert sorted(os.listdir(tmp_path)) == ["details.json", "previous", "report.html", "result.json"]


def test_a_simulation_does_not_replace_a_solve(tmp_path):
    solution = epiopt.load(FROZEN)
    solution.save(tmp_path)
    with pytest.raises(epiopt.InputError, match="holds a solve"):
        replace(solution, status="simulated", method="simulation").save(tmp_path)
