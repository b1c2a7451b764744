import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pytest import approx
from scipy import stats

import epiopt
from epiopt.modelling import stages, stay

MEANS = {"young": 2.0, "old": 5.0}


def blank():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 6))
    return m


def test_each_group_has_its_own_erlang_stay():
    m = blank()
    m.age = pyo.Set(initialize=list(MEANS))
    m.u, m.R = pyo.Var(m.t, bounds=(0, 1)), pyo.Var(m.t)
    m.dR = DerivativeVar(m.R)
    stay(stages(m, "E", 4, m.age), lambda m, age, t: 0, lambda m, age, t: 1 / MEANS[age])
    m.leaving = pyo.Constraint(
        m.t, rule=lambda m, t: m.dR[t] == sum(m.E_leaving[a, t] / MEANS[a] for a in m.age)
    )
    m.R[0].fix(0)
    for age in m.age:
        m.E_stage[age, 1, 0].fix(1)
    m.effort = Integral(m.t, rule=lambda m, t: m.u[t] ** 2)
    m.cost = pyo.Objective(expr=m.effort + m.R[6])
    found = epiopt.simulate(m, {"u": 0}).trajectory
    left = {age: stats.erlang(4, scale=mean / 4).cdf(found["t"]) for age, mean in MEANS.items()}
    assert found["E[old]"] == approx(1 - left["old"], abs=1e-9)
    assert found["R"] == approx(sum(left.values()), abs=1e-9)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: stages(m, "E", 0), "whole number"),
        (lambda m: stages(m, "E", 2.0), "whole number"),
        (lambda m: stages(m, "t", 2), "already has"),
        (lambda m: stay(m.t, None, None), "that stages"),
    ],
)
def test_misuse_is_named(call, words):
    with pytest.raises(epiopt.InputError, match=words):
        call(blank())
