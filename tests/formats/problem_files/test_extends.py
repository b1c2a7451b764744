import casadi as ca
import pytest
from pytest import approx

from epiopt.reading.sources.source import resolve

PARENT = """
    import pyomo.environ as pyo
    from pyomo.dae import ContinuousSet, DerivativeVar, Integral

    def build(decay=0.5, kind="plain"):
        m = pyo.ConcreteModel()
        m.time = ContinuousSet(bounds=(0, 10))
        m.age = pyo.Set(initialize=["young", "old"])
        m.k = pyo.Param(m.age, initialize={"young": 1, "old": 2}, mutable=True)
        m.gain = pyo.Param(initialize=3, mutable=True)
        m.fixed = pyo.Param(initialize=7)
        m.x = pyo.Var(m.time, m.age)
        m.y = pyo.Var(m.time)
        m.u = pyo.Var(m.time, bounds=(0, m.gain))
        m.dx, m.dy = DerivativeVar(m.x, wrt=m.time), DerivativeVar(m.y)
        m.everyone = pyo.Expression(m.time, rule=lambda m, t: sum(m.x[t, a] for a in m.age))
        m.x_ode = pyo.Constraint(m.time, m.age, rule=lambda m, t, a: -m.k[a] * m.x[t, a] == m.dx[t, a])

        def y_ode(m, t):
            if t == 0:
                return pyo.Constraint.Skip
            return 2 * m.dy[t] + 2 * decay * m.y[t] - 2 * m.gain * m.u[t] * int(kind == "plain") == 0

        m.y_ode = pyo.Constraint(m.time, rule=y_ode)
        m.x[0, :].fix(1)
        m.y_start = pyo.Constraint(expr=m.y[0] == 2)
        m.cap = pyo.Constraint(m.time, rule=lambda m, t: m.y[t] <= 5)
        m.effort = Integral(m.time, wrt=m.time, rule=lambda m, t: m.y[t] - m.u[t] ** 2)
        m.goal = pyo.Objective(expr=m.effort, sense=pyo.maximize)
        return m

    def closed_form(parameters):
        return parameters["decay"] + parameters["gain"]
"""


@pytest.fixture
def load(folder):
    folder.write(PARENT, "parent.py")
    return lambda text, **parameters: folder.load(text, "parent.py", **parameters)


def test_parameters_reach_build_and_set_overrides_both(folder, load):
    text = '[parameters]\ndecay = "1/4"\ngain = 4\nk = [5, 6]'
    assert folder.rates(load(text).problem) == approx({"x[young]": -2.5, "x[old]": -3, "y": 2 - 0.125})
    loaded = load(text, decay=1, gain=2, **{"k[old]": 8})
    assert folder.rates(loaded.problem) == approx({"x[young]": -2.5, "x[old]": -4, "y": 0.5})
    assert loaded.closed_form() == 3
    assert folder.rates(load('[parameters]\nkind = "other"').problem)["y"] == -0.25


def test_parameters_reach_a_build_that_takes_any_keyword(folder):
    head = 'def build(**given):\n        decay, kind = given.get("decay", 0.5), "plain"'
    folder.write(PARENT.replace('def build(decay=0.5, kind="plain"):', head), "open.py")
    for edit in ("", '[definitions]\nhalf = "decay / 2"'):
        assert folder.rates(folder.load(f"[parameters]\ndecay = 2\n{edit}", "open.py").problem)["y"] == 0.5


def test_inherited_in_a_constraint_is_the_older_objective(folder):
    text = '[constraints]\nbudget = "2 * inherited <= 1"\n[objective]\nminimize = "integral(u)"'
    problem = folder.load(text).problem
    body = problem.function("f", ["samples", "parameters"], [problem.summary[0].body])
    assert float(body(0.4, problem.values)) == approx(2 * (0.99 - 0.4))


def test_a_formula_for_a_python_parameter_keeps_its_derivative(folder):
    loaded = folder.load('[parameters]\nR0 = 3\nbeta = "R0 * alpha"', "miclo", alpha=0.2)
    problem = loaded.problem
    assert loaded.parameters["beta"] == approx(0.6)
    slopes = {
        each.name: folder.value(problem, ca.gradient(problem.controls[0].upper, each.symbol))
        for each in problem.parameters
    }
    assert (slopes["R0"], slopes["alpha"]) == approx((0.2, 3))
    assert loaded.closed_form() == approx(resolve("miclo").load({"alpha": 0.2, "beta": 0.6}).closed_form())


@pytest.mark.parametrize(
    "edit",
    [
        '[constraints]\nmore = "u <= 1"',
        "[constraints]\ncap = false",
        "[controls]\nu = { min = 0.1 }",
        "[states]\ny = { initial = 1 }",
        '[flows]\n"y ->" = "y"',
        '[objective]\nmaximize = "2 * inherited"',
        "[time]\nend = 5",
    ],
)
def test_an_edit_ends_the_comparison_with_the_closed_form(folder, load, edit):
    assert load(edit).closed_form is None
    folder.write('extends = "problem.toml"\n[parameters]\ngain = 1', "grandchild.toml")
    assert resolve(folder.path / "grandchild.toml").load({}).closed_form is None


