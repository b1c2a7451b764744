"""The five papers, against values computed apart from this package, and against their closed forms."""

import math
import random

import pytest
from pytest import approx

import epiopt
from epiopt.models.bliman import closed_form as bliman
from epiopt.models.gerlagh import closed_form as gerlagh
from epiopt.models.kruse import closed_form as kruse
from epiopt.models.miclo import closed_form as miclo

SLOW_DISEASE = {"alpha": 1 / 18, "beta": 0.16, "epsilon": 1e-4}
UNROUNDED = {"rho": 4.25, "psi": 12.75, "delta": 12.75, "epsilon": 1 / 12}
STEADY = 0.000120558649853  # Gerlagh's prevalence under those values


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


def solved(name, parameters=None, **options):
    solution = epiopt.solve(name, parameters, time_limit=300, **options)
    assert solution.status == "optimal", solution.message
    assert solution.replay["max_violation"] <= options.get("tol", 1e-6)
    return solution


def shape(arcs):
    return [arc["kind"] for arc in arcs], [arc["end"] for arc in arcs[:-1]]


# From the papers' theorems, or else by shooting on Pontryagin's conditions.
REFERENCE = [
    ("miclo", {}, 2.363720990),
    ("miclo", {"a": 15.5}, 50.3081856913),
    ("miclo", {"a": 15.6}, 50.6065051866),
    ("miclo", {"a": 20}, 63.0114589637),
    slow("miclo", {"gamma": 0.05}, 19.45488396),
    slow("miclo", {"gamma": 0.3, "a": 16}, 51.2331322576),
    slow("miclo", {"gamma": 0.1, "a": 16}, 55.1671637278),
    slow("miclo", {"alpha": 0.1, "beta": 0.29, "gamma": 0.1, "epsilon": 1000 / 6.7e7}, 5.453041884),
    ("bliman", {}, 0.3017037323633),
    ("bliman", {"alpha": 0, "D": 30}, 0.2547007925146),
    slow("bliman", {"beta": 0.6, "alpha": 0.4, "D": 240}, 0.1213885034651),
    slow("bliman", {"beta": 0.2, "alpha": 0.8, "D": 120}, 0.3403484594661),
    slow("bliman", {"S0": 0.3, "I0": 0.05, "D": 30}, 0.2697668432215),
    slow("bliman", {"S0": 0.4}, 0.3396186170697),
    ("kruse", {}, 0.0064112110151),
    slow("kruse", {"days": 10}, 0.031209284569),
    slow("kruse", {"days": 250}, 0.0036279945367),
    slow("kruse", {"days": 330}, 0.0011446803278),
    slow("kruse/budget", {"days": 300}, 0.0024659651917),
    ("kruse/linear", {"delta": 0.3, "T": 360}, 11.704032487),
    ("kruse/quadratic", {}, 16.527199991),
    ("kruse/random-vaccine", {}, 14.420752728),
    slow("kruse/random-vaccine", {"power": 2, "delta": 15, "T": 360}, 12.435218839),
    ("kruse/no-cure", {}, 15.996087532),
    slow("kruse/no-cure", {"delta": 1, "T": 120}, 9.9316476535),
    slow("kruse/no-cure", {"power": 2, "delta": 40, "T": 120}, 16.237594326),
    slow("magirou", {"capacity_doubling": 1}, 0.60826974735),
    slow("magirou", {"T_max": 3}, 0.68529232478),
    slow("magirou/scenario5", {"A": 1}, 0.25731780435),
    slow("magirou/scenario5", {"delta": 0.3}, 0.41753533074),
    ("gerlagh", UNROUNDED | {"s1B0": 10 * STEADY}, 0.417926698608),
    slow("gerlagh", UNROUNDED | {"s1B0": 0.01 * STEADY}, 0.299389881485),
    slow("gerlagh", UNROUNDED | {"s1B0": 100 * STEADY}, 0.527635855925),
]


