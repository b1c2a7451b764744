"""A time limit holds in every phase, and keeps what there is. The clocks here are made up."""

import os
import signal
import time

import numpy as np
import pytest
from pytest import approx

import epiopt
from epiopt.problem import settings
from epiopt.problem.interrupts import check_interrupt
from epiopt.problem.isolation import CAN_ISOLATE, isolated
from epiopt.search.chooser import Adaptive
from epiopt.search.steps import Start
from epiopt.studies import pipeline

isolates = pytest.mark.skipif(not CAN_ISOLATE, reason="needs a copy of the process")


@pytest.fixture
def stop_at(monkeypatch):
    """Time runs out once the solve has said some words so many times."""

    def arrange(words, times=1, by=2.0):
        heard = []
        monkeypatch.setattr(settings.Watch, "seconds", property(lambda _: by * (len(heard) >= times)))
        return {"time_limit": 0.5, "progress": lambda said: heard.append(said) if words in said else None}

    return arrange


def test_while_reading(stop_at):
    solution = epiopt.solve("miclo", **stop_at("reading"))
    assert solution.status == "failed" and "being read" in solution.message and not solution.trace


@pytest.mark.parametrize("method", ["adaptive", "uniform"])
def test_the_best_policy_so_far_is_kept_with_its_true_objective(method, stop_at):
    solution = epiopt.solve("bliman", method=method, **stop_at("start 2", by=1.0))
    assert solution.status == "inaccurate" and "time limit" in solution.message
    assert solution.objective == approx(epiopt.simulate("bliman", solution).objective, rel=1e-8)


@pytest.mark.slow
def test_an_ensemble_keeps_the_best_policy_that_was_replayed_in_every_draw(stop_at):
    draws = {"gamma": [0.19, 0.2, 0.22]}
    solution = epiopt.solve("examples/weekly-steps", ensemble=draws, **stop_at("simulating", times=2))
    tried = [epiopt.simulate("examples/weekly-steps", solution, {"gamma": g}) for g in draws["gamma"]]
    assert solution.status == "inaccurate" and "time limit" in solution.message
    assert solution.objective == approx(np.mean([run.objective for run in tried]), rel=1e-8)
    assert solution.ensemble["draws_broken"] == sum(bool(run.violations) for run in tried) > 0


@isolates
def test_a_step_that_never_looks_at_the_clock_is_ended(stop_at, monkeypatch):
    def take(method, step, number, usual=Adaptive.take):
        return time.sleep(600) if isinstance(step, Start) and step.index else usual(method, step, number)

    monkeypatch.setattr(Adaptive, "take", take)
    monkeypatch.setattr(pipeline, "MANY_KNOTS", -1)
    solution = epiopt.solve("bliman", **stop_at("start 2"))
    assert solution.status == "inaccurate" and [step["step"] for step in solution.trace] == [
        "Restart",
        "Start",
    ]
    assert solution.solver["iterations"] == solution.trace[1]["iterations"]


@isolates
def test_a_copy_of_the_process_gives_the_same_result(monkeypatch):
    plain = epiopt.solve("kruse/budget")
    monkeypatch.setattr(pipeline, "MANY_KNOTS", -1)
    apart = epiopt.solve("kruse/budget", time_limit=600)
    assert (apart.objective, apart.trace, apart.sensitivities) == (
        plain.objective,
        plain.trace,
        plain.sensitivities,
    )


@isolates
def test_a_copy_passes_on_its_errors_and_its_death():
    with pytest.raises(ZeroDivisionError):
        isolated(lambda send: 1 / 0, print)
    with pytest.raises(MemoryError):
        isolated(lambda send: os.kill(os.getpid(), signal.SIGKILL), print)


def test_progress_does_not_fall_silent(monkeypatch):
    heard = []
    with (watch := settings.Watch(progress=heard.append)).in_force():
        watch.say("refining the mesh")
        check_interrupt()
        monkeypatch.setattr(settings, "QUIET", -1.0)
        check_interrupt()
    assert heard == ["refining the mesh", "still refining the mesh"]


def test_time_that_runs_out_inside_a_bare_except_is_not_blamed_on_the_model(tmp_path):
    (tmp_path / "model.py").write_text(
        "import time\n"
        "from epiopt.problem.interrupts import check_interrupt\n"
        "def build():\n"
        "    time.sleep(0.02)\n"
        "    try:\n"
        "        check_interrupt()\n"
        "    except:\n"
        "        raise KeyError('no such member')\n"
    )
    solution = epiopt.solve(tmp_path / "model.py", time_limit=0.01)
    assert solution.status == "failed"
    assert "time limit" in solution.message
