"""The closed forms against values from separate integrations and direct solves."""

import ast
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from epiopt.models import orbits
from epiopt.models.bliman import closed_form as bliman
from epiopt.models.gerlagh import closed_form as gerlagh
from epiopt.models.kruse import closed_form as kruse
from epiopt.models.miclo import closed_form as miclo

seeded = settings(max_examples=15, derandomize=True, deadline=None)
R0 = st.floats(1.5, 10)
SEED = st.floats(-9, -2.5).map(lambda power: 10**power)


@pytest.mark.parametrize("module", [orbits, miclo, bliman, kruse, gerlagh])
def test_nothing_is_imported_from_the_solver(module):
    for node in ast.walk(ast.parse(Path(module.__file__).read_text())):
        if isinstance(node, ast.ImportFrom | ast.Import):
            name = getattr(node, "module", node.names[0].name)
            assert (
                name == "orbits"
                if getattr(node, "level", 0)
                else not name.startswith(("epiopt", "casadi", "pyomo"))
            )


@pytest.mark.parametrize(
    ("parameters", "cost", "tau1", "tau2", "lockdown"),
    [
        ({}, 2.3637209909711605, 5.00829942989453, 11.558226450716727, 0),
        ({"a": 15.5}, 50.308185691288706, 5.00829942989453, 11.558226450716727, 0),
        ({"a": 15.6}, 50.60650518655446, 5.00829942989453, 11.558226450716727, 2.061183545231646),
        ({"gamma": 0.1, "a": 16}, 55.167163727800194, 3.5680566309071073, 22.120355581467628, 0.47722308758),
        (
            {"alpha": 1 / 18, "beta": 0.16, "gamma": 0.007, "epsilon": 1e-4},
            114.59281583606838,
            40.83031090479735,
            1691.8851815901432,
            0,
        ),
    ],
)
def test_miclo(parameters, cost, tau1, tau2, lockdown):
    best = miclo.optimum(**parameters)
    assert (best.cost, best.tau1, best.tau2, best.lockdown) == pytest.approx(
        (cost, tau1, tau2, lockdown), rel=1e-10
    )


@pytest.mark.parametrize(("gamma", "a0"), [(0.1, 15.713563475839457), (0.2, 15.512142288132388)])
def test_miclo_threshold(gamma, a0):
    assert miclo.threshold(0.3, 1, gamma) == pytest.approx(a0, rel=1e-10)


@seeded
@given(R0, SEED, st.floats(0.01, 0.9), st.floats(0, 300))
def test_miclos_policy_costs_what_its_formula_says(r0, epsilon, gamma, a):
    best = miclo.optimum(1 / r0, 1, gamma, epsilon, a)

    def rates(t, y, first, last):
        b = float(best.control(np.clip(t, first + 1e-12, last - 1e-12)))
        return [-b * y[0] * math.exp(y[1]), b * y[0] - 1 / r0, 1 - b + a * math.exp(y[1])]

    y, release = [1 - epsilon, math.log(epsilon), 0], best.tau2 + best.lockdown
    edges = sorted({0, best.tau1, best.tau2, release, release + 3e4})
    for span in zip(edges, edges[1:], strict=False):
        path = solve_ivp(rates, span, y, "DOP853", args=span, rtol=1e-11, atol=1e-12).y
        assert math.exp(path[1].max()) <= gamma * (1 + 1e-7)
        y = path[:, -1]
    assert y[2] == pytest.approx(best.cost, rel=1e-7, abs=1e-9)


def test_miclo_costs_nothing_under_a_slack_cap():
    assert miclo.objective(gamma=0.5) == 0


@pytest.mark.parametrize(
    ("parameters", "start", "final"),
    [
        ({}, 59.315451757507425, 0.3017037323632544),
        ({"alpha": 0, "D": 30}, 62.20799998029545, 0.25470079251459793),
        ({"beta": 0.2, "alpha": 0, "D": 240}, 109.75373340090619, 0.49999759328023247),
        ({"beta": 0.6, "alpha": 0.4, "D": 240}, 2.0105235545429, 0.12138850346508602),
        ({"beta": 0.6, "alpha": 0.8, "D": 240}, 0, 0.00857544142645768),
        ({"beta": 0.2, "alpha": 0.4, "D": 1000}, 102.9201046110969, 0.5),
        ({"S0": 0.3, "I0": 0.05, "D": 30}, 0, 0.2697668432215194),
        ({"S0": 0.9, "I0": 1e-7}, 99.67899976160615, 0.30669943815639894),
    ],
)
def test_bliman(parameters, start, final):
    assert bliman.epidemic(**parameters).best_start() == pytest.approx(start, rel=1e-9)
    assert bliman.objective(**parameters) == pytest.approx(final, rel=1e-10)