@pytest.mark.parametrize(("name", "parameters", "expected"), REFERENCE, ids=str)
def test_defaults_reach_the_best_known_optimum(name, parameters, expected):
    solution = solved(name, parameters)
    assert solution.objective == approx(expected, rel=1e-6)
    assert solution.replay["objective"] == approx(expected, rel=1e-6)
    assert solution.pontryagin["passed"], solution.pontryagin


@pytest.mark.parametrize(
    ("scenario", "cost", "costates"),
    [
        slow(2, 0.2503116311, (0.24435956114, 0.32768816269)),
        (3, 0.67379766333, (1.0822388152, 7.2579967459)),
        slow(4, 4.4686549961, (6.9978802665, 73.615815915)),
        slow(5, 0.39793199979, (0.72364656948, 1.1217661157)),
    ],
)
def test_magirou_has_the_costates_that_shooting_finds(scenario, cost, costates):
    solution = solved(f"magirou/scenario{scenario}")
    assert solution.objective == approx(cost, rel=1e-6)
    assert (solution.costates["s"][0], solution.costates["v"][0]) == approx(costates, rel=1e-4)


@pytest.mark.slow
def test_more_starts_find_all_three_optima_of_magirou_1():
    found = solved("magirou/scenario1", starts=12).local_optima
    assert found == approx([0.24303149271, 0.26621796555, 0.30853156913], rel=1e-4)


def test_magirou_1_gives_the_best_optimum_and_the_trajectories_of_others():
    solution = solved("magirou/scenario1")
    assert solution.objective == approx(0.24303149271, rel=1e-6)
    assert (solution.costates["s"][0], solution.costates["v"][0]) == approx((0.254024, 0.209864), rel=1e-4)
    assert solution.trajectory["v"].min() < 1e-15  # far below any solver's tolerance, and still not zero
    assert solution.trajectory["v"].min() > 0
    assert [other.objective for other in solution.alternatives] == solution.local_optima[1:]
    assert solution.alternatives[-1].trajectory["s"][-1] > 0.8 > solution.trajectory["s"][-1]


def test_kruse_budget_beats_the_window_and_a_fine_staircase():
    staircase = 0.0059224479958  # 720 constant steps
    assert staircase * (1 - 1e-4) < solved("kruse/budget").objective < staircase * (1 + 1e-6)


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"gamma": 0.3},
        slow({"gamma": 0.05}),
        slow({"epsilon": 1e-9}),
        slow({"alpha": 0.1, "beta": 0.6, "gamma": 0.1}),
        slow({"alpha": 0.2, "beta": 0.3, "gamma": 0.02, "epsilon": 1e-5}),
        slow(SLOW_DISEASE | {"gamma": 0.007}),
    ],
    ids=str,
)
def test_miclo_has_the_arcs_of_theorem_1(parameters):
    solution, exact = solved("miclo", parameters, tol=1e-9), miclo.optimum(**parameters)
    kinds, junctions = shape(solution.arcs["b"])
    assert (kinds, solution.exact_switches) == (["max", "constraint", "max"], True)
    assert solution.arcs["b"][1]["constraint"] == "icu"
    assert junctions == approx([exact.tau1, exact.tau2], abs=1e-6)
    assert solution.objective == approx(exact.cost, rel=1e-9)
    up, down = (miclo.objective(**parameters | {"gamma": exact.height * f}) for f in (1 + 1e-5, 1 - 1e-5))
    slope = approx((up - down) / (2e-5 * exact.height), rel=1e-6)
    assert solution.sensitivities["gamma"] == slope
    assert solution.constraints["icu"] == {"binding": True, "shadow_price": slope}


def test_miclo_follows_the_box_with_a_lockdown_when_infection_is_costly():
    solution = solved("miclo", {"a": 40})
    kinds, junctions = shape(solution.arcs["b"])
    assert (kinds, solution.exact_switches) == (["max", "constraint", "min", "max"], True)
    assert junctions == approx([5.0082994, 11.5582265, 11.5582265 + 12.0238861], abs=1e-3)
    assert solution.objective == approx(114.85401615, rel=1e-6)


