"""The condensed transcription against collocation, which shares only the reading and the replay with it."""

import numpy as np
import pytest
from pytest import approx

import epiopt
from epiopt.models.miclo.closed_form import objective as miclo
from epiopt.search import chooser, condensed

SEIR = """
time = { end = 140 }
parameters = { R0 = 2, sigma = 0.35, gamma = 0.2, cap = 0.04, most = 0.8 }
states = { S = { initial = 0.996 }, E = { initial = 0.002 }, I = { initial = 0.002 } }
flows = { "S -> E" = "R0 * gamma * (1 - u) * S * I", "E -> I" = "sigma * E", "I ->" = "gamma * I" }
controls = { u = { min = 0, max = "most", step = 14 } }
constraints = { capacity = "I <= cap" }
objective = { minimize = "integral(u^2 + 2 * I)" }
"""
FREE, UNCAPPED = "controls.u.step = false\n", "constraints.capacity = false\n"
EDITS = {
    "steps": "",
    "free": FREE,
    "bound that binds": "parameters.most = 0.34",
    "budget": UNCAPPED + 'constraints.budget = "integral(u^2) <= 5"\nobjective.maximize = "final(S)"',
    "peak": UNCAPPED + 'objective.minimize = "integral(u^2) + 200 * peak(I)"',
    "limited rate": 'constraints.gradual = "abs(rate(u)) <= 0.004"',
    "holiday": 'constraints.holiday = { rule = "u <= 0.1", during = [56, 70] }',
    "equality": 'constraints.target = "at(S, 100) == 0.6"',
    "moving cap": 'constraints.capacity = "I <= cap * where(t < 50, 0.7, 1 + t / 500)"',
    "choice": 'choices.cap = { min = 0.01, max = 0.2 }\nobjective.minimize = "integral(u^2) + 150 * cap"',
    "pulse": 'flows."-> E" = "0.05 * exp(-((t - 30) / 0.05)^2)"',
    "kink in a control": 'objective.minimize = "integral(u^2 + abs(u - 0.25) / 4 + 2 * I)"',
    "kink in a state": UNCAPPED + 'objective.minimize = "integral(u^2 + 3 * max(I - 0.01, 0))"',
    "stages": "states.E.stages = 6",
}
DRAWS = {"R0": [2.05, 2.12, 1.85, 1.96, 2.2, 1.9], "sigma": [0.44, 0.31, 0.35, 0.4, 0.33, 0.28]}


@pytest.fixture
def solve(tmp_path, solve_text):
    (tmp_path / "seir.toml").write_text(SEIR)
    return lambda edit, **options: solve_text(f'extends = "seir.toml"\n{edit}', **options)


def both(solve, edit, **options):
    ours, theirs = (solve(edit, method=way, starts=1, **options) for way in ("condensed", "collocation"))
    assert (ours.status, ours.transcription) == ("optimal", "condensed"), ours.message
    assert (theirs.status, theirs.transcription) == ("optimal", "collocation"), theirs.message
    assert ours.objective == approx(theirs.objective, rel=1e-6)
    for name, record in theirs.constraints.items():
        assert ours.constraints[name]["shadow_price"] == approx(record["shadow_price"], rel=1e-2, abs=1e-3)
    assert "gamma" in ours.sensitivities
    assert ours.sensitivities == approx(
        {k: theirs.sensitivities[k] for k in ours.sensitivities}, rel=1e-2, abs=1e-3
    )
    return ours, theirs


@pytest.mark.parametrize("name", EDITS)
def test_both_transcriptions_give_one_optimum_with_the_same_prices(solve, name):
    ours, theirs = both(solve, EDITS[name])
    assert ours.pontryagin["passed"]
    for state in ("S", "I"):
        assert ours.costates[state][0] == approx(theirs.costates[state][0], rel=1e-2)


@pytest.mark.parametrize(
    ("name", "risk"),
    [
        ("steps", "mean"),
        pytest.param("steps", "cvar:0.6", marks=pytest.mark.slow),
        pytest.param("peak", "worst", marks=pytest.mark.slow),
        pytest.param("choice", "mean", marks=pytest.mark.slow),
        *(pytest.param(name, "cvar:0.3", marks=pytest.mark.slow) for name in EDITS if name != "equality"),
    ],
)
def test_so_they_do_over_an_ensemble(solve, name, risk):
    both(solve, EDITS[name], ensemble=DRAWS, risk=risk)


@pytest.mark.slow
def test_a_step_across_a_sharp_corner_is_not_taken_for_convergence(solve):
    edit = UNCAPPED + 'controls.u.step = 7\nobjective.minimize = "integral(u^2 + 40 * max(I - 0.01, 0))"'
    both(solve, edit, ensemble={name: values[:3] for name, values in DRAWS.items()})


