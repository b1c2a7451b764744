"""The check passes a true optimum, and fails one that has been spoiled."""

from dataclasses import replace

import numpy as np
import pytest
from toy_models import toy

import epiopt
from epiopt.evidence.pontryagin import check_pontryagin
from epiopt.evidence.prices import extremal
from epiopt.evidence.replay import replay
from epiopt.evidence.verdict import from_claim, undercut
from epiopt.problem.settings import Watch
from epiopt.reading.sources.source import resolve
from epiopt.search.chooser import Adaptive
from epiopt.search.loop import search
from epiopt.search.steps import Replay, Restart, Start, TryArcs
from epiopt.transcription.adaptive.mesh import Arc
from epiopt.transcription.attempt import Context

TOL = 1e-8


def best(problem):
    watch = Watch()
    method = Adaptive(resolve(problem).load({}).problem, Context(TOL, {}, watch), 2)
    return method.optimum(next(iter(search(method, watch)[1].optima)))


def judged(optimum, run=None, **changes):
    claim = extremal(optimum, run or optimum.replay)
    spoiled = replace(claim, **{name: change(getattr(claim, name)) for name, change in changes.items()})
    return check_pontryagin(optimum.setup.problem, [spoiled], TOL)[0]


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


def _solve(tmp_path, text):
    (tmp_path / "problem.toml").write_text(text)
    return epiopt.solve(tmp_path / "problem.toml", starts=1)


def test_a_policy_that_faster_switching_would_beat_is_not_optimal(tmp_path):
    """Switching ever faster between the bounds keeps x at 0 for a cost of 0, which no policy attains."""
    found = _solve(
        tmp_path,
        """
        time = { end = 1 }
        states = { x = { initial = 0, rate = "u" } }
        controls = { u = { min = -1, max = 1 } }
        objective = { minimize = "integral(x^2 + 1 - u^2)" }
        """,
    )
    assert found.status == "inaccurate"
    assert "not convex" in found.message


def test_a_concave_cost_with_a_plain_optimum_is_optimal(tmp_path):
    """Full effort pays while 1 - t exceeds its mean cost of 1/2."""
    found = _solve(
        tmp_path,
        """
        time = { end = 1 }
        states = { x = { initial = 0, rate = "u" } }
        controls = { u = { min = 0, max = 1 } }
        objective = { minimize = "integral(0.6 * u - 0.1 * u^2 - x)" }
        """,
    )
    assert found.status == "optimal"
    assert found.objective == pytest.approx(-1 / 8, rel=1e-6)


@pytest.mark.slow
def test_a_rate_is_not_varied_while_its_control_rests_on_a_bound(tmp_path):
    found = _solve(
        tmp_path,
        """
        time = { end = 210 }
        states = { S = { initial = 0.9999 }, E = { initial = 1e-4 }, I = { initial = 0 } }
        flows = { "S -> E" = "0.55 * (1 - u) * S * I", "E -> I" = "0.3 * E", "I ->" = "0.2 * I" }
        controls = { u = { min = 0, max = 0.8 } }
        constraints = { cap = "I <= 0.03", slow = "abs(rate(u)) <= 0.05" }
        objective = { minimize = "integral(u)" }
        """,
    )
    assert found.status == "optimal"
    assert found.pontryagin["passed"]


def test_a_policy_that_fails_the_minimum_condition_by_far_is_not_optimal():
    """The lockdown that never ends replays well, and here its error estimates miss the fault."""
    method = Adaptive(resolve("kruse/linear").load({}).problem, Context(1e-6, {}, Watch()))
    forever = TryArcs(source=1, structure=((Arc(0.0, "min"),),))
    for number, step in enumerate(
        [Restart(starts=1), Start(index=0, iterations=150), forever, Replay(source=2)]
    ):
        method.take(step, number)
    found = method.optimum(3)
    blind = replace(found, errors=replace(found.errors, forbidden=0 * found.errors.forbidden))
    solution = from_claim(replace(method.claim(3, 0.0), error=blind.error), 1e-5)
    assert (
        blind.shortfall < 1e-5 and solution.status == "inaccurate" and "minimum condition" in solution.message
    )
    assert solution.objective == solution.replay["objective"]


def test_a_better_trial_counts_only_against_a_solution_that_fails_the_conditions():
    sound = epiopt.solve("gerlagh", starts=1)
    suspect = replace(sound, pontryagin=sound.pontryagin | {"passed": False})
    verdicts = [undercut(*case).status for case in ((sound, 1e-4), (suspect, 0.0), (suspect, 1e-4))]
    assert verdicts == ["optimal", "optimal", "inaccurate"]
