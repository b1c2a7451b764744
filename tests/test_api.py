"""What `epiopt.solve` promises about its arguments, its limits and the caller's model."""

import io
import math
import signal
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from toy_models import toy

import epiopt
from epiopt.problem import settings


def printed(model):
    model.pprint(stream := io.StringIO())
    return stream.getvalue()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tol": 0}, "tol"),
        ({"tol": math.nan}, "tol"),
        ({"tol": "1e-6"}, "tol"),
        ({"starts": 0}, "starts"),
        ({"starts": 2.5}, "starts"),
        ({"elements": -1}, "elements"),
        ({"method": "adaptiv"}, "adaptive"),
        ({"time_limit": 0}, "time limit"),
        ({"time_limit": math.nan}, "time limit"),
        ({"risk": "worst"}, "ensemble"),
        ({"ipopt": {"max_itre": 10}}, "max_itre"),
        ({"ipopt": {"max_iter": 2.5}}, "max_iter"),
        ({"ipopt": {"tol": -1}}, "tol"),
        ({"ipopt": {"mu_strategy": "best"}}, "mu_strategy"),
        ({"parameters": {"gama": 0.1}}, "gamma"),
        ({"parameters": {"gamma": math.nan}}, "gamma"),
        ({"parameters": {"gamma": -0.1}}, "gamma"),
    ],
    ids=str,
)
def test_bad_arguments_are_named_and_print_nothing(options, words, capfd):
    with pytest.raises(epiopt.InputError, match=words):
        epiopt.solve("miclo", **{"time_limit": 60} | options)
    assert capfd.readouterr() == ("", "")


def test_a_solve_prints_nothing_and_reports_progress(capfd):
    said = []
    options = {"max_iter": 1e3, "mu_init": np.float64(0.1), "mu_strategy": "monotone"}
    solution = epiopt.solve(toy(), ipopt=options, progress=said.append, time_limit=60)
    assert solution.status == "optimal"
    assert said
    assert capfd.readouterr() == ("", "")


def test_ipopt_options_reach_ipopt():
    solution = epiopt.solve("miclo", ipopt={"max_iter": 1}, time_limit=60)
    assert (solution.status, solution.objective) == ("failed", None)
    assert "iterations" in solution.message


@pytest.mark.parametrize("method", ["adaptive", "uniform"])
def test_the_callers_model_is_unchanged(method):
    model = toy()
    before = printed(model)
    solution = epiopt.solve(model, {"k": 2.0}, method=method, tol=1e-4, time_limit=60)
    assert (solution.status, solution.parameters["k"]) == ("optimal", 2.0)
    assert printed(model) == before


def test_the_same_call_gives_the_same_answer():
    first, second = (epiopt.solve("miclo", time_limit=60) for _ in range(2))
    assert (first.objective, first.arcs) == (second.objective, second.arcs)


@pytest.mark.slow
def test_more_starts_keep_the_best_and_list_each_optimum_once():
    solution = epiopt.solve("kruse/linear", {"delta": 0.3, "T": 360}, starts=12, time_limit=120)
    assert solution.local_optima[:2] == approx([11.7040325, 15.924], rel=1e-4)
    assert (np.diff(solution.local_optima) > 1e-5).all()


@pytest.mark.parametrize("method", ["adaptive", "uniform"])
def test_a_time_limit_stops_ipopt_between_iterations(method, monkeypatch):
    """The clock ticks with each iteration, so the test does not depend on the machine."""
    monkeypatch.setattr(settings.Watch, "seconds", property(lambda watch: watch.iterations))
    solution = epiopt.solve("magirou", method=method, time_limit=4)
    assert (solution.status, solution.objective) == ("failed", None)
    assert "time limit" in solution.message
    assert solution.solver["iterations"] == 5


def test_an_interrupt_between_stages_reaches_the_caller():
    with pytest.raises(KeyboardInterrupt):
        epiopt.solve("miclo", progress=lambda _: signal.raise_signal(signal.SIGINT), time_limit=60)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert epiopt.solve(toy(), time_limit=60).status == "optimal"


def test_importing_loads_no_numerical_library():
    code = "import sys, epiopt; print(*{'casadi', 'cyipopt', 'pyomo', 'scipy'} & set(sys.modules))"
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (ran.returncode, ran.stdout.strip()) == (0, "")
