import math
import sys
import textwrap

import pyomo.core as pyo
import pytest
from toy_models import named, names, rate_at, running, toy

import epiopt
from epiopt.problem.errors import InputError
from epiopt.reading.sources.bundled import catalog
from epiopt.reading.sources.source import resolve

BODY = """
m = ConcreteModel()
m.T = Param(initialize=10, mutable=True, within=PositiveReals, doc="the horizon")
m.k = Param(initialize=0.5, mutable=True)
m.x0 = Param(mutable=True)
m.x0 = 1
m.h = Param(["young", "old"], initialize=2, mutable=True)
m.fixed = Param(initialize=1)
m.t = ContinuousSet(bounds=(0, value(m.T)))
m.x, m.u = Var(m.t), Var(m.t, bounds=(0, 1))
m.dx = DerivativeVar(m.x)
m.x[0].fix(value(m.x0))
m.ode = Constraint(m.t, rule=lambda m, t: m.dx[t] == scale * m.h["old"] * m.u[t] - m.k * m.x[t])
m.cost = Objective(expr=m.x[m.t.last()] / m.x0)
"""
IMPORTS = "from pyomo.environ import *\nfrom pyomo.dae import *\n"
SCRIPT = IMPORTS + "scale = 1" + BODY
BUILDER = (
    IMPORTS + "def build(scale=1.0, count=3, way='plain'):" + textwrap.indent(BODY + "return m\n", "    ")
)


@pytest.fixture
def write(tmp_path):
    def write(text, name="mine.py"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.mark.parametrize("text", [SCRIPT, BUILDER])
def test_params_take_effect_even_where_the_file_takes_their_values(write, text):
    loaded = resolve(write(text)).load({"T": "1/4", "x0": 3, "h['old']": "4", "k": 2})
    problem = loaded.problem
    assert (float(problem.end), float(problem.states[0].initial), rate_at(problem, 0)) == (0.25, 3, 1 - 4)
    assert {"T": 0.25, "x0": 3, "h[young]": 2, "h[old]": 4}.items() <= loaded.parameters.items()
    assert "fixed" not in loaded.parameters


def test_a_param_that_is_partly_used_by_value_gets_its_whole_sensitivity(write):
    text = SCRIPT.replace("/ m.x0", "* m.x0") + "assert m.k.value > 0"
    hidden = {item.name: item.hidden for item in resolve(write(text)).load().problem.parameters}
    assert hidden == {"k": False, "x0": True, "h[old]": False}
    # The cost is x0² exp(-k T).
    assert epiopt.solve(write(text)).sensitivities["x0"] == pytest.approx(2 * math.exp(-5), rel=1e-4)


def test_keywords_arrive_with_the_type_of_their_default(write):
    source = resolve(write(BUILDER))
    loaded = source.load({"scale": "2", "count": 4.0, "way": "fancy", "h": {"old": 3}})
    assert rate_at(loaded.problem, 0) == 0.5
    assert [repr(loaded.parameters[name]) for name in source.keywords] == ["2.0", "4", "'fancy'"]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"scael": 1}, "Unknown parameter 'scael'. Did you mean 'scale'"),
        ({"h[older]": 1}, r"Did you mean 'h\[old\]'"),
        ({"fixed": 2}, "mutable=True"),
        ({"T": -1}, r"'T' \(the horizon\) must be above 0, not -1"),
        ({"k": "nan"}, "'k' must be a finite number"),
        ({"scale": float("inf")}, "'scale' must be a finite number"),
        ({"k": "lots"}, "'k' must be a number"),
    ],
)
def test_bad_parameters(write, parameters, message, capfd, caplog):
    with pytest.raises(InputError, match=message):
        resolve(write(BUILDER)).load(parameters)
    assert capfd.readouterr() == ("", "") and not caplog.records


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1\ndef build(:", "mine.py, line 2: SyntaxError"),
        (SCRIPT.replace("m.k * m.x", "m.kk * m.x"), "mine.py, line 15: AttributeError.*'kk'"),
        ("import no_such_module", "mine.py, line 1: ModuleNotFoundError"),
        ("import sys\nsys.exit(0)", "mine.py, line 2: the file calls exit"),
        ("def build(): pass", "must return a ConcreteModel, but returned NoneType"),
        ("def build(beta): pass", "needs a value for 'beta'"),
        ("x = 1", "defines no build"),
        (SCRIPT + "m.x[0].unfix()", "mine.py: The state 'x' has no initial value"),
        (
            SCRIPT + "def f(m: ConcreteModel, t): return m.x[t]\nm.i = Integral(m.t, rule=f)",
            "type annotations",
        ),
    ],
)
def test_a_fault_in_a_file_is_one_message(write, text, message, capfd, caplog):
    with pytest.raises(InputError, match=message):
        resolve(write(text)).load()
    assert capfd.readouterr() == ("", "") and not caplog.records


def test_a_file_may_print_import_its_siblings_and_offer_a_closed_form(write, capsys):
    sibling = write(SCRIPT, "shared_part.py")
    text = "from shared_part import m\nprint('hello')\ndef closed_form(p): return 2 * p['k']\n"
    source = resolve(write(text + "if __name__ == '__main__': raise RuntimeError"))
    loaded = [source.load({"T": end, "k": end}) for end in (3, 4)]
    assert [(float(item.problem.end), item.closed_form()) for item in loaded] == [(3, 6), (4, 8)]
    assert capsys.readouterr().out == "" and "shared_part" not in sys.modules
    assert loaded[0].files == (source.path, sibling)


def test_a_model_object_is_never_changed():
    m = toy()
    m.twice = pyo.Param(initialize=2 * m.k, mutable=True)
    m.cap = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] <= m.twice)
    source = resolve(m)
    loaded = source.load({"k": 2})
    assert (rate_at(loaded.problem, 0), running(loaded.problem, loaded.problem.path[0].limit)) == (-3.75, 4)
    assert (m.k.value, source.rebuildable) == (0.5, False) and epiopt.model(m) is not m


def test_a_param_that_a_model_object_took_by_value_is_refused():
    m = toy()
    m.x0 = pyo.Param(initialize=1, mutable=True)
    m.x[0].fix(m.x0)
    with pytest.raises(InputError, match="Setting 'x0' would change nothing"):
        resolve(m).load({"x0": 2})


@pytest.mark.parametrize(
    ("problem", "message"),
    [("micol", "Did you mean 'miclo'"), ("absent.toml", "no file 'absent.toml'"), (3, "not int")],
)
def test_unknown_problems(problem, message):
    with pytest.raises(InputError, match=message):
        resolve(problem)


@pytest.mark.parametrize("entry", catalog(), ids=lambda entry: entry.name)
def test_every_bundled_problem_reads_cleanly(entry):
    loaded = resolve(entry.name).load()
    assert loaded.problem.symbolic and loaded.problem.controls and loaded.problem.title == entry.title != ""
    assert all(item.name.startswith("_") for item in loaded.problem.parameters if item.hidden)


def test_blimans_susceptibles_follow_the_seed_until_they_are_set():
    source = resolve("bliman")
    following, apart = source.load({"I0": 0.25}), source.load({"I0": 0.25, "S0": 0.5})
    assert (following.parameters["S0"], apart.parameters["S0"]) == (0.75, 0.5)
    assert running(following.problem, named(following.problem.states, "S").initial, I0=0.1) == 0.9
    assert "S0" in names(apart.problem.parameters)
    with pytest.raises(InputError, match="'S0'.*at most 1 - I0"):
        source.load({"I0": 0.25, "S0": 0.8})
