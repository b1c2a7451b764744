"""Epidemic problems as modellers write them."""

import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from epiopt.models.miclo import closed_form as miclo


def capped_sir(people=1, day=1, price=1, seed=1e-3, cap=0.05, days=400, cost="u"):
    """Miclo's problem, with b = 0.3 (1 - u), in any units."""
    return f"""
    time.end = {days * day}
    states = {{ S.initial = {people * (1 - seed)}, I.initial = {people * seed} }}
    flows = {{ "S -> I" = "0.3 * (1 - u) * S * I / {people * day}", "I ->" = "0.1 * I / {day}" }}
    controls.u = {{ min = 0, max = 1 }}
    constraints = {{ cap = "I <= {cap * people}", herd = "final(S) <= {people / 3}" }}
    objective.minimize = "{price / day} * integral({cost})"
    """


@pytest.mark.parametrize(
    "units",
    [{"people": 6.7e7, "price": 1e9}, {"price": 1e-9}, {"day": 1 / 365}, {"seed": 1e-12}, {"seed": 0.05}],
    ids=["people and pounds", "a tiny cost", "years", "a tiny seed", "at the cap from the start"],
)
def test_units_and_scales_do_not_matter(units, solve_text):
    solution = solve_text(capped_sir(**units))
    exact, day = miclo.optimum(0.1, 0.3, 0.05, units.get("seed", 1e-3)), units.get("day", 1)
    assert solution.status == "optimal", solution.message
    assert solution.objective / units.get("price", 1) == approx(exact.cost / 0.3, rel=1e-6)
    (ride,) = (arc for arc in solution.arcs["u"] if arc["kind"] == "constraint")
    assert (ride["start"] / day, ride["end"] / day) == approx((exact.tau1, exact.tau2), abs=1e-3)


@pytest.mark.parametrize("cost", ["u", "u^2"])
def test_doing_nothing_is_an_optimum_of_zero(cost, solve_text):
    solution = solve_text(capped_sir(cap=0.5, cost=cost))
    assert solution.status == "optimal", solution.message
    assert solution.objective == approx(0, abs=1e-6)
    assert solution.constraints["cap"] == {"binding": False, "shadow_price": 0}
    assert [arc["kind"] for arc in solution.arcs["u"]] == ["min"]


@pytest.mark.slow
def test_the_lowest_peak_within_a_budget_inverts_the_cost_of_a_cap(solve_text):
    budget = miclo.objective(0.1, 0.3, 0.12, 1e-3) / 0.3
    text = (
        capped_sir()
        .replace('"I <= 0.05"', f'"integral(u) <= {budget}"')
        .replace("1.0 * integral(u)", "peak(I)")
    )
    solution = solve_text(text)
    assert solution.status == "optimal", solution.message
    assert solution.objective == approx(0.12, rel=1e-6)


def test_a_stock_of_vaccine_is_given_out_as_fast_as_the_clinics_allow(solve_text):
    text = """
    time.end = 150
    states = { S.initial = 0.999, I.initial = 0.001 }
    flows = { "S -> I" = "0.3 * S * I", "S ->" = "v * S", "I ->" = "0.1 * I" }
    controls.v = { min = 0, max = 0.05 }
    constraints = { stock = "integral(v * S) <= 0.3", clinics = "v * S <= 0.01" }
    objective.minimize = "integral(I)"
    """

    def rates(_, y, doses):
        return -0.3 * y[0] * y[1] - doses, (0.3 * y[0] - 0.1) * y[1], y[1]

    state = [0.999, 0.001, 0]
    for days, doses in ((30, 0.01), (120, 0)):
        state = solve_ivp(rates, (0, days), state, args=(doses,), rtol=1e-11, atol=1e-14).y[:, -1]
    solution = solve_text(text)
    assert solution.status == "optimal", solution.message
    assert solution.objective == approx(state[2], rel=1e-6)
    first, second = solution.arcs["v"]
    assert (first["constraint"], first["end"], second["kind"]) == ("clinics", approx(30, abs=1e-4), "min")
