"""Files against the same problems in Python, and against closed forms."""

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pytest import approx

import epiopt
from epiopt.models.miclo.closed_form import objective as miclo_cost
from epiopt.reading.sources.bundled import catalog
from epiopt.report.starter import write_new


def sir():
    """sir.toml, without its objective."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 100))
    m.R0, m.gamma = pyo.Param(initialize=2, mutable=True), pyo.Param(initialize=0.25, mutable=True)
    m.S, m.I = pyo.Var(m.t), pyo.Var(m.t)
    m.dS, m.dI = DerivativeVar(m.S), DerivativeVar(m.I)
    m.u = pyo.Var(m.t, bounds=(0, 0.5))
    m.new = pyo.Expression(m.t, rule=lambda m, t: m.R0 * m.gamma * (1 - m.u[t]) * m.S[t] * m.I[t])
    m.S_rate = pyo.Constraint(m.t, rule=lambda m, t: m.dS[t] == -m.new[t])
    m.I_rate = pyo.Constraint(m.t, rule=lambda m, t: m.dI[t] == m.new[t] - m.gamma * m.I[t])
    m.S[0].fix(0.99)
    m.I[0].fix(0.01)
    m.spent = Integral(m.t, rule=lambda m, t: m.u[t])
    m.budget = pyo.Constraint(expr=m.spent <= 10)
    return m


def weekly(m):
    epiopt.hold(m.u, 7)
    change = epiopt.rate(m.u).name
    m.gentle = pyo.Constraint(m.t, rule=lambda m, t: abs(m.component(change)[t]) <= 0.02)
    return 0.99 - m.S[100]


def windowed(m):
    epiopt.window(m.u, 15, 0)
    return 0.99 - m.S[100]


def flattened(m):
    m.holiday = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] <= 0.1 if 15 <= t <= 20 else pyo.Constraint.Skip)
    return epiopt.peak(m, lambda m, t: m.I[t])


def soonest(m):
    m.T = pyo.Var(bounds=(20, 200))
    epiopt.free_end(m, m.T)
    m.over = pyo.Constraint(expr=m.I[100] <= 0.001)
    return m.T + m.spent


BOTH_WAYS = {
    weekly: '[controls]\nu = { step = 7 }\n[constraints]\ngentle = "abs(rate(u)) <= 0.02"',
    windowed: "[controls]\nu = { window = { length = 15, outside = 0 } }",
    flattened: """
        [constraints]
        holiday = { rule = "u <= 0.1", during = [15, 20] }
        [objective]
        minimize = "peak(I)"
    """,
    soonest: """
        [time]
        end = "T"
        [choices]
        T = { min = 20, max = 200 }
        [constraints]
        over = "final(I) <= 0.001"
        [objective]
        minimize = "T + integral(u)"
    """,
}


@pytest.mark.parametrize("finish", BOTH_WAYS, ids=lambda finish: finish.__name__)
def test_toml_and_python_agree(folder, finish):
    m = sir()
    m.cost = pyo.Objective(expr=finish(m))
    path = folder.edit(BOTH_WAYS[finish])
    python, toml = epiopt.solve(m), epiopt.solve(path)
    assert python.status == toml.status == "optimal"
    assert toml.objective == approx(python.objective, rel=2e-6)
    for name in ("R0", "gamma"):
        assert toml.sensitivities[name] == approx(python.sensitivities[name], rel=1e-3)
    uniform = epiopt.solve(path, method="uniform", elements=40, starts=1)
    assert uniform.objective == approx(python.objective, rel=1e-2)


def test_groups_in_toml_and_python_agree(folder):
    contacts, harm, ages = {"young": (3, 1), "old": (2, 5)}, {"young": 0.1, "old": 0.4}, ["young", "old"]
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 50))
    m.S, m.I, m.u = pyo.Var(ages, m.t), pyo.Var(ages, m.t), pyo.Var(ages, m.t, bounds=(0, 0.8))
    m.dS, m.dI = DerivativeVar(m.S, wrt=m.t), DerivativeVar(m.I, wrt=m.t)

    def new(m, a, t):
        met = contacts[a][0] * m.I["young", t] + contacts[a][1] * m.I["old", t]
        return 0.1 * (1 - m.u[a, t]) * m.S[a, t] * met

    m.S_rate = pyo.Constraint(ages, m.t, rule=lambda m, a, t: m.dS[a, t] == -new(m, a, t))
    m.I_rate = pyo.Constraint(ages, m.t, rule=lambda m, a, t: m.dI[a, t] == new(m, a, t) - 0.2 * m.I[a, t])
    for age, seed in zip(ages, (0.01, 0.02), strict=True):
        m.S[age, 0].fix(0.9)
        m.I[age, 0].fix(seed)
    m.total = Integral(m.t, rule=lambda m, t: sum(m.u[a, t] ** 2 + harm[a] * m.I[a, t] for a in ages))
    m.cost = pyo.Objective(expr=m.total)
    assert epiopt.solve(folder.path / "ages.toml").objective == approx(epiopt.solve(m).objective, rel=2e-6)


@pytest.mark.parametrize("cap", [0.15, 0.02])
def test_a_tighter_cap_costs_what_the_closed_form_says(folder, cap):
    solution = epiopt.solve(folder.edit(f'[constraints]\ntighter = "x2 <= {cap}"', "miclo"))
    assert (solution.status, solution.closed_form) == ("optimal", None)
    assert solution.objective == approx(miclo_cost(alpha=0.3, beta=1, gamma=cap, epsilon=0.01, a=0), rel=1e-6)
    assert [solution.constraints[name]["binding"] for name in ("tighter", "icu")] == [True, False]


def test_an_edit_past_the_first_horizon_counts(folder):
    """Long after the epidemic, halving b for ten days can only add five to the cost."""
    solution = epiopt.solve(
        folder.edit('[constraints]\nx = { rule = "b <= 0.5", during = [100, 110] }', "miclo")
    )
    base = miclo_cost(alpha=0.3, beta=1, gamma=0.2, epsilon=0.01, a=0)
    assert solution.objective == approx(base + 5, rel=1e-6)


def test_a_constraint_is_only_held_while_it_is_imposed(folder):
    text = '[constraints]\nlate = { rule = "x2 <= 0.001", during = [100, 120] }\ncap = "x2 <= 0.02"'
    solution = epiopt.solve(folder.edit(text, "miclo"))
    assert solution.status == "optimal"
    (held,) = [arc for arc in solution.arcs["b"] if arc.get("constraint") == "late"]
    assert (held["start"], held["end"]) == approx((100, 120))


def test_the_starter_file_runs(tmp_path):
    write_new(tmp_path / "a.toml")
    solution = epiopt.solve(tmp_path / "a.toml")
    assert solution.status == "optimal"
    assert solution.trajectory["I"].max() == approx(0.05, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", [entry.name for entry in catalog() if entry.name.startswith("examples/")])
def test_the_examples_are_solved_and_their_limits_matter(name):
    solution = epiopt.solve(name)
    assert solution.status == "optimal"
    if solution.levels:  # such a plan stays clear of its limits, by what its levels cannot help
        assert epiopt.simulate(name).violations
    else:
        assert any(constraint["binding"] for constraint in solution.constraints.values())
