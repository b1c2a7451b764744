"""An enclosure holds every value that the expression takes."""

import random

import casadi as ca
import numpy as np
import pytest

from epiopt.problem.intervals import Enclosure

UNARY = [ca.exp, ca.log, ca.sqrt, ca.fabs, ca.sin, ca.tan, ca.tanh, ca.sign, ca.logic_not]
UNARY += [lambda x, k=k: x**k for k in (2, 3, -1, -2, 0.5, -1.5)]
BINARY = [ca.plus, ca.minus, ca.times, ca.rdivide, ca.fmax, ca.fmin, ca.power, ca.lt, ca.le]
BINARY += [lambda a, b: ca.if_else(a < 0.5, b, -a)]


def expression(chance, symbols, depth):
    """With the sum of the sizes of its parts, which is finite wherever all of them are defined."""
    if not depth:
        return chance.choice([*symbols, ca.SX(chance.uniform(-2, 2))]), 0
    operation = chance.choice([*UNARY, *BINARY, *BINARY])
    parts = [expression(chance, symbols, depth - 1) for _ in range(1 + (operation in BINARY))]
    whole = operation(*(part for part, _ in parts))
    return whole, ca.fabs(whole) + sum(size for _, size in parts)


@pytest.mark.parametrize("seed", range(4))
def test_no_value_lies_outside(seed):
    chance, numbers, symbols = random.Random(seed), np.random.default_rng(seed), ca.SX.sym("x", 2)
    made = [expression(chance, symbols.nonzeros(), chance.choice([1, 2, 3])) for _ in range(200)]
    columns = [ca.densify(ca.vcat(column)) for column in zip(*made, strict=True)]
    low, high = np.sort(numbers.choice([-np.inf, -3, -1, 0, 0, 0.5, 2, np.inf], (2, 40, 2)), axis=0)
    low, high = np.minimum(low, 2), np.maximum(high, -3)
    least, most = Enclosure(columns[0], symbols)(low, high)
    function = ca.Function("f", [symbols], columns).map(40)
    for _ in range(20):
        points = numbers.uniform(np.maximum(low, -9), np.minimum(high, 9))
        values, sizes = (table.full().T for table in function(points.T))
        is_defined = np.isfinite(sizes)
        values, slack = values[is_defined], 1e-9 * np.abs(values[is_defined])
        assert (values >= least[is_defined] - slack).all() and (values <= most[is_defined] + slack).all()
    assert (np.isfinite(least) & np.isfinite(most)).mean() > 0.3
