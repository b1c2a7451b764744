import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy import optimize, stats
from studies.fit.outbreaks import DAYS, RANGES, TRUTH, course, negbin, series, written

import epiopt
from epiopt.modelling import estimate, observe

ILL, NEW = course(**TRUTH)
COUNTS = np.random.default_rng(1).poisson(ILL)
EDGE = stats.chi2.ppf(0.95, 1) / 2
NOISES = {
    "poisson": ("", lambda mean: stats.poisson(mean)),
    "negbin": (", size = 20", lambda mean: negbin(mean, 20)),
    "normal": (', sd = "2 * k"', lambda mean: stats.norm(mean, 10)),
    "lognormal": (", sd = 0.1", lambda mean: stats.lognorm(0.1, scale=mean)),
}


def nll_of(law, data):
    return -(law.logpmf(data) if hasattr(law, "logpmf") else law.logpdf(data)).sum()


def least(cost, start):
    found = optimize.minimize(lambda x: cost(*np.exp(x)), np.log(start), method="Nelder-Mead", tol=1e-6)
    return found.fun, np.exp(found.x)


def values(fit, names=TRUTH):
    return [fit.estimates[name]["value"] for name in names]


def said(fit):
    return " ".join([*fit.warnings, *fit.notes])


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return epiopt.fit(written(tmp_path_factory.mktemp("plain"), {"ill": COUNTS}), draws=2000)


def poisson_cost(beta, gamma, I0):
    return nll_of(stats.poisson(course(beta, gamma, I0)[0]), COUNTS)


@pytest.mark.parametrize("noise", NOISES)
def test_the_fit_is_scipys_under_each_noise(tmp_path, noise):
    more, law = NOISES[noise]
    data = law(ILL).rvs(random_state=2)
    fit = epiopt.fit(written(tmp_path, {"ill": data}, series(noise=noise, more=more)))
    nll, best = least(lambda *x: nll_of(law(course(*x)[0]), data), list(TRUTH.values()))
    assert (fit.status, fit.nll) == ("fitted", pytest.approx(nll, abs=1e-4))
    assert values(fit) == pytest.approx(best, rel=1e-3)


def test_an_interval_ends_where_the_profile_has_risen_far_enough(plain):
    beta, gamma, I0 = values(plain)
    for side in ("low", "high"):
        end, R0 = plain.estimates["gamma"][side], plain.estimates["R0"][side]
        own = least(lambda b, i, end=end: poisson_cost(b, end, i), [beta, I0])[0]
        derived = least(lambda g, i, R0=R0: poisson_cost(R0 * g, g, i), [gamma, I0])[0]
        assert [own, derived] == pytest.approx([plain.nll + EDGE] * 2, abs=0.02)
    assert not plain.warnings


def test_the_draws_follow_the_posterior(plain):
    """With this many counts it is all but normal, and its central 95% is the profile's interval."""
    assert plain.sample["effective"] >= 2000
    for name in TRUTH:
        item = plain.estimates[name]
        ends = np.quantile(plain.draws[name], [0.025, 0.975])
        assert ends == pytest.approx([item["low"], item["high"]], abs=0.06 * (item["high"] - item["low"]))


@pytest.mark.parametrize("guess", [(9, 0.02, 900), (0.02, 9, 0.02)])
def test_no_good_guess_is_needed(tmp_path, plain, guess):
    fit = epiopt.fit(written(tmp_path, {"ill": COUNTS}), dict(zip(TRUTH, guess, strict=True)))
    assert fit.nll == pytest.approx(plain.nll, abs=1e-4)


@pytest.mark.slow
def test_guesses_may_be_in_the_wrong_unit_of_time(tmp_path, plain):
    problem = written(
        tmp_path, {"ill": COUNTS}, estimate="beta = {min = 0}\ngamma = {min = 0}\nI0 = {max = 99}"
    )
    assert epiopt.fit(problem, {"beta": 5e4, "gamma": 3e4}).nll == pytest.approx(plain.nll, abs=1e-4)


