"""A point of a sweep reuses what was compiled for the last one only if nothing but values has changed."""

from dataclasses import replace

import pytest

from epiopt.problem.settings import Settings, Watch
from epiopt.problem.smoothing import smooth
from epiopt.reading.sources.source import resolve
from epiopt.studies.pipeline import run
from epiopt.studies.sweep.reuse import in_known_symbols

BRANCHING = """
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral


def build(aim=1.0):
    m = pyo.ConcreteModel()
    m.aim = pyo.Param(initialize=aim, mutable=True)
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t, bounds=(-9, 9))
    m.dx = DerivativeVar(m.x)
    m.x[0].fix(0)
    gain = 1 if aim < 2 else 2
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == gain * m.u[t])
    m.effort = Integral(m.t, wrt=m.t, rule=lambda m, t: m.u[t] ** 2)
    m.cost = pyo.Objective(expr=m.effort + (m.x[1] - m.aim) ** 2)
    return m
"""
KINKED = """
time = { end = 1 }
parameters = { k = 1.0 }
states = { x = { initial = 0, rate = "u" } }
controls = { u = { min = -1, max = 1 } }
objective = { minimize = "integral(u^2 + k * max(x, 0.1))" }
"""


def test_a_branch_in_python_is_not_mistaken_for_a_value(tmp_path):
    (tmp_path / "model.py").write_text(BRANCHING)
    memories = []
    for aim, gain in [(1.0, 1), (1.5, 1), (3.0, 2)]:
        loaded = resolve(tmp_path / "model.py").load({"aim": aim})
        problem = in_known_symbols(loaded.problem)
        solution = run(replace(loaded, problem=problem), Settings(starts=1), Watch()).solution
        assert solution.objective == pytest.approx(aim**2 / (1 + gain**2), rel=1e-6)
        memories.append(problem.memory)
    assert memories[0] is memories[1] is not memories[2]


def test_a_kink_is_judged_again_at_other_values(tmp_path):
    (tmp_path / "kinked.toml").write_text(KINKED)
    source = resolve(tmp_path / "kinked.toml")
    convex, concave = (in_known_symbols(source.load({"k": k}).problem) for k in (1.0, -1.0))
    assert convex.memory is concave.memory
    assert not smooth(convex).rounded
    assert smooth(concave).rounded


def test_a_hopeful_smoothing_is_not_taken_for_the_plain_one(tmp_path):
    (tmp_path / "kinked.toml").write_text(
        KINKED.replace('rate = "u"', 'rate = "min(u, 1 - x)"').replace(" + k * max(x, 0.1)", "")
    )
    problem = resolve(tmp_path / "kinked.toml").load().problem
    assert not smooth(problem, relaxed_kinks=True).rounded
    assert smooth(problem).rounded