@pytest.mark.slow
@pytest.mark.parametrize("tol", [1e-4, 1e-5])
def test_the_error_estimate_allows_for_ever_shorter_bangs(solve, tol):
    edit = FREE + 'objective.minimize = "integral(u + 2 * I)"'
    solution, best = solve(edit, method="condensed", tol=tol), solve(edit).objective
    assert solution.objective / best - 1 < 2 * max(
        solution.error_estimate, tol * (solution.status == "optimal")
    )


@pytest.mark.slow
def test_a_long_chain_of_stages_is_collocated_too(solve):
    solution = solve("states.I.stages = 25", method="collocation", starts=1, tol=1e-2)
    assert solution.objective == approx(solve("states.I.stages = 25").objective, rel=1e-2)
    assert [step["rule"] for step in solution.trace[:2]] == ["begin", "next_start"]
    assert solution.trace[1]["objective"] is not None


def test_an_infinite_horizon_with_a_linear_cost_gives_the_closed_form():
    solution = epiopt.solve("miclo", method="condensed", starts=1, tol=1e-4)
    assert (solution.status, solution.transcription) == ("optimal", "condensed")
    assert solution.objective == approx(miclo(**solution.parameters), rel=1e-4)


@pytest.mark.slow
def test_an_impossible_cap_gets_the_same_advice(solve):
    edit = "parameters.most = 0.1"
    ours, theirs = (solve(edit, method=way, starts=1) for way in ("condensed", "collocation"))
    assert ours.status == theirs.status == "infeasible"
    assert ours.diagnosis[0]["relaxation"] == approx(theirs.diagnosis[0]["relaxation"], rel=1e-3)


class TestChoice:
    MANY = "states.E.stages = 25\n"

    @pytest.mark.slow
    def test_a_small_model_is_collocated_and_a_large_one_condensed(self, solve):
        assert [solve(edit, starts=1).transcription for edit in ("", self.MANY)] == [
            "collocation",
            "condensed",
        ]

    @pytest.mark.slow
    def test_a_stiff_model_is_handed_over(self, solve):
        stiff = """
            states.W = { initial = 0.002, rate = "5000 * (I - W)" }
            flows."S -> E" = "R0 * gamma * (1 - u) * S * W"
        """
        solution = solve(self.MANY + stiff, starts=1, tol=1e-3)
        assert (solution.status, solution.transcription) == ("optimal", "collocation")
        assert "too stiff" in solution.trace[1]["remark"] and solution.trace[2]["rule"] == "hand_over"
        assert solution.objective == approx(solve(self.MANY).objective, rel=1e-3)

    def test_a_time_that_is_chosen_cannot_be_condensed(self):
        with pytest.raises(
            epiopt.InputError, match="cannot be condensed, since the optimiser chooses a time"
        ):
            epiopt.solve("bliman", method="condensed")

    def test_a_model_that_neither_can_take_is_refused(self, solve, monkeypatch):
        monkeypatch.setattr(chooser, "MOST_LINKED", 20)
        with pytest.raises(epiopt.InputError, match="27 of its states depend on each other"):
            solve(self.MANY + FREE + "controls.u.window = { length = 60, outside = 0 }")

    @pytest.mark.slow
    def test_too_many_decisions_are_named(self, solve, monkeypatch):
        monkeypatch.setattr(condensed, "MOST_DECISIONS", 9)
        with pytest.raises(epiopt.InputError, match="10 values to decide, past the limit of 9"):
            solve("", method="condensed")
        assert solve(self.MANY).transcription == "collocation"

    def test_derivatives_that_would_fill_the_memory_are_refused(self, solve, monkeypatch):
        monkeypatch.setattr("epiopt.transcription.condensed.program.MOST_BYTES", 1000)
        with pytest.raises(epiopt.InputError, match="derivatives would take more than the limit"):
            solve("", method="condensed")


def test_regions_that_are_all_alike_cost_what_one_does(solve):
    regions = """
        groups = { region = ["a", "b", "c"], age = ["w", "x", "y", "z"] }
        parameters.M.over = ["region", "region"]
        parameters.M.value = [[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.1, 0.1, 0.8]]
        states = { S.over = ["region", "age"], E.over = ["region", "age"], I.over = ["region", "age"] }
        flows."S -> E" = "R0 * gamma * (1 - u) * S * (M @ sum(I, age)) / 4"
        constraints.capacity = "sum(I, age) <= 4 * cap"
        objective.minimize = "integral(u^2 + sum(I) / 6)"
    """
    many, one = solve(regions), solve("")
    assert (many.status, many.transcription, len(many.states)) == ("optimal", "condensed", 36)
    assert many.objective == approx(one.objective, rel=1e-6)
    assert many.sensitivities["R0"] == approx(one.sensitivities["R0"], rel=1e-3)
    assert np.interp(50, *(many.trajectory[name] for name in "tu")) == approx(
        one.policy([50])[0, 0], abs=1e-3
    )
