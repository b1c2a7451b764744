"""A rule that needs time as a number, and so is read by sampling it."""

import math

from pyomo.core import ConcreteModel, Constraint, Objective, Var
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

m = ConcreteModel()
m.t = ContinuousSet(bounds=(0, 6))
m.x, m.u = Var(m.t), Var(m.t, bounds=(-1, 1))
m.dx = DerivativeVar(m.x)
m.x[0].fix(1)
m.ode = Constraint(m.t, rule=lambda m, t: m.dx[t] == math.sin(t) * m.x[t] + m.u[t])
m.spent = Integral(m.t, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
m.cost = Objective(expr=m.spent)
