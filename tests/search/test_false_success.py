"""Ways in which a direct solver is wrong while it reports success. Each answer is checked from outside."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import epiopt
from epiopt.models.gerlagh import closed_form as gerlagh
from epiopt.models.miclo import closed_form as miclo


def solved(name, parameters=None, **options):
    solution = epiopt.solve(name, parameters, time_limit=300, **options)
    assert solution.status == "optimal", solution.message
    return solution


def rerun(policy, rates, start):
    """States, then controls, at 50 times in every element of the exported policy."""

    def control(times, right):
        return policy(np.minimum(np.atleast_1d(times), np.nextafter(right, -np.inf)))[:, 0]

    def slopes(t, y, right):
        return rates(t, y, control(t, right)[0])

    states, controls = [], []
    for left, right in pairwise(policy.edges):
        if right - left > 1e-9:
            times = np.linspace(left, right, 50)
            run = solve_ivp(
                slopes, (left, right), start, "DOP853", times, args=(right,), rtol=1e-11, atol=1e-13
            )
            start = run.y[:, -1]
            states.append(run.y)
            controls.append(control(times, right))
    return *np.hstack(states), np.concatenate(controls)


@pytest.fixture(scope="module")
def tiny_seed():
    parameters = {"alpha": 1 / 18, "beta": 0.16, "gamma": 0.02, "epsilon": 1e-6}
    solution = solved("miclo", parameters)

    def rates(t, y, b):
        return -b * y[0] * np.exp(y[1]), b * y[0] - 1 / 18, 0.16 - b

    return solution, miclo.objective(**parameters), rerun(solution.policy, rates, [1 - 1e-6, np.log(1e-6), 0])


def test_a_tiny_epidemic_does_not_end_for_free(tiny_seed):
    solution, exact, (x1, *_) = tiny_seed
    assert solution.objective == approx(exact, rel=1e-6)
    assert x1[-1] <= 1 / 18 / 0.16 * (1 + 1e-6)


def test_an_integral_is_not_a_trapezoid_rule(tiny_seed):
    solution, _, (_, _, cost, _) = tiny_seed
    assert cost[-1] == approx(solution.objective, rel=1e-6)


def test_the_cap_holds_between_nodes(tiny_seed):
    _, _, (_, log_x2, _, _) = tiny_seed
    assert np.exp(log_x2.max()) == approx(0.02, rel=1e-6)


def test_the_control_keeps_its_bounds_between_nodes(tiny_seed):
    *_, b = tiny_seed[2]
    assert b.min() >= 0 and b.max() <= 0.16 * (1 + 1e-14)


@pytest.mark.slow
def test_the_nearest_optimum_is_not_taken_for_the_best():
    model = epiopt.model("kruse/linear", {"delta": 0.3, "T": 360})
    for t in model.t:
        model.beta[t].set_value(0.16)  # from here IPOPT alone finds 15.924
    assert solved(model).objective == approx(11.704032487, rel=1e-6)


def test_the_first_horizon_is_lengthened():
    solution = solved("miclo", {"alpha": 1 / 18, "beta": 0.16, "gamma": 0.007, "epsilon": 1e-4})
    assert solution.objective == approx(114.592815, rel=1e-6)
    ride = solution.arcs["b"][1]
    assert (ride["start"], ride["end"]) == approx((40.8303109, 1691.8851816), rel=1e-6)


def test_contacts_stay_at_most_normal_where_more_would_lower_the_cost():
    solution = solved("gerlagh", {"s1B0": 1e-9})
    assert 0 <= solution.trajectory["n"].min() <= solution.trajectory["n"].max() <= 1
    assert solution.objective == approx(gerlagh.objective(s1B0=1e-9), rel=1e-6)


def test_a_coarse_first_mesh_does_not_hide_a_steep_penalty():
    solution = solved("magirou/scenario5", elements=20)

    def rates(t, y, u):
        force, v = 70 * (1 + 0.8 * np.sin(2 * np.pi * t)) * (1 - u), np.exp(y[1])
        flow = v * (2.5 + np.exp(200 * (v - 0.1))) + 2 * u**2
        return -force * y[0] * v, force * y[0] - 20, np.exp(-0.03 * t) * min(1, 2 - t) * flow

    *_, cost, u = rerun(solution.policy, rates, [0.98, np.log(0.001), 0])
    assert (solution.objective, cost[-1]) == approx((0.39793199979, 0.39793199979), rel=1e-6)
    assert u[-1] < 0.05  # it has no weight at the very end, where it must not be left arbitrary
