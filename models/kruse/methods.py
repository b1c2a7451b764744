"""The two ways in which each claim is computed: by collocation, and by searches and shooting in SciPy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Objective
from scipy.integrate import solve_bvp, solve_ivp
from scipy.optimize import minimize_scalar

from epiopt.studies.verify.claims import Unsettled, optimal, shared, simulated
from epiopt.studies.verify.curves import Run, grid

from ..orbits import Array, advance, root
from .closed_form import Epidemic

BASE = Epidemic()
GAMMA, HIGH, LOW = BASE.gamma, BASE.b_high, BASE.b_low


@dataclass(frozen=True)
class Variant:
    """A problem with v = i and c = delta (b_high - beta)^power. The paper gives no values for these."""

    problem: str
    delta: float
    T: float
    power: int = 1

    def survival(self, t: Array) -> Array:
        """1 - F of eq. 6."""
        return 1 - t / self.T if self.problem == "random-vaccine" else np.ones_like(t)


LINEAR = Variant("linear", 0.25, 720)
EARLY = Variant("linear", 0.3, 360)  # a late window is a second local optimum here
QUADRATIC = Variant("quadratic", 10, 360, power=2)
RANDOM = Variant("random-vaccine", 15, 360, power=2)
NO_CURE = Variant("no-cure", 1.0, 120)


class Collocation:
    def window(self, days: float = 100) -> Run:
        solution = optimal("kruse/window", {"days": days})
        start = solution.choices["beta_start"]
        return Run(Run.of(solution).cost, solution.trajectory, [start, start + days])

    def given(self, start: float, end: float) -> Run:
        return _simulated(start, end)

    def fatality(self, i: float, kappa: float = BASE.kappa) -> float:
        """Deaths in an instant, over those who leave the infected in it."""
        parameters = {"i0": i, "T": 1e-5, "days": 0, "kappa": kappa}
        return simulated("kruse/budget", {"beta": "b_high"}, parameters).cost / (GAMMA * i * 1e-5)

    def budget(self, days: float) -> Run:
        return Run.of(optimal("kruse/budget", {"days": days}))

    def priced(self, price: float) -> Run:
        """Deaths plus a price for each day of distancing, with no limit on the policy's shape."""
        return Run.of(optimal("kruse/budget", {"days": BASE.T}, _Price(price)))

    def variant(self, case: Variant) -> Run:
        power = {"power": case.power} if case.problem in ("random-vaccine", "no-cure") else {}
        return Run.of(optimal(f"kruse/{case.problem}", {"delta": case.delta, "T": case.T} | power))


class Search:
    def window(self, days: float = 100) -> Run:
        best = _best_window(days)
        return self.given(best.start, best.end)

    def given(self, start: float, end: float) -> Run:
        return _path(BASE, start, end, float(BASE.deaths(start, end)))

    def fatality(self, i: float, kappa: float = BASE.kappa) -> float:
        return float(Epidemic(kappa=kappa).fatality(i))

    def budget(self, days: float) -> Run:
        return _held_at_the_kink(days)

    def priced(self, price: float) -> Run:
        best = best_priced_window(price)
        return _path(BASE, best.start, best.end, best.cost)

    def variant(self, case: Variant) -> Run:
        return _extremal(case)


@dataclass(frozen=True)
class _Price:
    price: float

    def __call__(self, model: Any) -> None:
        model.cost.deactivate()
        model.budget.deactivate()
        model.total = Objective(expr=model.deaths + self.price * model.distancing)


@shared
def _simulated(start: float, end: float) -> Run:
    policy = {"beta": f"where(t < {start}, b_high, where(t < {end}, b_low, b_high))"}
    run = simulated("kruse/budget", policy, {"days": BASE.T})
    return Run(run.cost, run.columns, [time for time in (start, end) if 0 < time < BASE.T])


_best_window = shared(BASE.best_window)


@shared
def best_priced_window(price: float) -> Any:
    return BASE.best_free_window(lambda start, end: BASE.deaths(start, end) + price * (end - start))


def _path(case: Epidemic, start: float, end: float, cost: float) -> Run:
    t = grid([0, start, end, case.T], 500)
    s, i = case.states(start, end, t)
    columns = {"t": t, "s": s, "i": i, "beta": np.where((t >= start) & (t < end), LOW, HIGH)}
    return Run(cost, columns, [start, end], ["max", "min", "max"])


