"""The check passes a true optimum, and fails one that has been spoiled."""

from dataclasses import replace

import numpy as np
import pytest
from toy_models import toy

from epiopt.adaptive.collocate import Context
from epiopt.adaptive.horizon import optimise
from epiopt.adaptive.prices import extremal
from epiopt.checks.pontryagin import check_pontryagin
from epiopt.checks.replay import replay
from epiopt.settings import Watch
from epiopt.sources import resolve

TOL = 1e-8


def best(problem):
    return optimise(resolve(problem).load({}).problem, 2, Context(TOL, {}, Watch(120)))[0]


def judged(optimum, run=None, **changes):
    claim = extremal(optimum, run or optimum.replay)
    spoiled = replace(claim, **{name: change(getattr(claim, name)) for name, change in changes.items()})
    return check_pontryagin(optimum.setup.problem, spoiled, TOL)


@pytest.fixture(scope="module", params=["miclo", "kruse/linear", "regulator"])
def optimum(request):
    return best(toy(bounds=(-1, 1)) if request.param == "regulator" else request.param)


def test_an_optimum_passes(optimum):
    residuals = judged(optimum)
    assert residuals.pop("passed")
    assert max(residuals.values()) < 1e-4


def test_a_spoiled_policy_fails(optimum):
    policy = optimum.iterate.policy(optimum.setup)
    softened = replace(policy, coefficients=0.9 * policy.coefficients + 0.1 * policy.coefficients.mean())
    residuals = judged(optimum, replay(optimum.setup.original, softened))
    assert not residuals["passed"]
    assert residuals["minimum"] > 1e-3


def test_spoiled_costates_fail(optimum):
    residuals = judged(optimum, costates=lambda costates: 1.05 * costates)
    assert not residuals["passed"]
    assert residuals["costate"] > 1e-3


def test_a_costate_that_does_not_end_at_zero_fails_transversality():
    residuals = judged(
        best(toy(lambda m, t: m.u[t], bounds=(-0.05, 1))), costates=lambda costates: costates + 1
    )
    assert residuals["transversality"] > 1e-2
    assert residuals["costate"] < 1e-4


def test_a_cap_without_its_multiplier_fails():
    assert not judged(best("miclo"), masses=np.zeros_like)["passed"]


def test_the_hamiltonian_need_not_be_constant_where_time_appears():
    residuals = judged(best(toy(lambda m, t: m.u[t] - t * m.x[t], bounds=(-1, 1))))
    assert (residuals["hamiltonian"], residuals["passed"]) == (None, True)
