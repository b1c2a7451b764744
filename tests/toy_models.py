"""A small Pyomo model to vary, and ways to evaluate what is read from it."""

import numpy as np
import pyomo.core as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

from epiopt.problem.definition import RUNNING, SUMMARY, stack


def toy(rate=lambda m, t: m.u[t] - m.k * m.x[t], points=(), start=1.0, bounds=(0, 1)):
    """x' = rate on [0, 10], from x = start, at the cost of the integral of u² + x²."""
    m = pyo.ConcreteModel()
    m.k = pyo.Param(initialize=0.5, mutable=True)
    m.t = ContinuousSet(bounds=(0, 10), initialize=points)
    m.x = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.u = pyo.Var(m.t, bounds=bounds)
    if rate is not None:
        m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == rate(m, t))
    if start is not None:
        m.x[0].fix(start)
    m.effort = Integral(m.t, rule=lambda m, t: m.u[t] ** 2 + m.x[t] ** 2)
    m.cost = pyo.Objective(expr=m.effort)
    return m


def names(records):
    return [record.name for record in records]


def named(records, name):
    (found,) = (record for record in records if record.name == name)
    return found


def _columns(problem, roles, given):
    defaults = {parameter.name: parameter.value for parameter in problem.parameters}
    return {
        role: np.array([(defaults | given).get(str(item.symbol), np.nan) for item in getattr(problem, role)])
        for role in roles
    }


def running(problem, expression, t=0.0, **given):
    """A running expression at a time, with symbols given by name."""
    columns = _columns(problem, ("states", "controls", "algebraics", "choices", "parameters"), given)
    knots = problem.function("knots", ("choices", "parameters"), [stack(problem.knots)])
    times = knots(columns["choices"], columns["parameters"]).full().ravel()
    columns |= {"time": t, "signals": problem.signal_values(times, np.array([t]))[0]}
    return float(problem.function("running", RUNNING, [expression])(*(columns[role] for role in RUNNING)))


def summary(problem, expression, given):
    """A summary expression, with symbols given by name, such as "x(end)"."""
    columns = _columns(problem, SUMMARY, given)
    return float(problem.function("summary", SUMMARY, [expression])(*(columns[role] for role in SUMMARY)))


def rate_at(problem, t, **given):
    return running(problem, problem.states[0].rate, t, **{"x": 2.0, "u": 0.25} | given)
