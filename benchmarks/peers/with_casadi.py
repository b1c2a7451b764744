"""A hand-written CasADi script: RK4 multiple shooting, or Radau collocation for many groups."""

from typing import Any

import casadi as ca
import numpy as np

from benchmarks.peers.cases import Case
from benchmarks.peers.shared import IPOPT, export, simulate


class _Program:
    """Less than casadi.Opti, and quicker: it passes bounds to IPOPT as bounds."""

    def __init__(self) -> None:
        self.variables: list[tuple[Any, ...]] = []
        self.constraints: list[tuple[Any, ...]] = []

    def variable(self, guess: Any, lower: Any, upper: Any) -> Any:
        symbol = ca.MX.sym("w", *guess.shape)
        numbers = (np.broadcast_to(each, guess.shape).ravel("F") for each in (guess, lower, upper))
        self.variables.append((ca.vec(symbol), *numbers))
        return symbol

    def require(self, body: Any, lower: float = 0, upper: float = 0) -> None:
        self.constraints.append((ca.vec(body), np.full(body.numel(), lower), np.full(body.numel(), upper)))

    def solve(self, cost: Any, wanted: list[Any], expand: bool) -> list[np.ndarray]:
        w, x0, lbx, ubx = (ca.vertcat(*column) for column in zip(*self.variables, strict=True))
        g, lbg, ubg = (ca.vertcat(*column) for column in zip(*self.constraints, strict=True))
        options = {"expand": expand, "print_time": False, "show_eval_warnings": False, "ipopt": IPOPT}
        options |= {"calc_lam_p": False, "no_nlp_grad": True}
        solver = ca.nlpsol("solver", "ipopt", {"x": w, "f": cost, "g": g}, options)
        found = solver(x0=x0, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)["x"]
        return [each.full() for each in ca.Function("wanted", [w], wanted).call([found])]


def _rk4(case: Case, phase: int) -> ca.Function:
    t, h, x = ca.SX.sym("t"), ca.SX.sym("h"), ca.SX.sym("x", len(case.initial))
    left, right = ca.SX.sym("left"), ca.SX.sym("right")
    total, slope = 0, ca.SX.zeros(x.numel() + 1)
    for at, weight in ((0, 1), (0.5, 2), (0.5, 2), (1, 1)):
        u = left + at * (right - left)
        slope = ca.vertcat(*case.rates(ca, phase, t + at * h, x + at * h * slope[:-1], [u]))
        total = total + weight * slope
    return ca.Function("step", [t, h, x, left, right], [x + h / 6 * total[:-1], h / 6 * total[-1]])


def _shooting(case: Case, mesh: int, ramps: bool) -> dict:
    nlp, cost, x, controls = _Program(), 0, ca.DM(case.initial), []
    least, start, most = case.start
    start = nlp.variable(np.array([[start]]), least, most) if most else ca.MX(0)
    edges, grid = case.edges(start), np.linspace(0, 1, mesh + 1)
    for phase, guess in enumerate(simulate(case)):
        states, control = guess(grid)
        ceiling = np.tile(case.ceiling()[:, None], mesh)
        ceiling[:, -1] = case.ceiling(final=phase == len(case.fixed) - 1)
        X = nlp.variable(states[:, 1:], -np.inf, ceiling)
        if case.fixed[phase] is None:
            U = nlp.variable(control if ramps else control[:, 1:], *case.bounds)
        else:
            U = ca.MX(ca.DM.ones(1, mesh) * case.fixed[phase])
        left, right = U[:, :mesh], U[:, -mesh:]
        length = edges[phase + 1] - edges[phase]
        times = edges[phase] + length * ca.DM(grid[:-1]).T
        ends, costs = _rk4(case, phase).map(mesh)(times, length / mesh, ca.horzcat(x, X)[:, :-1], left, right)
        nlp.require(ends - X)
        cost, x = cost + ca.sum2(costs), X[:, -1]
        controls.append(ca.vertcat(left, right))
    found, values = nlp.solve(cost + case.final_cost(ca, x), [start, ca.horzcat(*controls)], expand=True)
    return export(case, found.item(), [0, 1], values.T[..., None])


def _radau(case: Case, mesh: int, degree: int) -> dict:
    x, u = ca.SX.sym("x", len(case.initial)), ca.SX.sym("u", case.controls)
    *rates, flow = case.rates(ca, 0, 0, x, u)
    node = ca.Function("node", [x, u], [ca.vertcat(*rates), flow, case.path(ca, x)], {"cse": True})
    positions = ca.collocation_points(degree, "radau")
    slopes, _, weights = ca.collocation_coeff(positions)
    derivative = ca.DM(mesh * degree + 1, mesh * degree)
    for first in range(0, mesh * degree, degree):
        derivative[first : first + degree + 1, first : first + degree] = slopes

    nlp, h = _Program(), case.edges(0)[1] / mesh
    states, controls = simulate(case)[0]((np.arange(mesh)[:, None] + positions).ravel() / mesh)
    X, U = nlp.variable(states, -np.inf, np.inf), nlp.variable(controls, *case.bounds)
    field, flows, loads = node.map(mesh * degree)(X, U)
    nlp.require(ca.horzcat(ca.DM(case.initial), X) @ derivative - h * field)
    nlp.require(loads, -np.inf, 1)
    (values,) = nlp.solve(h * flows @ ca.repmat(weights, mesh, 1), [U], expand=False)
    return export(case, 0, positions, values.T.reshape(mesh, degree, -1))


def solve(case: Case, mesh: int, form: str) -> dict:
    return _radau(case, mesh, 3) if form == "Radau" else _shooting(case, mesh, ramps=form == "ramps")