@shared
def _held_at_the_kink(days: float) -> Run:
    """The best policy that waits for the kink, holds i there, and spends the rest of its days at once."""
    kink = BASE.kink
    wait = root(lambda t: advance(BASE.s0, BASE.i0, HIGH, GAMMA, t)[1] - kink, 0, 60)
    first = float(advance(BASE.s0, BASE.i0, HIGH, GAMMA, wait)[0])

    def after(hold: float) -> tuple[Epidemic, float]:
        """The epidemic that follows the hold, in which beta = gamma / s, and the days that are left."""
        s = first - GAMMA * kink * hold
        spent = (HIGH * hold - np.log(first / s) / kink) / (HIGH - LOW)
        return Epidemic(s0=s, i0=kink, T=BASE.T - wait - hold), days - spent

    def deaths(hold: float) -> float:
        rest, left = after(hold)
        return 0.008 * (BASE.s0 + BASE.i0 - rest.s0 - kink) + float(rest.deaths(0, left))

    longest = (first - GAMMA / HIGH) / (GAMMA * kink)
    best = minimize_scalar(deaths, bounds=(0, longest), options={"xatol": 1e-6})
    rest, left = after(best.x)
    edges = [wait, wait + best.x, wait + best.x + left]
    t = grid([0, *edges, BASE.T], 300)
    early, late = t < wait, t >= edges[1]
    s = first - GAMMA * kink * (t - wait)
    i = np.select(
        [early, late], [BASE.states(0, 0, t)[1], rest.states(0, left, (t - edges[1]).clip(0))[1]], kink
    )
    beta = np.select([early, ~late, t < edges[2]], [HIGH, GAMMA / s.clip(0.1), LOW], HIGH)
    return Run(best.fun, {"t": t, "i": i, "beta": beta}, edges)


@shared
def _extremal(case: Variant) -> Run:
    """Eqs. 1, 11 and 12, in s, log i, lambda1, lambda2 i and the cost so far."""

    def control(t: Array, y: Array) -> Array:
        pull = (y[3] - y[2] * np.exp(y[1])) * y[0] / np.maximum(case.survival(t), 1e-12)
        return np.clip(HIGH - pull / (2 * case.delta), LOW, HIGH)

    def rates(t: Array, y: Array, beta: Any) -> Array:
        s, i, weight = y[0], np.exp(y[1]), case.survival(t)
        costates = [(y[2] * i - y[3]) * beta, (y[2] * beta * s - weight) * i]
        cost = weight * (i + case.delta * (HIGH - beta) ** case.power)
        return np.array([-beta * s * i, beta * s - GAMMA, *costates, cost])

    def terminal(i: float) -> float:
        return i / GAMMA if case.problem == "no-cure" else 0.0

    # A window, or no distancing at all, with its costates integrated backwards
    epidemic, start, end, cost = Epidemic(T=case.T), 0.0, 0.0, 0.0
    if case.power == 1:
        start, end, cost = vars(
            epidemic.best_linear_window(1, case.delta, case.problem != "no-cure")
        ).values()
    run = _path(epidemic, start, end, cost)
    t, y = run["t"], np.array([run["s"], np.log(run["i"]), *np.zeros((3, len(run["t"])))])
    y[3, -1] = terminal(run["i"][-1])
    for first, last, level in ((end, case.T, HIGH), (start, end, LOW), (0, start, HIGH)):
        if len(rows := np.flatnonzero((t >= first) & (t <= last))[::-1]) > 1:
            options = {"t_eval": t[rows], "args": (level,), "rtol": 1e-12, "atol": 1e-15}
            y[2:4, rows] = solve_ivp(rates, (last, first), y[:, rows[0]], "DOP853", **options).y[2:4]
    beta = run["beta"]

    if case.power == 2:
        found = solve_bvp(
            lambda t, y: rates(t, y, control(t, y)),
            lambda a, b: [a[0] - BASE.s0, a[1] - np.log(BASE.i0), b[2], b[3] - terminal(np.exp(b[1])), a[4]],
            t,
            y,
            tol=1e-8,
            max_nodes=20_000,
        )
        if not found.success:
            raise Unsettled(f"The boundary value problem of kruse/{case.problem} did not converge.")
        t, y = found.x, found.y
        beta, run = control(t, y), Run(y[4, -1] + terminal(np.exp(y[1, -1])), {})
    columns = {"t": t, "s": y[0], "i": np.exp(y[1]), "beta": beta, "ds": y[2], "di": y[3] * np.exp(-y[1])}
    skipped = int(start == 0)
    return Run(run.cost, columns, run.switches[skipped:], run.kinds[skipped:])
