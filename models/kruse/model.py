"""Kruse and Strack: the epidemic and the costs that their problems share."""

from collections.abc import Callable
from functools import partial
from typing import Any

from pyomo.core import ConcreteModel, Constraint, NonNegativeReals, Param, PositiveReals, Var
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import epiopt
from epiopt.modelling import nominal

positive = partial(Param, mutable=True, within=PositiveReals)
nonnegative = partial(Param, mutable=True, within=NonNegativeReals)


def epidemic(T: float) -> ConcreteModel:
    """Eq. 1, with the values of section 4."""
    m = ConcreteModel()
    epiopt.describe(m, unit="day")
    m.gamma = positive(initialize=1 / 18, doc="recovery rate")
    m.b_high = positive(initialize=0.16, doc="transmission rate without distancing")
    m.b_low = nonnegative(
        initialize=0.064, validate=lambda m, x: x < m.b_high.value, doc="with it; below b_high"
    )
    m.i0 = positive(initialize=0.001, validate=lambda m, x: x < 1, doc="share infected at first, below 1")
    m.s0 = positive(
        initialize=1 - m.i0, validate=lambda m, x: x + m.i0.value <= 1 + 1e-12, doc="at most 1 - i0"
    )
    m.T = positive(initialize=T, doc="day on which the vaccine arrives")

    m.t = ContinuousSet(bounds=(0, nominal(m.T)))
    epiopt.free_end(m, m.T)
    m.s, m.i = Var(m.t), Var(m.t)
    m.ds, m.di = DerivativeVar(m.s), DerivativeVar(m.i)
    m.beta = Var(m.t, bounds=(m.b_low, m.b_high))
    m.susceptible = Constraint(m.t, rule=lambda m, t: m.ds[t] == -m.beta[t] * m.i[t] * m.s[t])
    m.infected = Constraint(m.t, rule=lambda m, t: m.di[t] == (m.beta[t] * m.s[t] - m.gamma) * m.i[t])
    m.s_start = Constraint(expr=m.s[0] == m.s0)
    m.i_start = Constraint(expr=m.i[0] == m.i0)
    return m


def add_deaths(m: ConcreteModel) -> None:
    """Section 4: the death rate v(i), which steepens once the hospitals are full."""
    m.days = nonnegative(
        initialize=100.0, validate=lambda m, x: x <= m.T.value, doc="days of distancing, at most T"
    )
    m.kappa = nonnegative(
        initialize=0.000347,
        validate=lambda m, x: x < m.gamma.value / 100,
        doc="ICU beds a head, below gamma / 100",
    )

    def v(m: ConcreteModel, i: Any) -> Any:
        overload = epiopt.maximum(m.gamma * i - 20 * m.kappa, 0) / (0.2 * m.gamma - 20 * m.kappa)
        return m.gamma * i * (0.008 + 0.042 * overload)

    m.deaths = Integral(m.t, rule=lambda m, t: v(m, m.i[t]))


def flow_cost(m: ConcreteModel, delta: float, power: float) -> Callable[[ConcreteModel, float], Any]:
    """v(i) + c(beta) of eq. 2, with v linear as in section 3.1."""
    if not power >= 1:
        raise epiopt.InputError(
            f"The parameter 'power' must be 1 or more, so that c is convex, not {power:g}."
        )
    m.alpha = positive(initialize=1.0, doc="cost of infection")
    m.delta = nonnegative(initialize=delta, doc="cost of distancing")
    return lambda m, t: m.alpha * m.i[t] + m.delta * (m.b_high - m.beta[t]) ** power
