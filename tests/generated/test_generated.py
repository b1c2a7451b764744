"""Generated models get a verdict that SciPy bears out. `make generated` tries many more."""

from dataclasses import replace

import pytest
from generated.judge import faults, in_other_units, solve
from generated.models import draw, toml

import epiopt

SEED = 7


@pytest.mark.parametrize(
    "index", [*range(8), *(pytest.param(k, marks=pytest.mark.slow) for k in range(8, 32))]
)
def test_a_generated_model_is_solved(index):
    found = solve(draw(SEED, index), limit=300)
    assert found["status"] in ("optimal", "infeasible") and not found["faults"]


@pytest.mark.slow
@pytest.mark.parametrize("index", range(8))
def test_units_do_not_change_the_answer(index):
    model = draw(SEED, index)
    first, second = solve(model, limit=300), solve(in_other_units(model), limit=300)
    assert second["status"] == first["status"]
    assert second["objective"] == pytest.approx(first["objective"], rel=1e-5, abs=1e-9)


def test_the_judge_sees_a_wrong_verdict(tmp_path):
    model = next(m for m in (draw(SEED, 8 * k) for k in range(20)) if m.goal == "effort" and not m.budget)
    (tmp_path / "model.toml").write_text(toml(model))
    solution = epiopt.solve(tmp_path / "model.toml")
    weaker = replace(solution.policy, coefficients=0.99 * solution.policy.coefficients)
    assert solution.status == "optimal" and not list(faults(model, solution))
    assert "the replay gives" in next(
        faults(model, replace(solution, objective=1.00001 * solution.objective))
    )
    assert any("breaks cap" in fault for fault in faults(model, replace(solution, policy=weaker)))
    assert "is feasible" in next(faults(model, replace(solution, status="infeasible")))