def test_only_the_given_keys_of_a_control_change(folder, load):
    for problem, upper in (
        (load("[controls]\nu = { min = 0.2 }").problem, 3),
        (folder.load("[controls]\nu = { min = 0.2 }").problem, 0.5),
    ):
        (control,) = problem.controls
        assert [folder.value(problem, side, 3) for side in (control.lower, control.upper)] == [0.2, upper]


def test_flows_rates_and_starts_of_a_python_model(folder, load):
    text = """
        [states]
        z = { initial = 0 }
        y = { initial = "gain" }
        x = { initial = [0.1, 0.2] }
        [flows]
        "x -> y" = "k * x / fixed * 7"
        "y -> z" = "everyone * decay"
    """
    problem = load(text).problem
    assert folder.rates(problem) == approx({"x[young]": -1, "x[old]": -2, "y": 1.25 + 1.5 - 0.5, "z": 0.5})
    assert [folder.value(problem, state.initial) for state in problem.states] == [0.1, 0.2, 3, 0]
    assert not problem.summary
    assert {"y.min", "x[old].min"} <= {each.name for each in problem.path}
    assert folder.rates(load('[states]\ny = { rate = "u * t" }').problem, t=4)["y"] == 2


def test_constraints_are_added_replaced_and_dropped(folder, load):
    def limits(problem):
        return {c.name: folder.value(problem, c.limit) for c in problem.path if c.origin == "named"}

    assert limits(load('[constraints]\nmore = "y <= 4"').problem) == {"cap": 5, "more": 4}
    assert limits(load('[constraints]\ncap = "y <= 4"').problem) == {"cap": 4}
    folder.write('extends = "parent.py"\n[constraints]\ncap = "y <= 4"\nmore = "y <= 3"', "middle.toml")
    assert limits(folder.load("[constraints]\ncap = false\nmore = false", "middle.toml").problem) == {}


def test_inherited_keeps_its_value_and_a_changed_sense_is_pointed_out(load):
    def objective(problem):
        return float(problem.function("f", ["integrals"], [problem.objective])(5))

    kept, turned = (
        load(f'[objective]\nminimize = "{text}"').problem for text in ("1 - inherited", "inherited + 1")
    )
    assert (objective(kept), kept.sense, kept.notes) == (-4, "minimize", ())
    assert objective(turned) == 6
    assert "write -inherited" in turned.notes[0]


def test_an_end_makes_an_infinite_horizon_finite(folder):
    problem = folder.load("[time]\nend = 30", "miclo").problem
    assert (problem.horizon, folder.value(problem, problem.end)) == (None, 30)
    assert "now ends here" in problem.notes[0]


def test_a_window_keeps_the_keys_that_are_not_given(folder):
    problem = folder.load("[controls]\nu = { window = { start = 40 } }", "bliman").problem
    lowest = [folder.value(problem, problem.controls[0].lower, t) for t in (39, 41, 99, 101)]
    assert (lowest, problem.choices) == ([1, 0.231, 0.231, 1], ())


def test_a_name_may_take_another_role(folder):
    problem = folder.load('[choices]\nR0 = { min = 1, max = 3 }\n[definitions]\nu = "0.5"').problem
    assert not problem.controls
    assert folder.rates(problem, R0=3)["S"] == -0.75 * 0.5 * 0.25


def test_data_files_are_found_beside_the_file_that_names_them(folder):
    folder.write("age,h\nold,0.7\nyoung,0.6\n", "sub/h.csv")
    folder.write(
        'extends = "..\\ages.toml"\n[parameters]\nh = { file = "h.csv", column = "h" }', "sub/a.toml"
    )
    assert folder.load("", "sub/a.toml").parameters["h[young]"] == 0.6


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[parameters]\ngian = 1", "Did you mean 'gain'"),
        ("[parameters]\nfixed = 1", "mutable=True"),
        ('[parameters]\ngain = "2 * t"', "Python model takes a number here"),
        ("[controls]\nuu = { min = 1 }", "Did you mean 'u'"),
        ("[controls]\nu = { min = 4 }", "is above the max, 3"),
        ("[controls]\ny = { min = 1 }", "'y' is a state"),
        ("[constraints]\ncapp = false", "Did you mean 'cap'"),
        ("[constraints]\ny_ode = false", "under [states]"),
        ("[time]\nstart = 1", "starts at 0"),
    ],
)
def test_edits_that_cannot_be_meant(folder, load, text, words):
    message = folder.error(text, "parent.py")
    assert "problem.toml, line 3" in message
    assert words in message
