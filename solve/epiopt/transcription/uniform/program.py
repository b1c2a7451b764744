"""The nonlinear program on one mesh.

A control is a straight line on each element, so that bounds on its two ends hold at all times and the
exported policy is exactly the one that was optimised.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from epiopt.problem.definition import RUNNING, SUMMARY, Array, Constraint, Problem, stack
from epiopt.problem.smoothing import SMOOTHING
from epiopt.problem.smoothing.graph import divide
from epiopt.transcription.nlp.symbolic import SymbolicNlp
from epiopt.transcription.uniform.expansion import Expansion
from epiopt.transcription.uniform.mesh import NODES, RADAU, UniformMesh, choice_range
from epiopt.transcription.uniform.scaling import Trajectory, UniformScales

POSITIONS = np.concatenate([[0.0], RADAU])  # an element's left end, then its nodes
LINE = np.stack([1 - POSITIONS, POSITIONS])


@dataclass(frozen=True, eq=False)
class Program:
    nlp: SymbolicNlp
    mesh: UniformMesh
    scales: UniformScales
    states: Array  # the unknown at each state and point
    controls: list[Array]  # for each control, its unknowns on each element: one, two ends, or one a node
    choices: Array
    width: int  # of rounded corners; an unknown that its bounds fix
    sizes: Array  # of the unknowns
    cost_size: float
    path_rows: Array  # the row of each path constraint at each point; -1 where it is not imposed

    def unknowns(self, start: Trajectory) -> Array:
        """A starting point for IPOPT."""
        mesh, x = self.mesh, np.zeros(len(self.sizes))
        times = np.concatenate([mesh.times[:1], mesh.points(RADAU)])
        x[self.states] = start.interpolate(self.scales.coordinates(start.states), times).T
        for which, places in enumerate(self.controls):
            positions = {1: np.array([0.5]), 2: np.array([0.05, 0.95]), NODES: RADAU}[places.shape[1]]
            x[places.ravel()] = start.interpolate(start.controls[:, [which]], mesh.points(positions))[:, 0]
        x[self.choices] = start.choices
        return np.clip(x / self.sizes, self.nlp.lower, self.nlp.upper)

    def trajectory(self, x: Array) -> Trajectory:
        """A solution, with a row for each element's left end and nodes."""
        x, count = x * self.sizes, self.mesh.count
        edges = np.maximum.accumulate(self.mesh.edges_at(x[self.choices]))
        times = (edges[:-1, None] + np.diff(edges)[:, None] * POSITIONS).ravel()
        states = self.scales.states(x[self.states].T[_point_rows(count)])
        controls = [(x[places] @ _spread(places.shape[1])).ravel() for places in self.controls]
        return Trajectory(
            np.maximum.accumulate(times), states, np.reshape(controls, (-1, len(times))).T, x[self.choices]
        )


def _point_rows(count: int) -> Array:
    return (NODES * np.arange(count)[:, None] + np.arange(NODES + 1)).ravel()


def _spread(unknowns: int) -> Array:
    """From a control's unknowns on an element to its values at the left end and the nodes."""
    return {1: np.ones((1, NODES + 1)), 2: LINE, NODES: np.eye(NODES)[:, [0, *range(NODES)]]}[unknowns]


class _Builder:
    def __init__(self, mesh: UniformMesh, scales: UniformScales) -> None:
        self.mesh, self.problem, self.scales = mesh, mesh.problem, scales
        self.symbols: list[ca.SX] = []
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.sizes: list[float] = []
        self.rows: list[tuple[ca.SX, float, float]] = []
        self.row_count = 0

    def new(self, lower: Array, upper: Array, size: Array | float = 1.0) -> tuple[ca.SX, Array]:
        """Unknowns in the user's units, and their places."""
        size = np.broadcast_to(size, len(lower))
        places = len(self.sizes) + np.arange(len(lower))
        self.symbols.append(ca.SX.sym("unknown", len(lower)))
        self.lower.extend(lower / size)
        self.upper.extend(upper / size)
        self.sizes.extend(size)
        return self.symbols[-1] * ca.DM(size.reshape(-1, 1)), places

    def require(self, rows: ca.SX, is_equality: bool = True) -> None:
        self.rows.append((ca.densify(ca.vec(rows)), 0.0 if is_equality else -np.inf, 0.0))
        self.row_count += rows.numel()


