"""Files as other people write them."""

import math
import textwrap

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import epiopt
from epiopt.problem.errors import InputError
from epiopt.reading import tracing
from epiopt.reading.sources.source import resolve

IMPORTS = "from pyomo.environ import *\nfrom pyomo.dae import *\n"
MODEL = """\
m = ConcreteModel()
m.t = ContinuousSet(bounds=(0, 2))
m.x, m.u = Var(m.t), Var(m.t, bounds=(-5, 5))
m.dx = DerivativeVar(m.x)
m.x[0].fix(1)
m.ode = Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
m.total = Integral(m.t, rule=lambda m, t: m.u[t] ** 2 + m.x[t] ** 2)
m.cost = Objective(expr=m.total)
"""
DISCRETISE = "TransformationFactory('dae.collocation').apply_to(m, nfe=5)\n"
SOLVE = "SolverFactory('ipopt', executable='absent').solve(m)\n"
FIT = """\
seen = {0: 1.1, 1: 0.6, 2: 0.4, 4: 0.2}
m = ConcreteModel()
m.days = Set(initialize=list(seen))
m.t = ContinuousSet(initialize=m.days)
m.data = Param(m.t, initialize=seen, mutable=True)
m.x, m.k = Var(m.t), Var(bounds=(0, 3))
m.dx = DerivativeVar(m.x)
m.x[0].fix(1)
m.ode = Constraint(m.t, rule=lambda m, t: m.dx[t] == -m.k * m.x[t])
"""
DAYS, SEEN = np.array([0, 1, 2, 4]), np.array([1.1, 0.6, 0.4, 0.2])


def function(name, body):
    return f"def {name}():\n" + textwrap.indent(body + "return m\n", "    ")


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "mine.py").write_text(IMPORTS + text)
        return tmp_path / "mine.py"

    return write


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MODEL + DISCRETISE + "raise SystemExit", "line 11: the file discretises.*Remove this line"),
        (
            MODEL + "d = TransformationFactory('dae.finite_difference')\nd.apply_to(m)",
            "line 12: .*discretises",
        ),
        (MODEL + "m = TransformationFactory('dae.collocation').create_using(m)", "line 11: .*discretises"),
        (function("build", MODEL + DISCRETISE), "line 12: the file discretises"),
        (function("build", MODEL + DISCRETISE + SOLVE), "line 12: the file discretises"),
        (function("build", MODEL) + "m = build()\n" + DISCRETISE + SOLVE, "line 14: the file discretises"),
        (MODEL + SOLVE, "line 11: the file calls a solver"),
        (function("create_model", MODEL) + function("plot", ""), "Add the line `build = create_model` at"),
        (function("make", MODEL) + "sir = make()", "`build = make` or `model = sir`"),
    ],
)
def test_a_script_is_told_what_to_change(file, text, message):
    with pytest.raises(InputError, match=f"mine.py.*{message}"):
        resolve(file(text)).load()


@pytest.mark.parametrize(
    ("text", "notes"),
    [
        (MODEL + "if __name__ == '__main__':\n" + textwrap.indent(DISCRETISE + SOLVE, "    "), 0),
        (function("build", MODEL) + "m = build()\n" + DISCRETISE, 0),
        (MODEL + "copy = TransformationFactory('dae.collocation').create_using(m)", 0),
        (MODEL + "m.u[2].fix(0)", 1),
        (MODEL + "m.u[m.t.last()].setlb(1)", 1),
        (MODEL + "m.off = Constraint(expr=m.u[2] == 0)", 1),
        (MODEL + "m.off = Constraint(m.t, rule=lambda m, t: m.u[t] == 0 if t == 2 else Constraint.Skip)", 1),
        (MODEL + "m.u[0].fix(0)\nm.u[m.t.last()].fix(0)", 2),
    ],
)
def test_what_has_no_effect_leaves_the_optimum(file, text, notes):
    solution = epiopt.solve(file(text))
    assert solution.objective == pytest.approx(math.tanh(2), rel=1e-6)
    assert sum("instant has no effect" in note for note in solution.notes) == notes