def test_a_running_total_is_fitted_by_its_increases(tmp_path):
    new = np.random.default_rng(3).poisson(NEW)
    total = series("total", "N - S", more=', measures = "cumulative"')
    fit = epiopt.fit(written(tmp_path, {"total": 70 + np.cumsum(new)}, total))
    assert fit.nll == pytest.approx(nll_of(stats.poisson(course(*values(fit))[1][1:]), new[1:]), abs=1e-4)


def test_several_series_with_gaps_and_a_size_left_out(tmp_path):
    new = negbin(NEW, 8).rvs(random_state=4)
    gappy = ["" if k % 5 == 2 else x for k, x in enumerate(new)]
    both = series() + "\n" + series("new", "N - S", "negbin", ', measures = "increase"')
    fit = epiopt.fit(written(tmp_path, {"ill": COUNTS, "new": gappy}, both))
    kept, size = np.arange(len(new)) % 5 != 2, fit.estimates["new.size"]
    expected = negbin(course(*values(fit))[1][kept], size["value"])
    assert fit.nll == pytest.approx(poisson_cost(*values(fit)) + nll_of(expected, new[kept]), abs=1e-4)
    assert size["low"] < 8 < size["high"]
    assert fit.observations["new"]["skipped"] == 8


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        ("normal(0.3, 0.004)", stats.norm(0.3, 0.004)),
        ("lognormal(-1.2, 0.01)", stats.lognorm(0.01, scale=np.exp(-1.2))),
        ("gamma(3000, 10000)", stats.gamma(3000, scale=1e-4)),
        ("beta(3000, 7000)", stats.beta(3000, 7000)),
        ("exponential(1000)", stats.expon(scale=1e-3)),
    ],
)
@pytest.mark.slow
def test_a_prior_moves_the_estimate_but_is_no_part_of_the_likelihood(tmp_path, prior, law):
    ranges = RANGES.replace("gamma = { min = 0.01, max = 10", f'gamma = {{ prior = "{prior}"')
    fit = epiopt.fit(written(tmp_path, {"ill": COUNTS}, estimate=ranges))
    _, best = least(lambda *x: poisson_cost(*x) - law.logpdf(x[1]), list(TRUTH.values()))
    assert values(fit) == pytest.approx(best, rel=1e-3)
    assert fit.nll == pytest.approx(poisson_cost(*values(fit)), abs=1e-3)


def test_a_derived_parameter_can_itself_be_estimated(tmp_path, plain):
    ranges = RANGES.replace("beta", "R0")
    fit = epiopt.fit(written(tmp_path, {"ill": COUNTS}, estimate=ranges, infection="R0 * gamma * S * I / N"))
    assert fit.estimates["R0"]["low"] == pytest.approx(plain.estimates["R0"]["low"], rel=1e-3)


def test_what_the_data_cannot_identify_is_named(tmp_path, plain):
    ranges = RANGES + "\nc = { min = 0.1, max = 10 }"
    parts = {"parameters": "c = 1\nforce = 'c * beta'", "infection": "force * S * I / N"}
    fit = epiopt.fit(written(tmp_path, {"ill": COUNTS}, estimate=ranges, **parts))
    known = [name for name, item in fit.estimates.items() if item["identifiable"]]
    assert known == ["gamma", "I0", "force"]
    assert fit.estimates["force"]["high"] == pytest.approx(plain.estimates["beta"]["high"], rel=1e-3)
    assert "cannot tell beta and c apart" in said(fit)


def test_an_estimate_on_its_bound_is_named(tmp_path):
    fit = epiopt.fit(written(tmp_path, {"ill": COUNTS}, estimate=RANGES.replace("max = 1000", "max = 2")))
    assert (fit.estimates["I0"]["value"], fit.estimates["I0"]["high"]) == (2, None)
    assert "I0 sits on its max" in said(fit)


