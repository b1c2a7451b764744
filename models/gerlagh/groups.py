"""Gerlagh, section 3: groups that differ in contacts n0, health costs d or contagiousness a."""

from typing import Any

from pyomo.core import ConcreteModel, Constraint, Objective, Set, Var, exp
from pyomo.dae import DerivativeVar, Integral

import epiopt
from epiopt.modelling import nominal, parameter
from epiopt.models.gerlagh.model import calibrated


def grouped(uniform: bool, weights: dict[str, float], **traits: dict[str, float]) -> ConcreteModel:
    m = calibrated(rho=4.25, psi=12.75, delta=12.75, epsilon=1 / 12)  # Table 1 before rounding
    cut = epiopt.infinite_horizon(m)
    m.group = Set(initialize=list(weights))
    m.w = parameter(weights, "relative size of the group", over=m.group, above=0)
    m.n0 = parameter(traits.get("n0", 1.0), "contacts without distancing", over=m.group, above=0)
    m.d = parameter(traits.get("d", 1.0), "relative cost of illness", over=m.group, above=0)
    m.a = parameter(traits.get("a", 1.0), "relative contagiousness", over=m.group, above=0)

    def mean(m: ConcreteModel, of: Any) -> Any:
        return sum(m.w[g] * of(g) for g in m.group) / sum(m.w[g] for g in m.group)

    def change(m: ConcreteModel, g: str, n: Any, y: Any) -> Any:
        met = mean(m, lambda h: m.a[h] * n(h) * y(h)) / mean(m, lambda h: m.a[h] * n(h))
        return (1 - m.theta) * m.psi * m.a[g] * n(g) * met - m.rho * y(g)

    def cost(m: ConcreteModel, n: Any, y: Any) -> Any:
        return mean(m, lambda g: m.gamma * m.n0[g] * (1 - n(g) / m.n0[g]) ** m.eta + m.delta * m.d[g] * y(g))

    def paths(m: ConcreteModel, t: float) -> tuple[Any, Any]:
        return lambda g: m.n[g, t], lambda g: m.s1B[g, t]

    m.s1B = Var(m.group, m.t)
    m.ds1B = DerivativeVar(m.s1B)
    m.n = Var(m.group, m.t, bounds=None if uniform else lambda m, g, t: (0, m.n0[g]))
    m.n_after = Var(m.group, bounds=None if uniform else lambda m, g: (0, m.n0[g]))  # past the cut, for ever
    m.prevalence = Constraint(m.group, m.t, rule=lambda m, g, t: m.ds1B[g, t] == change(m, g, *paths(m, t)))
    if uniform:
        m.share, m.share_after = Var(m.t, bounds=(0, 1)), Var(bounds=(0, 1))
        m.common = Constraint(m.group, m.t, rule=lambda m, g, t: m.n[g, t] == m.share[t] * m.n0[g])
        m.common_after = Constraint(m.group, rule=lambda m, g: m.n_after[g] == m.share_after * m.n0[g])

    # Both policies start where the best uniform one would stay: growth is zero, and C' balances illness.
    exposure = mean(m, lambda g: m.a[g] * m.n0[g])
    share = m.rho * exposure / ((1 - m.theta) * m.psi * mean(m, lambda g: (m.a[g] * m.n0[g]) ** 2))
    if nominal(share) >= 1:
        raise epiopt.InputError("The parameters give no epidemic without distancing, and so no steady state.")
    marginal = m.gamma * m.eta * (1 - share) ** (m.eta - 1) * mean(m, lambda g: m.n0[g])
    level = m.epsilon * marginal * share / (m.rho * m.delta * mean(m, lambda g: m.d[g] * m.a[g] * m.n0[g]))
    m.s1B_start = Constraint(m.group, rule=lambda m, g: m.s1B[g, 0] == level * m.a[g] * m.n0[g])

    after = (lambda g: m.n_after[g], lambda g: m.s1B[g, m.t.last()])
    m.settled = Constraint(m.group, rule=lambda m, g: change(m, g, *after) / m.s1B[g, m.t.last()] <= 0)
    m.running_cost = Integral(m.t, rule=lambda m, t: exp(-m.epsilon * t) * cost(m, *paths(m, t)))
    m.cost = Objective(expr=m.running_cost + exp(-m.epsilon * cut) * cost(m, *after) / m.epsilon)
    return m