@seeded
@given(R0, SEED, st.floats(0, 0.95), st.floats(1, 1000))
def test_no_other_start_beats_the_root_of_psi(r0, seed, alpha, days):
    case = bliman.epidemic(seed, beta=r0 / 10, alpha=alpha, D=days)
    start = case.best_start()
    others = [*np.linspace(0, 1.2 * case.herd_time, 12), start + 0.05, max(start - 0.05, 0)]
    assert case.final_size(start) >= max(map(case.final_size, others)) * (1 - 1e-10)


@pytest.mark.parametrize(
    ("ratio", "value", "n"),
    [
        (0.01, 0.2993898814851631, 0.595775451089082),
        (1, 0.3633758265210845, 0.4761904761904763),
        (10, 0.4179266986082609, 0.3192418390654702),
        (100, 0.5276358559249213, 0),
    ],
)
def test_gerlagh(ratio, value, n):
    parameters = {"rho": 4.25, "psi": 12.75, "delta": 12.75, "epsilon": 1 / 12}
    s1B0 = ratio * 0.00012055864985272039
    assert gerlagh.objective(s1B0, **parameters) == pytest.approx(value, rel=1e-10)
    assert gerlagh.Economy(**parameters).policy(s1B0)[0] == pytest.approx(n, abs=1e-9)


@seeded
@given(R0, st.floats(-9, -0.5), st.floats(1.5, 4), st.floats(0.03, 0.5))
def test_gerlaghs_value_is_the_cost_along_its_path(r0, power, eta, epsilon):
    economy = gerlagh.Economy(psi=4.3 * r0, eta=eta, epsilon=epsilon)
    times = 30 / epsilon * np.linspace(0, 1, 4001) ** 3
    s1B, n = economy.trajectory(10**power, times)
    flow = np.exp(-epsilon * times) * (0.2 * (1 - n) ** eta + 12.8 * s1B)
    assert np.sum(np.diff(times) * (flow[1:] + flow[:-1]) / 2) == pytest.approx(
        economy.value(10**power), rel=1e-4
    )


@pytest.mark.parametrize(
    ("days", "start", "deaths"),
    [
        (1, 59.00692703018416, 0.046187682185286974),
        (100, 49.75288580477537, 0.0064112110151012735),
        (300, 22.985271054537453, 0.0024659651917374476),
        (330, 0, 0.0011446803277633756),
        (360, 0, 0.000723326324923824),
    ],
)
def test_kruses_window(days, start, deaths):
    best = kruse.Epidemic().best_window(days)
    assert best.start == pytest.approx(start, abs=1e-4)
    assert best.cost == pytest.approx(deaths, rel=1e-10)


@pytest.mark.parametrize(
    ("objective", "delta", "T", "cost"),
    [
        (kruse.linear_objective, 0.25, 720, 15.604634487517966),
        (kruse.linear_objective, 0.3, 360, 11.70403248717157),
        (kruse.no_cure_objective, 0.3, 500, 15.996087532329314),
        (kruse.no_cure_objective, 1.0, 120, 9.931647653499967),
    ],
)
def test_kruses_linear_cases(objective, delta, T, cost):
    assert objective(alpha=1, delta=delta, T=T) == pytest.approx(cost, rel=1e-10)


@pytest.mark.parametrize("delta", [0.8, 0.85, 0.9, 1.0, 5.0])
def test_kruses_search_finds_a_brief_window_or_none(delta):
    case = kruse.Epidemic(T=720)
    start, length = np.meshgrid(np.arange(65, 85, 0.5), np.arange(0, 20, 0.25))
    illness = sum(phase[5] for phase in case.phases(start, start + length, 720))
    scanned = (illness + delta * 0.096 * length).min()
    assert scanned - 1e-4 < case.best_linear_window(1, delta).cost <= scanned + 1e-10


@pytest.mark.parametrize(
    ("objective", "parameters"),
    [
        (miclo.objective, {"epsilon": 0.3}),
        (miclo.objective, {"beta": 0.2}),
        (miclo.objective, {"a": math.nan}),
        (bliman.objective, {"beta": 0.05}),
        (bliman.objective, {"I0": 0}),
        (gerlagh.objective, {"theta": 0.9}),
        (gerlagh.objective, {"eta": 1}),
        (kruse.window_objective, {"days": 400}),
        (kruse.linear_objective, {"power": 2}),
        (kruse.no_cure_objective, {"power": 2}),
    ],
)
def test_outside_its_hypotheses_a_closed_form_says_nothing(objective, parameters):
    assert objective(**parameters, unrelated=1) is None
