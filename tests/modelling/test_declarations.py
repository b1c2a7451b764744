"""`parameter` and `states`."""

import math

import pytest
from pyomo.core import ConcreteModel, Constraint, Objective, Set
from pyomo.dae import ContinuousSet

import epiopt
from epiopt.modelling import parameter, states


def decay():
    m = ConcreteModel()
    m.kind = Set(initialize=["a", "b"])
    m.k = parameter({"a": 0.5, "b": 0.25}, "rate of loss", over=m.kind, above=0, below=10)
    m.y0 = parameter(0.1, "the other share", at_least=0, at_most=1)
    m.x0 = parameter(1 - m.y0, "first share", above=0, at_most=1 - m.y0)
    m.t = ContinuousSet(bounds=(1, 3))
    states(m, x=m.x0, y=m.y0)
    m.first = Constraint(m.t, rule=lambda m, t: m.dx[t] == -m.k["a"] * m.x[t])
    m.second = Constraint(m.t, rule=lambda m, t: m.dy[t] == -m.k["b"] * m.y[t])
    m.left = Objective(expr=m.x[3] + m.y[3])
    return m


@pytest.mark.parametrize(
    ("values", "x0", "y0"), [({}, 0.9, 0.1), ({"y0": 0.7}, 0.3, 0.7), ({"y0": 0.05, "x0": 0.95}, 0.95, 0.05)]
)
def test_states_start_at_their_values_and_limits_follow_the_copy(values, x0, y0):
    left = x0 * math.exp(-1) + y0 * math.exp(-0.5)
    assert epiopt.simulate(decay(), (), values).objective == pytest.approx(left)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"k[a]": 0}, r"'k\[a\]' \(rate of loss, below 10\) must be above 0"),
        ({"k[b]": 10}, "below 10.*outside its valid range at 10"),
        ({"y0": 1.5}, "must be from 0 to 1"),
        ({"x0": 0.91}, "at most 1 - y0"),
    ],
)
def test_a_value_out_of_range_is_refused_with_the_range(values, message):
    with pytest.raises(epiopt.InputError, match=message):
        epiopt.simulate(decay(), (), values)


def test_a_state_does_not_replace_a_component():
    with pytest.raises(epiopt.InputError, match="needs the name 'k'"):
        states(decay(), k=1)