def build(mesh: UniformMesh, expansion: Expansion, scales: UniformScales, cost_size: float) -> Program:
    problem, count, builder = mesh.problem, mesh.count, _Builder(mesh, scales)
    lower, upper = choice_range(mesh)
    choices, choice_places = builder.new(lower, upper, scales.choices)
    width, (width_place,) = builder.new(np.zeros(1), np.zeros(1))
    values = stack(width if item.name == SMOOTHING else item.value for item in problem.parameters)
    constants = choices, values
    edges, gaps = problem.function("edges", ("choices", "parameters"), [mesh.edges, mesh.gaps])(*constants)
    widths = edges[1:] - edges[:-1]
    builder.require(-gaps / (mesh.times[-1] - mesh.times[0]), is_equality=False)

    size, points = len(problem.states), NODES * count + 1
    flat, places = builder.new(np.full(size * points, -np.inf), np.full(size * points, np.inf))
    y = ca.reshape(flat, size, points)
    x = scales.symbolic_states(y)
    for i, state in enumerate(problem.states):
        if state.initial is not None:
            initial = problem.function("initial", ("choices", "parameters"), [state.initial])(*constants)
            builder.require(y[i, 0] - scales.symbolic_coordinate(i, initial))

    times = ca.vec(ca.repmat(edges[:-1].T, NODES + 1, 1) + ca.DM(POSITIONS) @ widths.T).T
    known, signals = _signals(mesh, times)
    controls, control_places = _controls(builder, known, edges)
    running = (times, x[:, _point_rows(count).tolist()], controls, ca.SX(0, times.numel()), signals)
    integrals = _collocate(builder, expansion, y, widths, running, constants)
    path_rows = _limit_path(builder, known, running, constants)

    sampled = [
        x[
            s.state,
            {"start": 0, "end": -1}[s.at]
            if isinstance(s.at, str)
            else min(NODES * int(mesh.knot_edges[s.at]), points - 1),
        ]
        for s in problem.samples
    ]
    parts = [problem.sign * problem.objective, stack(item.excess for item in problem.summary)]
    cost, excess = problem.function("summary", SUMMARY, parts)(integrals, stack(sampled), *constants)
    for row, item in enumerate(problem.summary):
        builder.require(excess[row] / scales.summary[row], item.relation == "==")

    bounds = [np.concatenate([np.full(row[0].numel(), row[side]) for row in builder.rows]) for side in (1, 2)]
    rows = stack(row[0] for row in builder.rows)
    cost_size /= count  # so that each element's share is about 1, whatever the mesh
    nlp = SymbolicNlp(
        stack(builder.symbols),
        cost / cost_size,
        rows,
        np.array(builder.lower),
        np.array(builder.upper),
        *bounds,
    )
    states = places.reshape(points, size).T
    return Program(
        nlp,
        mesh,
        scales,
        states,
        control_places,
        choice_places,
        width_place,
        np.array(builder.sizes),
        cost_size,
        path_rows,
    )


