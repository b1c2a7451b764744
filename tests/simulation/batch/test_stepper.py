"""The batched simulator, against closed forms and CasADi's own derivatives."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx

from epiopt.simulation.batch.lifting import Lifted, Linear
from epiopt.simulation.batch.stepper import Stepper, Steps, System
from epiopt.simulation.batch.tangents import Tangents

X, T, U, K = (ca.SX.sym(name, size) for name, size in (("x", 2), ("t", 1), ("u", 1), ("k", 1)))
LOGISTIC = System(X, T, U, K, ca.vertcat(K * (1 - U) * X[0] * (1 - X[0]), ca.cos(T) * X[0]))
TIMES, INPUTS = np.array([0.0, 5, 12]), np.array([0.5, 0.1]).reshape(2, 1, 1)


def follow(stepper, rates, accuracy):
    start = np.tile([1e-4, 0], (len(rates), 1))
    return stepper.follow(start, TIMES, INPUTS, rates[:, None], np.array([1e-12, 1]), accuracy, 20_000)[0]


@pytest.mark.parametrize("members", [3, 200])  # by CasADi, and by NumPy
@pytest.mark.parametrize("order", [3, 5])
@pytest.mark.parametrize("accuracy", [1e-4, 1e-8])
def test_the_error_is_under_control_in_every_member(order, members, accuracy):
    rates = np.linspace(0.2, 2, members)
    odds = 1e-4 / (1 - 1e-4) * np.exp(np.outer([0, 2.5, 2.5 + 6.3], rates))
    found = follow(Stepper(LOGISTIC, order), rates, accuracy)[..., 0]
    assert found == approx(odds / (1 + odds), rel=100 * accuracy)


def test_a_member_that_explodes_costs_the_others_nothing():
    stepper = Stepper(System(X, T, U, K, ca.vertcat(K * X[0] ** 2, 0)), 5)
    found = follow(stepper, np.array([100.0, 1e4, 500]), 1e-9)[..., 0]
    assert np.isnan(found[:, 1]).all()
    assert found[-1, [0, 2]] == approx(1 / (1e4 - 12 * np.array([100, 500])), rel=1e-7)


@pytest.mark.parametrize("order", [3, 5])
def test_both_kinds_of_derivative_match_finite_differences(order):
    random, stepper = np.random.default_rng(0), Stepper(LOGISTIC, order)
    times, stages = np.array([0, 0.5, 1.5, 1.5, 2, 3]), len(stepper.nodes)
    given = [random.uniform(0.1, 0.9, shape) for shape in ((3, 2), (len(times), 1, stages, 1), (3, 1))]
    along, prices = [random.normal(size=part.shape) for part in given], random.normal(size=(len(times), 3, 2))

    def run(shifts):
        start, inputs, constants = (a + shift * b for a, b, shift in zip(given, along, shifts, strict=True))
        return stepper.run(start, Steps(times, inputs), constants)

    states, known = run([0, 0, 0]), (Steps(times, given[1]), given[2])
    slopes = [(run(shifts) - run(-shifts)) / 2e-6 for shifts in 1e-6 * np.eye(3)]
    costates, *others = stepper.pull(states, *known, prices, 1)
    for gradient, direction, slope in zip((costates[0], *others), along, slopes, strict=True):
        assert gradient.ravel() @ direction.ravel() == approx((prices * slope).sum(), rel=1e-6)
    tangents = Tangents(stepper, Lifted(LOGISTIC.rates, ca.vertcat(X, U)))
    variables, _ = tangents.along(states, *known, along[0][..., None], list(along[1][:, 0, ..., None]))
    assert np.array(variables)[:, :, :2, 0] == approx(slopes[0] + slopes[1], rel=1e-6, abs=1e-9)


def test_lifting_keeps_the_derivatives_of_matrix_products_exact_and_sparse():
    random, n = np.random.default_rng(1), 8
    table, (left, right) = ca.SX.sym("I", n, n), random.uniform(size=(2, n, n))
    x, results = ca.vec(table), ca.vec((1 - table) * (ca.tanh(left @ table / n) @ right))
    lifted, point, weights = Lifted(results, x), random.uniform(size=n * n), random.normal(size=n * n)
    wanted = [
        lifted.partials,
        lifted.bends,
        ca.jacobian(results, x),
        ca.hessian(ca.dot(weights, results), x)[0],
    ]
    partials, bends, jacobian, hessian = map(
        np.array, ca.Function("f", [x, lifted.weights], wanted)(point, weights)
    )
    linear, tangents, half = Linear(lifted, 1), np.eye(lifted.size, n * n)[None], np.zeros((n * n, n * n))
    assert linear.push(partials.T, tangents)[0] == approx(jacobian)
    linear.add_curvature(half, bends.T, tangents)
    assert half + half.T == approx(hessian)
    assert partials.size < np.count_nonzero(jacobian) / 3
