"""A proved plan is the best of all, by brute force."""

import numpy as np
import pytest
from small_trees import random_tree

from epiopt.problem.settings import Settings, Watch
from epiopt.reading.sources.source import resolve
from epiopt.search.tiers import plans
from epiopt.studies.tiers.run import solve_in_levels


def solved(tree, folder):
    (path := folder / "tree.toml").write_text(tree.text)
    return solve_in_levels(resolve(str(path)).load({}), Settings(), Watch(), compares=False)


def cost_by_brute_force(tree, solution):
    weekly = solution.policy(np.arange(tree.plans.shape[1]) * 7 + 3.5)[:, 0]
    (place,) = np.flatnonzero((tree.plans == weekly).all(axis=1))  # so it keeps the rules of its levels
    return tree.costs[place]


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 120))]
)
def test_a_proved_plan_is_the_best_of_all(seed, tmp_path):
    tree = random_tree(seed)
    solution = solved(tree, tmp_path)
    assert solution.bound["proved"]
    if tree.best is None:
        assert solution.status == "infeasible"
        return
    assert solution.status == "optimal"
    assert tree.sign * solution.objective == pytest.approx(tree.best, rel=1e-6, abs=1e-9)
    assert cost_by_brute_force(tree, solution) == pytest.approx(tree.best, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("seed", [5, 7])
def test_a_tree_that_cannot_be_afforded_is_not_proved_and_its_bound_holds(seed, tmp_path, monkeypatch):
    for name in ("GLANCE", "NEARBY", "POLISH", "LAST_PROOF"):
        monkeypatch.setattr(plans, name, 1.0)
    monkeypatch.setattr("epiopt.search.tiers.tree.AT_ONCE", 0.0)
    monkeypatch.setattr("epiopt.search.tiers.tree.MOST_NUMBERS", 1.0)
    tree = random_tree(seed)
    solution = solved(tree, tmp_path)
    assert tree.sign * solution.objective == pytest.approx(cost_by_brute_force(tree, solution), rel=1e-6)
    assert not solution.bound["proved"] and "not proved" in solution.message
    assert tree.sign * solution.bound["objective"] <= tree.best + 1e-3 * abs(tree.best)