def _signals(mesh: UniformMesh, times: ca.SX) -> tuple[Array, ca.SX]:
    """Each signal (row) at each point, as laid and as the knots move. A sampled one moves on a parabola."""
    signals, laid = mesh.problem.signals, mesh.points(POSITIONS)
    inward = np.where(POSITIONS < 0.5, 1e-2, -1e-2)
    is_moving = mesh.moves and any(signal.sampler for signal in signals)
    places = np.array([mesh.points(POSITIONS + k * inward) for k in range(3 if is_moving else 1)])
    tables = np.zeros((len(places), len(signals), len(laid)))
    for row, signal in enumerate(signals):
        if signal.sampler is None:
            tables[:, row] = np.repeat(np.asarray(signal.values)[mesh.passed(signal.knots)], NODES + 1)
    if samplers := {row: signal.sampler for row, signal in enumerate(signals) if signal.sampler is not None}:
        for (k, column), time in np.ndenumerate(places):
            tables[k, list(samplers), column] = [sampler(time) for sampler in samplers.values()]
    moved = ca.SX(ca.DM(tables[0])) if signals else ca.SX(0, len(laid))
    if is_moving:
        step = places[1] - places[0]
        pace = np.divide(1, step, out=np.zeros_like(step), where=np.abs(step) > 1e-7 * np.ptp(laid))
        steps = ca.repmat((times - ca.DM(laid).T) * ca.DM(pace).T, len(signals), 1)
        first, second = (ca.DM(np.diff(tables, order, axis=0)[0]) for order in (1, 2))
        moved += steps * (first + (steps - 1) / 2 * second)
    return tables[0], moved


def _evaluate(mesh: UniformMesh, signals: Array, expressions: list[ca.SX]) -> Array:
    """Known expressions (rows) at each point."""
    function = mesh.problem.function("known", ("time", "signals", "parameters"), [stack(expressions)])
    times = mesh.points(POSITIONS)
    table = function.map(len(times))(times[None], signals, mesh.problem.values).full()
    return table.reshape(len(expressions), len(times))


def _controls(builder: _Builder, signals: Array, edges: ca.SX) -> tuple[ca.SX, list[Array]]:
    mesh, controls, count = builder.mesh, builder.problem.controls, builder.mesh.count
    lower, upper = (
        _evaluate(mesh, signals, [getattr(c, side) for c in controls]).reshape(
            len(controls), count, NODES + 1
        )
        for side in ("lower", "upper")
    )
    rows, places, levels = [ca.SX(0, count * (NODES + 1))], [], {}
    for which, control in enumerate(controls):
        if control.steps is not None:
            local = np.unique(mesh.passed(control.steps), return_inverse=True)[1][:, None]
            low, high = np.full(local.max() + 1, -np.inf), np.full(local.max() + 1, np.inf)
            np.maximum.at(low, local[:, 0], lower[which].max(axis=1))
            np.minimum.at(high, local[:, 0], upper[which].min(axis=1))
        else:
            columns = [0, NODES] if control.follows is None else list(range(1, NODES + 1))
            local = np.arange(count * len(columns)).reshape(count, -1)
            low, high = lower[which][:, columns].ravel(), upper[which][:, columns].ravel()
        # Bounds that exclude each other become a row that IPOPT finds infeasible.
        unknowns, own = builder.new(np.minimum(low, high), high, builder.scales.controls[which])
        if (crossed := np.flatnonzero(low > high)).size:
            builder.require(ca.DM(low[crossed]) - unknowns[crossed.tolist()], is_equality=False)
        by_element = ca.reshape(unknowns[local.ravel().tolist()], local.shape[1], count)
        rows.append(ca.vec(ca.DM(_spread(local.shape[1]).T) @ by_element).T)
        places.append(own[local])
        levels[control.name] = unknowns, local[:, 0]
    for which, control in enumerate(controls):
        if control.steps is not None and control.rate_of is not None:
            (held, step), rates = levels[control.rate_of], levels[control.name][0]
            begins = edges[np.flatnonzero(np.diff(step, prepend=-1)).tolist()]
            builder.require(rates[0] / builder.scales.controls[which])
            if held.numel() > 1:
                change = held[1:] - held[:-1] - rates[1:] * (begins[1:] - begins[:-1])
                builder.require(change / builder.scales.controls[list(levels).index(control.rate_of)])
    return ca.vertcat(*rows), places


