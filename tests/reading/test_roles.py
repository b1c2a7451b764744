"""Which variable is what, and how the equations are solved."""

import io
import math

import casadi as ca
import numpy as np
import pyomo.core as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from toy_models import named, names, rate_at, running, summary, toy

from epiopt.problem.errors import InputError
from epiopt.reading.assemble import read


def test_roles_of_a_plain_model():
    problem = read(toy())
    assert (names(problem.states), names(problem.controls), names(problem.parameters)) == (
        ["x"],
        ["u"],
        ["k"],
    )
    assert rate_at(problem, 3.0) == 0.25 - 0.5 * 2
    assert rate_at(problem, 3.0, k=2.0) == 0.25 - 2 * 2
    assert running(problem, problem.integrals[0].integrand, x=2, u=3) == 13
    assert (float(problem.states[0].initial), float(problem.end), problem.controls[0].guess) == (1, 10, None)


def test_reading_leaves_the_model_and_pyomo_as_they_were():
    m = toy()
    m.flow = pyo.Expression(m.t, rule=lambda m, t: m.u[t] if t > 4 else 0)
    before, after = io.StringIO(), io.StringIO()
    m.pprint(before)
    read(m)
    m.pprint(after)
    assert before.getvalue() == after.getvalue()
    with pytest.raises(Exception, match="Cannot convert non-constant"):
        bool(m.k > 0)


def test_a_guess_is_kept():
    m = toy(lambda m, t: m.u[t])
    m.u.set_values(dict.fromkeys(m.t, 0.3))
    assert read(m).controls[0].guess == 0.3


def contact_model(size):
    m = pyo.ConcreteModel()
    m.age = pyo.Set(initialize=[f"{5 * k}+" for k in range(size)])
    contacts = np.random.default_rng(0).uniform(size=(size, size))
    m.C = pyo.Param(m.age, m.age, initialize=lambda m, a, b: contacts[m.age.ord(a) - 1, m.age.ord(b) - 1])
    m.t = ContinuousSet(bounds=(0, 50))
    m.S, m.I, m.u = pyo.Var(m.t, m.age), pyo.Var(m.age, m.t), pyo.Var(m.t, m.age, within=pyo.UnitInterval)
    m.dS, m.dI = DerivativeVar(m.S), DerivativeVar(m.I)
    m.force = pyo.Expression(m.t, m.age, rule=lambda m, t, a: sum(m.C[a, b] * m.I[b, t] for b in m.age))
    m.s = pyo.Constraint(
        m.age, m.t, rule=lambda m, a, t: m.dS[t, a] == -m.u[t, a] * m.force[t, a] * m.S[t, a]
    )
    m.i = pyo.Constraint(m.t, m.age, rule=lambda m, t, a: m.dI[a, t] == -m.dS[t, a] - m.I[a, t])
    m.cap = pyo.Constraint(m.t, m.age, rule=lambda m, t, a: m.I[a, t] <= 0.1)
    m.total = pyo.Constraint(m.t, rule=lambda m, t: sum(m.I[:, t]) <= 0.2)
    m.S[0, :].fix(0.99)
    m.I[:, 0].fix(0.01)
    m.spent = Integral(m.age, m.t, wrt=m.t, rule=lambda m, a, t: m.u[t, a])
    m.budget = pyo.Constraint(m.age, rule=lambda m, a: 2 * m.spent[a] <= 7)
    m.cost = pyo.Objective(expr=sum(m.S[50, :]), sense=pyo.maximize)
    return m, contacts


def test_groups_in_any_index_order():
    m, contacts = contact_model(3)
    problem = read(m)
    assert names(problem.states) == ["S[0+]", "S[5+]", "S[10+]", "I[0+]", "I[5+]", "I[10+]"]
    assert names(problem.path) == ["cap[0+]", "cap[5+]", "cap[10+]", "total"]
    infected = {"I[0+]": 0.1, "I[5+]": 0.2, "I[10+]": 0.3}
    force = contacts[1] @ [0.1, 0.2, 0.3]
    given = infected | {"S[5+]": 0.5, "u[5+]": 0.8}
    assert running(problem, named(problem.states, "I[5+]").rate, **given) == pytest.approx(0.4 * force - 0.2)
    assert running(problem, problem.outputs["force[5+]"], **given) == pytest.approx(force)
    assert running(problem, problem.path[-1].body, **infected) == pytest.approx(0.6)
    assert summary(problem, named(problem.summary, "budget[5+]").excess, {"spent[5+]": 4}) == 1
    assert (problem.sense, float(problem.controls[0].lower), float(problem.controls[0].upper)) == (
        "maximize",
        0,
        1,
    )


