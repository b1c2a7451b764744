"""Models that mean something else than their components show."""

import textwrap

import pyomo.core as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import epiopt
from epiopt.problem.errors import InputError
from epiopt.reading.sources import python
from epiopt.reading.sources.source import resolve

HEAD = """from pyomo.core import *
from pyomo.dae import *
from epiopt.modelling import *
m = ConcreteModel()
m.k = Param(initialize=0.5, mutable=True)
m.t = ContinuousSet(bounds=(0, 10))
m.x, m.u = Var(m.t), Var(m.t, bounds=(0, 1))
m.dx = DerivativeVar(m.x)
m.x[0].fix(1)
m.ode = Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] - m.k * m.x[t])
m.total = Integral(m.t, rule=lambda m, t: m.u[t] ** 2 - m.x[t])
m.cost = Objective(expr=m.total)
m.caps = ConstraintList()
"""


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "mine.py").write_text(HEAD + textwrap.dedent(text))
        return tmp_path / "mine.py"

    return write


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("m.c = Constraint(m.t, rule=lambda m, t: m.u[t] <= 1 / len(m.t))", "'c'.*counts its points"),
        ("m.c = Constraint(expr=m.total / len(m.t) <= 1)", "mine.py, line 14"),
        ("for t in m.t:\n    if t > 0: m.caps.add(m.x[t] <= 1.5)", "'caps' repeats"),
        ("[m.caps.add(m.x[t] <= 1.5) for t in list(m.t)[1:]]", "'caps'"),
        ("for t in m.t.data():\n    if 3 < t < 5: m.caps.add(m.x[t] <= 1.5)", "'caps' depends.*line 14"),
        ("for t in m.t:\n    if t > 0: m.x[t].setub(1.5)", "'x' depends on the points"),
        ("for t in m.t:\n    if 3 < t < 5: m.u[t].fix(0)", "depends on the points"),
        ("m.c = Constraint([t for t in m.t if t > 0], rule=lambda m, t: m.x[t] <= 1.5)", "'c' repeats"),
    ],
)
def test_what_depends_on_the_points_of_the_time_set_is_refused(file, text, message):
    with pytest.raises(InputError, match=message):
        resolve(file(text)).load()


@pytest.mark.parametrize(
    ("text", "summary"),
    [
        ("for t in m.t: m.u[t].setub(0.5)", 0),
        ("for t in m.t: m.u[t].value = t / 10", 0),
        ("print(len(m.t))", 0),
        ("m.caps.add(m.x[max(m.t)] <= 1.5)", 1),
        (
            "m.c = Constraint(m.t, rule=lambda m, t: m.x[t] <= 2 if t == max(m.t) else Constraint.Skip)",
            1,
        ),
    ],
)
def test_a_harmless_loop_is_accepted(file, text, summary):
    assert len(resolve(file(text)).load().problem.summary) == summary


def finished():
    m = pyo.ConcreteModel()
    m.seed = pyo.Param(initialize=0.013, mutable=True)
    m.decay = pyo.Param(initialize=0.31, mutable=True)
    m.weight = pyo.Param(initialize=0.7, mutable=True)
    m.t = ContinuousSet(bounds=(0, 10))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t, bounds=(0, 0.7))
    m.dx = DerivativeVar(m.x)
    m.x[0].fix(1 - pyo.value(m.seed))
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.seed + m.u[t] - m.decay * m.x[t])
    m.total = Integral(m.t, rule=lambda m, t: m.weight * m.u[t] ** 2 - m.x[t])
    m.cost = pyo.Objective(expr=m.total)
    return m


def test_a_finished_model_cannot_be_set_in_part():
    with pytest.raises(InputError, match="'seed' would change only a part of the model: 'x' took"):
        resolve(finished()).load({"seed": 0.02})
    problem = resolve(finished()).load({"decay": 0.2}).problem
    assert [item.name for item in problem.parameters if item.hidden] == ["seed"]
    assert len(problem.notes) == 1 and "No sensitivity is given for 'seed'" in problem.notes[0]


def test_a_number_that_may_be_a_coincidence_earns_a_note():
    notes = resolve(finished()).load({"weight": 2}).problem.notes
    assert "'weight' was set on a finished model, and 'u' holds a number made of 0.7" in notes[0]


def test_a_loop_that_skips_the_start_is_told_from_a_condition_at_the_end():
    m = finished()
    m.ending, m.looped = pyo.ConstraintList(), pyo.ConstraintList()
    m.ending.add(m.x[m.t.last()] <= 1.5)
    assert len(resolve(m).load().problem.summary) == 1
    for t in m.t:
        if t > 0:
            m.looped.add(m.x[t] <= 1.5)
    with pytest.raises(InputError, match="'looped' repeats"):
        resolve(m).load()


@pytest.mark.parametrize(
    ("text", "hidden", "builds"),
    [
        ("m.j = Param(initialize=1 - m.k, mutable=True, validate=lambda m, x: x < 2 * m.k.value)", False, 1),
        ("m.u[0].value = nominal(m.k / 2)", False, 1),
        ("m.u[0].value = value(m.k / 2)", False, 2),
        ("m.j = Param(initialize=1 - m.k)\nm.u.setub(m.j)", True, 2),
        ("m.j = Param(initialize=1 - m.k, mutable=True)\nm.x[0].fix(m.j.value)", True, 2),
    ],
)
def test_a_file_is_built_again_only_if_a_value_may_be_baked_in(file, monkeypatch, text, hidden, builds):
    calls, run = [], python.run
    monkeypatch.setattr(python, "run", lambda *arguments: calls.append(1) or run(*arguments))
    assert resolve(file(text)).load().problem.parameters[0].hidden == hidden
    assert len(calls) == builds


def test_the_engines_errors_name_the_file(file):
    path = file("m.cost.set_value(-peak(m, lambda m, t: m.x[t]))")
    with pytest.raises(InputError, match="mine.py: The peak"):
        epiopt.solve(path)
    with pytest.raises(InputError, match="^IPOPT has no option"):
        epiopt.solve(path, ipopt={"nonsense": 1})
    toml = path.with_suffix(".toml")
    toml.write_text('extends = "examples/seir-icu"\n[objective]\nmaximize = "peak(I)"\n')
    with pytest.raises(InputError, match=r"mine.toml\W+(line )?3"):
        epiopt.solve(toml)