@pytest.mark.parametrize(
    ("parameters", "start"),
    [
        ({}, 59.315451758),
        slow({"alpha": 0, "D": 30}, 62.207999980),
        slow({"D": 90, "I0": 100 / 6.7e7}, 71.305195934),
        slow({"beta": 0.2, "alpha": 0.8, "D": 120}, 75.188163827),
        slow({"beta": 0.6, "alpha": 0.4, "D": 30}, 21.732184343),
    ],
    ids=str,
)
def test_bliman_is_bang_bang_from_the_root_of_psi(parameters, start):
    solution = solved("bliman", parameters, tol=1e-9)
    kinds, junctions = shape(solution.arcs["u"])
    assert kinds == ["max", "min", "max"]
    assert junctions == approx([start, start + solution.parameters["D"]], abs=1e-5)
    assert solution.choices["u_start"] == approx(start, abs=1e-5)
    assert set(solution.trajectory["u"].round(9)) == {solution.parameters["alpha"], 1}


@pytest.mark.parametrize(
    ("name", "switches"),
    [
        ("kruse/linear", [62.380769, 152.495638]),
        slow("kruse/random-vaccine", [61.290593, 121.832444]),
        slow("kruse/no-cure", [63.303216, 138.305740]),
    ],
)
def test_kruse_switches_where_shooting_does(name, switches):
    kinds, junctions = shape(solved(name, tol=1e-9).arcs["beta"])
    assert kinds == ["max", "min", "max"]
    assert junctions == approx(switches, abs=1e-4)


def test_kruse_window_that_opens_beside_the_kink():
    parameters = {"days": 69.1, "b_high": 0.111, "i0": 0.00097}
    exact = kruse.window_objective(**parameters, s0=1 - 0.00097)
    assert solved("kruse", parameters).objective == approx(exact, rel=1e-6)


@pytest.mark.slow
def test_bliman_window_so_long_that_the_optimum_is_flat():
    assert solved("bliman", {"D": 500}).objective == approx(bliman.objective(D=500), rel=1e-6)


def test_a_window_stays_in_the_basin_where_it_starts():
    """The wave is late and the cost flat on both sides of it, so a bold step lands on day 0."""
    parameters = {"days": 26.2, "b_high": 1.93 / 18, "i0": 1.26e-05, "s0": 0.9999874}
    assert solved("kruse", parameters).objective == approx(kruse.window_objective(**parameters), rel=1e-6)


def random_problem(seed):
    generator = random.Random(seed)

    def between(low, high):
        """Spread evenly over the logarithm, to three digits, so that a failure can be typed again."""
        return float(f"{low * math.pow(high / low, generator.random()):.3g}")

    R0, recovery, first = between(1.5, 6), between(0.05, 0.3), between(1e-9, 1e-3)
    match ["miclo", "bliman", "kruse", "gerlagh"][seed % 4]:
        case "miclo":
            own = {"alpha": recovery, "beta": R0 * recovery, "gamma": between(0.007, 0.06)}
            return "miclo", own | {"epsilon": first}, miclo.objective
        case "bliman":
            own = {"alpha": between(0.05, 0.8), "D": between(10, 240)}
            return "bliman", own | {"gamma": recovery, "beta": R0 * recovery, "I0": first}, bliman.objective
        case "kruse":
            own = {"days": between(10, 300), "b_high": R0 / 18, "i0": between(1e-5, 1e-2)}
            return "kruse", own | {"s0": 1 - own["i0"]}, kruse.window_objective
    own = {"psi": R0 * 4.3 / 0.7, "eta": between(1.5, 4), "s1B0": between(1e-9, 0.05)}
    return "gerlagh", own, gerlagh.objective


@pytest.mark.parametrize("seed", [*range(4), *map(slow, range(4, 32))])
def test_random_parameters_give_the_closed_form(seed):
    name, parameters, closed_form = random_problem(seed)
    assert solved(name, parameters).objective == approx(closed_form(**parameters), rel=1e-6), parameters