def test_reading_twice_gives_the_same_problem():
    first, second = (read(contact_model(3)[0]) for _ in range(2))
    for role, part in (
        ("states", "rate"),
        ("path", "body"),
        ("integrals", "integrand"),
        ("samples", "symbol"),
    ):
        assert [str(getattr(x, part)) for x in getattr(first, role)] == [
            str(getattr(x, part)) for x in getattr(second, role)
        ]


def test_blocks_and_references():
    m = toy()

    def region(block, name):
        block.y = pyo.Var(m.t)
        block.dy = DerivativeVar(block.y)
        block.ode = pyo.Constraint(m.t, rule=lambda b, t: b.dy[t] == m.x[t] - b.y[t])
        block.y[0].fix(len(name))

    m.region = pyo.Block(["far north", "south"], rule=region)
    m.ys = pyo.Reference(m.region[:].y[:])
    m.cap = pyo.Constraint(m.t, rule=lambda m, t: m.ys["south", t] <= 9)
    m.region["far north"].deactivate()
    problem = read(m)
    assert names(problem.states) == ["x", "region[south].y"]
    assert running(problem, problem.path[0].excess, **{"region[south].y": 4}) == -5


def test_a_clone_whose_rules_close_over_the_original():
    m = toy(None)
    m.ode = pyo.Constraint(m.t, rule=lambda _, t: m.dx[t] == -m.k * m.x[t] + m.u[t] * m.x[0])
    clone = m.clone()
    clone.k = 3
    assert rate_at(read(clone), 1.0) == -6 + 0.25


@pytest.mark.parametrize(
    "equation",
    [
        lambda m, t: m.y[t] == 2 * (1 - m.u[t]),
        lambda m, t: 2 * (1 - m.u[t]) == m.y[t],
        lambda m, t: m.y[t] / 2 + m.u[t] == 1,
        lambda m, t: (0, m.y[t] + 2 * m.u[t] - 2, 0),
    ],
)
def test_an_equation_makes_the_unbounded_variable_algebraic(equation):
    m = toy(None)
    m.y = pyo.Var(m.t, within=pyo.NonNegativeReals)
    m.link = pyo.Constraint(m.t, rule=equation)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.y[t] * m.x[t])
    problem = read(m)
    assert (names(problem.controls), names(problem.path), problem.algebraics) == (["u"], ["y.min"], ())
    assert rate_at(problem, 0.0) == 3
    assert running(problem, problem.outputs["y"], u=0.25) == 1.5


def test_linear_systems_are_solved_and_others_stay_implicit():
    m = toy(None)
    m.a, m.b, m.c = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t, initialize=0.7)
    m.sum = pyo.Constraint(m.t, rule=lambda m, t: m.a[t] + m.b[t] == m.x[t])
    m.gap = pyo.Constraint(m.t, rule=lambda m, t: m.a[t] - m.b[t] == 1)
    m.root = pyo.Constraint(m.t, rule=lambda m, t: m.c[t] * pyo.exp(m.c[t]) == m.a[t])
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: 4 * m.dx[t] + m.b[t] == m.c[t])
    problem = read(m)
    assert [(item.name, item.guess) for item in problem.algebraics] == [("c", 0.7)]
    assert rate_at(problem, 0.0, c=1.0) == pytest.approx((1 - 0.5) / 4)
    assert running(problem, problem.algebraics[0].residual, x=2, c=1) == pytest.approx(math.e - 1.5)


def test_a_derivative_without_an_equation_steers_a_control():
    m = toy()
    m.du = DerivativeVar(m.u, bounds=(-0.1, 0.1))
    problem = read(m)
    assert [(state.name, state.steered, state.initial is None) for state in problem.states[1:]] == [
        ("u", True, True)
    ]
    assert [(control.name, control.rate_of) for control in problem.controls] == [("du", "u")]


def test_a_derivative_of_a_derivative():
    m = toy(None)
    m.ddx = DerivativeVar(m.dx)
    m.dx[0].fix(0)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.ddx[t] == m.u[t])
    assert [(state.name, str(state.rate)) for state in read(m).states] == [("x", "dx"), ("dx", "u")]


def test_choices_and_fixed_constants():
    m = toy(None)
    m.level = pyo.Var(bounds=(m.k, 3), initialize=2)
    m.known, m.spare = pyo.Var(), pyo.Var()
    m.known.fix(7)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.level * m.known)
    problem = read(m)
    assert [(c.name, str(c.lower), float(c.upper), c.guess) for c in problem.choices] == [
        ("level", "k", 3, 2)
    ]
    assert rate_at(problem, 0.0, level=2) == 14


