"""The API shares a process politely."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info

import epiopt
from epiopt.problem.threads import muted

MODEL = """
import sys, time
from pyomo.core import ConcreteModel, Constraint, Objective, Var
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from aim import AIM

def build():
    print("building")
    time.sleep(0.02)
    m = ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u = Var(m.t), Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.x[0].fix(0)
    m.ode = Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.effort = Integral(m.t, rule=lambda m, t: m.u[t] ** 2)
    m.cost = Objective(expr=m.effort + (m.x[1] - AIM) ** 2)
    return m
"""
# x = 1 / (1 - t) has no value from t = 1.
BLOWS_UP = """
time = { end = 2 }
states = { x = { initial = 1, rate = "(1 - u) * x^2" } }
controls = { u = { min = 0, max = 1 } }
objective = { minimize = "integral(u)" }
"""


def shared_state():
    return sys.stdout, sys.stderr, list(warnings.filters), list(sys.path), threadpool_info()


@pytest.mark.slow
def test_threads_get_their_own_answers_and_leave_the_process_as_it_was(tmp_path, capsys):
    """Each model imports a neighbour of the same name. The best cost is half the square of its aim."""
    for aim in range(1, 7):
        (tmp_path / str(aim)).mkdir()
        (tmp_path / f"{aim}/model.py").write_text(MODEL)
        (tmp_path / f"{aim}/aim.py").write_text(f"AIM = {aim}")

    def work(aim):
        solution = epiopt.solve(tmp_path / f"{aim}/model.py", ipopt={"max_iter": 500}, starts=1)
        solution.save(tmp_path / f"{aim}/out")
        return solution.objective

    work(1)  # libraries add filters of their own as they are imported
    before = shared_state()
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(work, range(1, 7))) == pytest.approx([aim**2 / 2 for aim in range(1, 7)])
    assert shared_state() == before
    print("mine")
    printed = capsys.readouterr()
    assert (printed.out, set(printed.err.split())) == ("mine\n", {"building"})


def test_the_streams_are_the_callers_own_while_a_model_is_built(tmp_path):
    (tmp_path / "model.py").write_text(
        f"AIM = 1\nimport sys\nassert id(sys.stdout) == {id(sys.stdout)}"
        + MODEL.replace("from aim import AIM", "")
    )
    assert epiopt.solve(tmp_path / "model.py", starts=1).status == "optimal"


@pytest.mark.parametrize("action", ["ignore", "error", "always"])
def test_a_failed_replay_is_noticed_whatever_the_filters_say(tmp_path, action):
    (tmp_path / "problem.toml").write_text(BLOWS_UP)
    epiopt.simulate(tmp_path / "problem.toml", {"u": 1})
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter(action)
        assert epiopt.simulate(tmp_path / "problem.toml", {"u": 0}).status == "failed"
    assert heard == []


def test_a_failed_replay_is_noticed_while_another_thread_resets_the_filters(tmp_path):
    (tmp_path / "problem.toml").write_text(BLOWS_UP)
    with warnings.catch_warnings(record=True), ThreadPoolExecutor(1) as thread:
        runs = [thread.submit(epiopt.simulate, tmp_path / "problem.toml", {"u": 0}) for _ in range(5)]
        while not runs[-1].done():
            warnings.resetwarnings()
    assert {run.result().status for run in runs} == {"failed"}


def test_muting_leaves_other_threads_audible_and_keeps_their_filters():
    def other():
        warnings.warn("theirs", stacklevel=1)
        warnings.filterwarnings("error", "added meanwhile")

    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        with muted(UserWarning):
            warnings.warn("ours", stacklevel=1)
            (thread := threading.Thread(target=other)).start()
            thread.join()
        assert [str(item.message) for item in heard] == ["theirs"]
        with pytest.raises(UserWarning):
            warnings.warn("added meanwhile", stacklevel=1)
