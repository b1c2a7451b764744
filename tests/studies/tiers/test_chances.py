"""Constraints that a share of the draws must keep, and shares on fresh draws."""

import itertools

import numpy as np
import pytest
from scipy.stats import binomtest
from small_trees import simulated

import epiopt

FREE = "[controls]\nu = { levels = false, min = 0, max = 0.8, step = 14 }"
BETAS = [0.38, 0.42, 0.46, 0.5, 0.54, 0.62]
slow = pytest.mark.slow


def capped(probability):
    return f'cap = {{ rule = "I <= 0.1", probability = {probability} }}'


@slow
@pytest.mark.parametrize("weights, probability", [([1] * 6, 0.66), ([1, 1, 1, 1, 1, 5], 0.8)])
def test_the_draws_given_up_are_the_best_to_give_up(problem, weights, probability):
    path = problem(constraints=capped(probability), more=FREE)
    solution = epiopt.solve(path, ensemble={"beta": BETAS, "weight": weights})
    kept = [
        [beta for k, beta in enumerate(BETAS) if k not in lost]
        for lost in itertools.combinations(range(6), 2)
        if sum(weights[k] for k in lost) <= (1 - probability + 1e-9) * sum(weights)
    ]
    path = problem(constraints=capped(1), more=FREE)
    ends = {(own[0], own[-1]): own for own in kept}  # those between them ask for little more
    best = min(epiopt.solve(path, ensemble={"beta": own}).objective for own in ends.values())
    assert solution.status == "optimal" and solution.objective <= best * (1 + 1e-5)
    plan = solution.policy(np.arange(6) * 7 + 3.0).T
    broken = [
        k + 1 for k, beta in enumerate(BETAS) if (c := simulated(plan, beta, 0.2)).peak(c.I) > 0.1000002
    ]
    assert solution.ensemble["given_up"] == {"cap": broken} and solution.ensemble["shown"] not in broken
    share = 1 - sum(weights[k - 1] for k in broken) / sum(weights)
    assert solution.ensemble["kept"]["cap"] == pytest.approx(share) and share >= probability
    assert "flatters" in str(solution)


@slow
def test_a_budget_on_each_draw_may_have_a_probability_too(problem):
    deaths = 'few = { rule = "final(D) <= 0.03", probability = 0.8 }'
    solution = epiopt.solve(problem(constraints=deaths, more=FREE), ensemble={"beta": BETAS})
    alone = epiopt.solve(problem(constraints=deaths, more=FREE), {"beta": BETAS[-2]})
    assert solution.objective == pytest.approx(alone.objective, rel=1e-5)
    assert solution.ensemble["given_up"] == {"few": [6]} and "must simply hold" in alone.notes[-1]


@pytest.mark.parametrize("rule", ["0.3", "0.3 + 0 * I * beta"])
def test_fresh_draws_give_a_share_with_its_exact_interval(problem, rule):
    betas = np.linspace(0.3, 0.6, 12).tolist()
    tried = epiopt.simulate(
        problem(constraints=capped(0.9)), {"u": rule}, ensemble={"beta": betas}, risk="worst"
    )
    peaks = np.array([(c := simulated(np.full((1, 6), 0.3), beta, 0.2)).peak(c.I)[0] for beta in betas])
    count = int((peaks <= 0.1).sum())
    assert 0 < count < 12 and tried.ensemble["kept"] == {"cap": pytest.approx(count / 12)}
    assert tried.ensemble["kept_interval"]["cap"] == pytest.approx(binomtest(count, 12).proportion_ci())
    assert tried.objective == pytest.approx(42 * 0.09) and tried.ensemble["shown"] == 12
    assert tried.violations[0]["amount"] == pytest.approx(peaks[-2] - 0.1, rel=1e-6)


@slow
def test_draws_that_a_policy_was_found_for_are_not_passed_off_as_fresh(problem):
    path = problem(constraints=capped(0.8), more=FREE)
    solution = epiopt.solve(path, ensemble={"beta": BETAS})
    tried = epiopt.simulate(path, solution, ensemble={"beta": [*BETAS[:4], 0.47]})
    assert any(note.startswith("4 of these draws") for note in tried.notes)


@pytest.mark.parametrize(
    "constraint, message",
    [
        (capped(95), "write 0.95"),
        (capped(0), "above 0"),
        ('end = { rule = "final(I) == 0.01", probability = 0.9 }', "equation"),
    ],
)
def test_a_senseless_probability_is_refused(problem, constraint, message):
    with pytest.raises(epiopt.InputError, match=message) as refusal:
        epiopt.solve(problem(constraints=constraint))
    assert "problem.toml" in str(refusal.value)