@pytest.mark.parametrize("text", ["m.u.fix(0)", "for t in m.t: m.u[t].fix(0)", "m.u[:].fix(0)"])
def test_a_control_fixed_as_a_whole_stays_fixed(file, text):
    (control,) = resolve(file(MODEL + text)).load().problem.controls
    assert float(control.lower) == float(control.upper) == 0


@pytest.mark.parametrize(
    "text",
    [
        "m.steady = Constraint(expr=m.dx[2] == m.x[2])",
        "import epiopt\nepiopt.hold(m.u, 1)\nm.u[2].fix(0)",
        "for t in m.t:\n    if t > 1: m.u[t].fix(0)",
    ],
)
def test_a_control_at_the_end_is_refused_where_it_would_matter(file, text):
    with pytest.raises(InputError, match="at a single time|depends on the points"):
        resolve(file(MODEL + text)).load()


@pytest.mark.parametrize(
    ("terms", "misfit"),
    [
        ("(m.x[t] - y) ** 2 for t, y in seen.items()", lambda x: (x - SEEN) ** 2),
        ("(m.x[t] - seen[t]) ** 2 / seen[t] for t in m.days", lambda x: (x - SEEN) ** 2 / SEEN),
        ("(m.x[t] - seen[t]) ** 2 for t in m.t", lambda x: (x - SEEN) ** 2),
        ("(m.x[t] - m.data[t]) ** 2 for t in m.t", lambda x: (x - SEEN) ** 2),
        ("m.k ** 2 + (1 + t) * m.x[t] for t in [0, 1, 2, 4]", lambda x: np.log(x[1]) ** 2 + (1 + DAYS) * x),
    ],
)
def test_a_sum_over_sample_times(file, terms, misfit):
    best = minimize_scalar(lambda k: misfit(np.exp(-k * DAYS)).sum(), bounds=(0, 3), options={"xatol": 1e-9})
    solution = epiopt.solve(file(FIT + f"m.misfit = Objective(expr=sum({terms}))"))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(best.fun, rel=1e-5))


def test_a_finished_model_may_sum_misfits():
    namespace = {}
    exec(IMPORTS + FIT + "m.f = Objective(expr=sum((m.x[t] - seen[t] * 9) ** 2 for t in seen))", namespace)
    assert "It is not an integral" in resolve(namespace["m"]).load().problem.notes[0]


@pytest.mark.parametrize(
    "total", ["sum(m.x[t] for t in m.t)", "summation(m.x)", "sum((m.x[t] - exp(-t - 5)) ** 2 for t in m.t)"]
)
def test_a_sum_that_grows_with_the_time_set_is_refused(file, total):
    with pytest.raises(InputError, match="depends on the points of the time set.*Integral"):
        resolve(file(FIT + f"m.misfit = Objective(expr={total})")).load()


@pytest.mark.parametrize("points", ["", ", initialize=[0.5, 1, 1.5]"])
@pytest.mark.parametrize(
    "past",
    [
        "m.x[t - 0.5]",
        "m.x[t - m.tau]",
        "m.x[max(t - 0.5, 0)]",
        "(m.x[t - 0.5] if t >= 0.5 else 1)",
        "(m.x[t - 0.5] if t - 0.5 in m.t else 1)",
    ],
)
def test_a_delay_is_called_a_delay(file, past, points):
    text = MODEL.replace("== m.u[t]", f"== m.u[t] - {past}").replace("(0, 2)", f"(0, 2){points}")
    text = text.replace("m.x[0].fix(1)", "m.x[0].fix(1); m.tau = Param(initialize=0.5, mutable=True)")
    with pytest.raises(InputError, match="mine.py, line 8: .*'x'.* is a delay.*chain of compartments"):
        resolve(file(text)).load()


def test_building_a_long_model_heeds_an_interrupt(file, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(tracing, "check_interrupt", interrupt)
    with pytest.raises(KeyboardInterrupt):
        resolve(file(MODEL + "for _ in range(1000): m.x[0]")).build()


def test_a_time_that_is_not_in_the_set_is_no_delay(file):
    with pytest.raises(InputError, match="Index '1' is not valid"):
        resolve(file(function("build", MODEL + "m.x[1].setub(2)\n").replace("build()", "build(T=2)"))).load()
