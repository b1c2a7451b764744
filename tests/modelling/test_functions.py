import math
from decimal import Decimal, localcontext

import casadi as ca
import numpy as np
import pyomo.core as pyo
import pytest
from scipy.integrate import solve_ivp
from toy_models import summary, toy

import epiopt
from epiopt.modelling.functions import log_remaining
from epiopt.problem.errors import InputError
from epiopt.reading.assemble import read


@pytest.mark.parametrize(
    ("S", "I", "R0"), [(0.99, 0.01, 3), (0.2, 0.1, 3), (0.9, 0.1, 0.6), (1 / 3, 1e-3, 3)]
)
def test_the_final_size_is_where_the_epidemic_ends(S, I, R0):
    def rates(_, state):
        return [-R0 * state[0] * state[1], (R0 * state[0] - 1) * state[1]]

    end = solve_ivp(rates, (0, 2000), [S, I], method="DOP853", rtol=1e-12, atol=1e-18).y[0, -1]
    assert epiopt.final_size(S, I, R0) == pytest.approx(end, rel=1e-10)
    m = toy()
    m.cost.set_value(epiopt.final_size(m.x[10], I, R0))
    problem = read(m.clone())
    assert summary(problem, problem.objective, {"x(end)": S}) == pytest.approx(end, rel=1e-10)
    m.x[10] = S
    assert pyo.value(m.cost) == pytest.approx(end, rel=1e-10)


@pytest.mark.parametrize("r", np.geomspace(1e-9, 30, 25))
def test_the_root_and_two_derivatives_are_exact_to_rounding(r):
    with localcontext(prec=80):
        exact_r = Decimal(r)
        y = -exact_r - exact_r**2 / 2
        for _ in range(100):
            y -= (y.exp() - 1 - y - exact_r**2 / 2) / (y.exp() - 1)
        slope = exact_r / (y.exp() - 1)
        exact = [float(y), float(slope), float((1 - y.exp() * slope**2) / (y.exp() - 1))]
    symbol = ca.SX.sym("r")
    root = log_remaining(symbol, ca)
    curvature, gradient = ca.hessian(root, symbol)
    computed = ca.Function("root", [symbol], [root, gradient, curvature])(r)
    assert list(map(float, computed)) == pytest.approx(exact, rel=1e-13, abs=0)


def test_maximum_and_minimum():
    m = toy()
    assert (epiopt.maximum(1, 2), epiopt.minimum(1, 2)) == (2, 1)
    assert not epiopt.maximum(m.k, 1).is_potentially_variable()
    m.cost.set_value(epiopt.maximum(m.x[10], m.k) + 10 * epiopt.minimum(m.x[10], 0) + 100 * abs(m.x[10]))
    problem = read(m)
    assert [summary(problem, problem.objective, {"x(end)": x}) for x in (-1, 2)] == [90.5, 202]


def test_series_interpolate_and_level_off():
    times = np.linspace(-1, 9, 41)
    line, steps = (epiopt.series([1, 3, 7], [2, 6, 4], way) for way in ("linear", "step"))
    assert [line(t) for t in times] == pytest.approx(np.interp(times, [1, 3, 7], [2, 6, 4]))
    assert [steps(t) for t in (0, 1, 2.9, 3, 8)] == [2, 2, 2, 6, 4]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 1], [1, 2]), "must increase"),
        (([1, 2], [1]), "a value for each time"),
        (([1, 2], [1, math.nan]), "NaN"),
        (([1, 2], [1, "many"]), "lists of numbers"),
        (([1, 2], [1, 2], "cubic"), "'linear' or 'step'"),
    ],
)
def test_bad_series_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        epiopt.series(*arguments)