def by_rule(m):
    m.start = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == 2 * m.k if t == 0 else pyo.Constraint.Skip)


def by_branch(m):
    m.del_component(m.ode)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] if t > 0 else m.x[t] == 2 * m.k)


def by_list(m):
    m.start = pyo.ConstraintList(rule=lambda m: iter([3 * m.x[0] - 6 * m.k == 0, pyo.ConstraintList.End]))


def by_edit(m):
    m.ode[0].set_value(m.x[0] == 2 * m.k)


def by_algebraic(m):
    m.y = pyo.Var(m.t)
    m.link = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] == m.x[t] / m.k + t)
    m.y[0].fix(2)


def by_bounds(m):
    m.x[0].setlb(2 * m.k)
    m.x[0].setub(2 * m.k)


@pytest.mark.parametrize("way", [by_rule, by_branch, by_list, by_edit, by_algebraic, by_bounds])
def test_ways_to_give_an_initial_value(way):
    m = toy(start=None)
    way(m)
    problem = read(m)
    assert running(problem, problem.states[0].initial, k=4.0) == 8
    assert problem.summary == problem.path == problem.samples == ()


def test_a_periodic_condition_leaves_the_initial_value_open():
    m = toy(start=None)
    m.periodic = pyo.Constraint(expr=m.x[0] == m.x[10])
    problem = read(m)
    assert problem.states[0].initial is None
    assert summary(problem, problem.summary[0].excess, {"x(start)": 3, "x(end)": 1}) == 2


def test_a_total_inside_a_path_constraint_becomes_a_hidden_choice():
    m = toy()
    m.fair = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] <= m.effort / 10)
    problem = read(m)
    (choice,) = problem.choices
    assert choice.hidden and ca.depends_on(problem.path[0].excess, choice.symbol)
    assert summary(problem, problem.summary[0].excess, {"effort": 5, choice.name: 3}) == 2


def test_the_limit_is_the_constant_side():
    m = toy()
    m.floor = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] >= m.k)
    m.band = pyo.Constraint(m.t, rule=lambda m, t: pyo.inequality(1, m.x[t], 3))
    found = [(item.name, str(item.body), item.relation, str(item.limit)) for item in read(m).path]
    assert found == [("floor", "x", ">=", "k"), ("band", "x", ">=", "1"), ("band", "x", "<=", "3")]


def test_deactivated_components_are_left_out():
    m = toy()
    m.cap = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] <= 2)
    m.floor = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] >= 0)
    m.other = pyo.Objective(expr=m.x[10], sense=pyo.maximize)
    m.cap.deactivate()
    m.cost.deactivate()
    m.floor[0].deactivate()
    problem = read(m)
    assert (names(problem.path), problem.sense, problem.integrals) == (["floor"], "maximize", ())


def add(name, make):
    return lambda m: m.add_component(name, make(m))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.x[0].unfix(), "state 'x' has no initial value"),
        (lambda m: m.ode.deactivate(), "No equation gives 'dx'"),
        (lambda m: m.cost.deactivate(), "one active Objective, but has none"),
        (add("second", lambda m: pyo.Objective(expr=m.x[10])), "'cost', 'second'"),
        (add("z", lambda m: ContinuousSet(bounds=(0, 1))), "several ContinuousSets .'t', 'z'"),
        (add("on", lambda m: pyo.Var(m.t, within=pyo.Binary)), "'on' has the domain Binary"),
        (add("stage", lambda m: pyo.Block(m.t)), "Block 'stage' is indexed by time"),
        (add("ddx", lambda m: DerivativeVar(m.x, wrt=(m.t, m.t))), "'ddx' is a second derivative"),
        (add("bad", lambda m: pyo.Constraint(m.t, rule=lambda m, t: math.nan * m.x[t] <= 1)), "'bad'.*NaN"),
        (lambda m: m.k.set_value(math.nan), "'k' has no numeric value"),
        (lambda m: m.x[0].fix(math.inf), "'x.0.' is fixed at inf"),
        (lambda m: m.u.setlb(2), "bounds of 'u' leave no room"),
        (
            add("steps", lambda m: pyo.Constraint(m.t, rule=lambda m, t: pyo.floor(m.x[t]) <= 1)),
            "'steps'.*floor",
        ),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(spoil, message):
    m = toy()
    spoil(m)
    with pytest.raises(InputError, match=message):
        read(m)