def test_the_time_of_a_change_can_be_estimated(tmp_path):
    ill, _ = course(**TRUTH, factor=lambda t: 0.5 if t >= 12.4 else 1)
    ranges = RANGES + "\nT = { min = 2021-03-03, max = 2021-04-05 }\nleft = { min = 0, max = 1 }"
    parts = {"parameters": "T = 30\nleft = 0.9", "infection": "where(t >= T, left, 1) * beta * S * I / N"}
    observed = series(noise="lognormal", more=", sd = 0.05")
    fit = epiopt.fit(written(tmp_path, {"ill": ill}, observed, ranges, **parts))
    assert (fit.status, values(fit, ["T", "left"])) == ("fitted", pytest.approx([12.4, 0.5], rel=1e-3))


def test_the_policy_in_force_is_not_taken_for_the_disease(tmp_path):
    ill, _ = course(**TRUTH, factor=lambda t: 0.6 if t >= 14 else 1)
    parts = {"more": "[controls]\nu = { min = 0, max = 1 }", "infection": "(1 - u) * beta * S * I / N"}
    problem = written(tmp_path, {"ill": ill}, series(noise="lognormal", more=", sd = 0.05"), **parts)
    fit = epiopt.fit(problem, policy={"u": "where(t >= 2021-03-15, 0.4, 0)"})
    assert values(fit) == pytest.approx(list(TRUTH.values()), rel=1e-3)
    assert "autocorrelation" in said(epiopt.fit(problem))


def test_later_rows_are_held_out_and_a_missed_forecast_is_said(tmp_path):
    ill = np.random.default_rng(5).poisson(course(**TRUTH, factor=lambda t: 0.3 if t >= 20 else 1)[0])
    fit = epiopt.fit(written(tmp_path, {"ill": ill}), until="2021-03-21")
    assert fit.nll == pytest.approx(nll_of(stats.poisson(course(*values(fit))[0][:20]), ill[:20]), abs=1e-4)
    assert (fit.observations["ill"]["rows"], fit.observations["ill"]["held_out"]) == (20, 20)
    assert "The forecast missed" in said(fit)


def test_counts_that_vary_too_much_for_poisson_noise_are_said(tmp_path):
    fit = epiopt.fit(written(tmp_path, {"ill": negbin(ILL, 10).rvs(random_state=6)}))
    assert "vary more than their noise allows" in said(fit)


def test_each_group_has_its_own_series(tmp_path):
    rates, random = {"young": 0.3, "old": 0.1}, np.random.default_rng(7)
    counts = {age: random.poisson(10 * np.exp(rate * DAYS[:12])) for age, rate in rates.items()}
    rows = [f"{day},{age},{own[k]}" for k, day in enumerate(DAYS[:12]) for age, own in counts.items()]
    (tmp_path / "data.csv").write_text("\n".join(["t,band,ill", *rows]))
    (tmp_path / "problem.toml").write_text(
        '[time]\nend = 20\n[groups]\nage = ["old", "young"]\n'
        '[parameters]\nr = { over = "age", value = 0.5 }\n'
        '[states]\nI = { over = "age", initial = 10, rate = "r * I" }\n'
        "[estimate]\nr = { min = -1, max = 1 }\n[observations]\n" + series(more=', by = "band"')
    )
    fit = epiopt.fit(tmp_path / "problem.toml")
    for age, own in counts.items():
        best = optimize.brentq(lambda r, own=own: DAYS[:12] @ (own - 10 * np.exp(r * DAYS[:12])), 0, 1)
        assert fit.estimates[f"r[{age}]"]["value"] == pytest.approx(best, rel=1e-4)
    replayed = epiopt.simulate(tmp_path / "problem.toml", fit=fit)
    assert replayed.trajectory["I[young]"][-1] == pytest.approx(10 * np.exp(20 * fit.values["r[young]"]))


@pytest.mark.slow
def test_a_stiff_model_is_fitted(tmp_path):
    more = '"I -> Q" = "1e5 * I"\n"Q -> I" = "1e5 * Q"\n[states.Q]\ninitial = "I0"'
    problem = written(
        tmp_path,
        {"ill": course(0.6, 0.25, 10)[0]},
        series(model="I + Q", noise="lognormal", more=", sd = 0.05"),
        RANGES,
        more=more,
    )
    fit = epiopt.fit(problem)
    assert (fit.status, values(fit)) == ("fitted", pytest.approx([1.2, 0.5, 5], rel=2e-3))