def _collocate(
    builder: _Builder,
    expansion: Expansion,
    y: ca.SX,
    widths: ca.SX,
    running: tuple[ca.SX, ...],
    constants: tuple[ca.SX, ca.SX],
) -> ca.SX:
    """Require the collocation equations, in the states' scaled coordinates. Returns the integrals."""
    problem, scales = builder.problem, builder.scales
    stretch = scales.symbolic_stretch(problem.symbols("states"))
    slopes, weights = ca.DM(expansion.slopes.T), ca.DM(expansion.weights)
    count, size = builder.mesh.count, len(problem.states)

    def at_node(rates: ca.SX, integrands: ca.SX) -> ca.SX:
        relative = (
            divide(rate, state.symbol) if kind == "log" else rate / by
            for rate, state, kind, by in zip(
                ca.vertsplit(rates), problem.states, scales.kinds, stretch, strict=True
            )
        )
        return ca.densify(stack([*relative, integrands]))

    # One column of inputs, since each argument and each index costs a call of CasADi.
    inputs = problem.symbols(*RUNNING)
    table = ca.vertcat(*running, ca.repmat(stack(constants), 1, running[0].numel()))
    nodes = ca.densify(table[:, [k for k in range((NODES + 1) * count) if k % (NODES + 1)]])
    pairs = list(zip(expansion.rates, expansion.integrands, strict=True))
    if expansion.from_pyomo:
        columns = zip(pairs, ca.horzsplit(nodes), strict=True)
        found = ca.hcat([ca.substitute(at_node(*pair), inputs, column) for pair, column in columns])
    else:
        found = ca.Function("node", [inputs], [at_node(*pairs[0])]).map(len(pairs))(nodes)
    found = found * ca.repmat(ca.vec(ca.repmat(widths.T, NODES, 1)).T, found.size1(), 1)
    derivatives = ca.hcat([y[:, NODES * k : NODES * (k + 1) + 1] @ slopes for k in range(count)])
    builder.require(derivatives - found[:size, :])
    return (found @ ca.repmat(weights, count, 1))[size:, :]


def _limit_path(
    builder: _Builder, signals: Array, running: tuple[ca.SX, ...], constants: tuple[ca.SX, ca.SX]
) -> Array:
    mesh, problem = builder.mesh, builder.problem
    places = np.full((len(problem.path), running[0].numel()), -1)
    if not problem.path:
        return places
    excess = problem.function("path", RUNNING, [stack(item.excess for item in problem.path)])
    table = excess.map(running[0].numel())(*running, *constants)
    active = _evaluate(mesh, signals, [item.active for item in problem.path]) > 0.5
    for row, item in enumerate(problem.path):
        imposed = active[row] & _positions(mesh, item).ravel()
        if not problem.depends(item.limit, "states", "controls", "choices"):
            imposed &= np.isfinite(_evaluate(mesh, signals, [item.limit])[0])
        if imposed.any():
            rows = table[row, np.flatnonzero(imposed).tolist()]
            places[row, imposed] = builder.row_count + np.arange(imposed.sum())
            builder.require(rows / builder.scales.path[row], item.relation == "==")
    return places


def _positions(mesh: UniformMesh, item: Constraint) -> Array:
    """Where in each element a path constraint is imposed, so that none is implied by the others."""
    problem: Problem = mesh.problem
    used = [control for control in problem.controls if ca.depends_on(item.excess, control.symbol)]
    imposed = np.tile(POSITIONS > 0, (mesh.count, 1))
    if any(control.follows is not None for control in used):
        return imposed
    if item.relation == "==":  # a straight line can meet it twice
        imposed[:, 2] = False
    elif used:
        imposed[:, 0] = True
    else:
        imposed[0, 0] = any(
            s.initial is None and ca.depends_on(item.excess, s.symbol) for s in problem.states
        )
        if problem.depends(stack([item.excess, item.active]), "signals"):
            imposed[[edge for edge in mesh.knot_edges if 0 < edge < mesh.count], 0] = True
    return imposed