def test_a_pyomo_model_is_fitted_like_its_file(plain):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 60))
    for name in TRUTH:
        m.add_component(name, pyo.Param(initialize=1, mutable=True))
        estimate(m.component(name), 0.01, 100)
    m.S, m.I = pyo.Var(m.t), pyo.Var(m.t)
    m.dS, m.dI = DerivativeVar(m.S), DerivativeVar(m.I)
    m.falls = pyo.Constraint(m.t, rule=lambda m, t: m.dS[t] == -m.beta * m.S[t] * m.I[t] / 1e4)
    m.rises = pyo.Constraint(m.t, rule=lambda m, t: m.dI[t] == -m.dS[t] - m.gamma * m.I[t])
    m.S_0, m.I_0 = pyo.Constraint(expr=m.S[0] == 1e4 - m.I0), pyo.Constraint(expr=m.I[0] == m.I0)
    observe(m, "ill", lambda m, t: m.I[t], DAYS, COUNTS, noise="poisson")
    assert values(epiopt.fit(m)) == pytest.approx(values(plain), rel=1e-3)
    assert m.beta.value == 1


@pytest.mark.parametrize(
    ("ill", "observed", "words"),
    [
        ([3, -2, 5, 9], series(), r"data.csv.*3.*count is -2"),
        ([3, 8, 7, 9, 12], series(more=', measures = "cumulative"'), r"data.csv.*4.*total falls by 1"),
        ([3, 4, 0, 9], series(noise="lognormal"), r"data.csv.*4.*never zero"),
        ([3, 4, 6, 9], series(model="where(t > 2.5, I, 0)"), r"data.csv.*2.*not finite.*gives 0 where 3"),
        ([3, ""], series(), r"1 row.*3"),
        ([3, 4, 6, 9], series(noise="poison"), "Did you mean 'poisson'"),
        ([3, 4, 6, 9], series(more=", sd = 1"), "poisson noise has no 'sd'"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused_with_the_row_and_the_cause(tmp_path, ill, observed, words):
    with pytest.raises(epiopt.InputError, match=f"(?s){words}"):
        epiopt.fit(written(tmp_path, {"t": DAYS[: len(ill)], "ill": ill}, observed))


def test_a_fit_that_runs_out_of_time_is_not_called_fitted(tmp_path):
    assert epiopt.fit(written(tmp_path, {"ill": COUNTS}), time_limit=1e-3).status == "failed"


@pytest.mark.slow
def test_the_intervals_of_200_outbreaks_cover_the_truth(tmp_path):
    random, covered = np.random.default_rng(0), []
    observed = series("new", "N - S", "negbin", ', measures = "increase", size = "k"')
    for _ in range(200):
        R0, gamma, I0, k = random.uniform([1.8, 0.15, 2, 5], [4, 0.4, 20, 30])
        truth = {"beta": R0 * gamma, "gamma": gamma, "I0": I0, "k": k, "R0": R0}
        new = negbin(course(R0 * gamma, gamma, I0)[1], k).rvs(random_state=random)
        fit = epiopt.fit(written(tmp_path, {"new": new}, observed, RANGES + "\nk = { min = 0.1, max = 1e6 }"))
        assert fit.status == "fitted"
        found = ((fit.estimates[name], x) for name, x in truth.items())
        covered.append([(item["low"] or 0) <= x <= (item["high"] or np.inf) for item, x in found])
    shares = dict(zip(truth, np.mean(covered, axis=0).tolist(), strict=True))
    print(shares)
    assert min(shares.values()) >= 0.9
    assert max(shares.values()) < 0.995  # or they would be too wide


def test_a_formula_that_holds_only_near_the_estimate_is_said(tmp_path):
    matrix = (
        'C = { over = ["age", "age"], value = [["beta", 0.01], [0.01, 0.6]] }\ntop = "spectral_radius(C)"'
    )
    problem = written(tmp_path, {"ill": COUNTS}, parameters=matrix, more='[groups]\nage = ["young", "old"]')
    assert "misjudges top" in said(epiopt.fit(problem))
