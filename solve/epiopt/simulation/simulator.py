"""Quick, rough simulations of simple policies, to start the optimiser from."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from epiopt.problem.compiled import Compiled, tabulate
from epiopt.problem.definition import RUNNING, SUMMARY, Array, Columns, Control, Problem, stack
from epiopt.problem.interrupts import check_interrupt
from epiopt.problem.levers import levers_of
from epiopt.problem.smoothing.limits import solve_followers
from epiopt.problem.smoothing.plausible import PlausiblePoints, finite_range, initial_states
from epiopt.simulation.coordinates import Coordinates, SymbolicCoordinates
from epiopt.simulation.guess import Guess

STEPS = 160  # in a block, of which a long horizon has several
SWIFT = 200  # of the model's shortest times, that a block can follow
MOST_BLOCKS = 12
LEVELS = 41  # of a control, among which the cheapest is looked for


@dataclass(frozen=True)
class SimplePolicy:
    """An effort between 0 (the control's cheap end) and 1 (its other end), for all controls alike."""

    effort: float = 0.0
    during: tuple[float, float] = (0.0, 1.0)  # as shares of the horizon
    near_limits: bool = False  # raise the effort as a state nears a limit
    with_cost: bool = False  # raise it as the cost of doing nothing nears that of acting
    reverse: bool = False  # where a control is cheapest within its range, make the effort the other way
    frozen: bool = False  # leave the states as they start, for a model that cannot be simulated
    only: int | None = None  # the one control that makes the effort
    guessed: bool = False  # use the controls' own guesses instead
    draft: Columns | None = None  # or follow the policy in a related problem's trajectory


def _unsteered(problem: Problem) -> list[Control]:
    """The controls, then each steered state as the control that the user sees."""
    guesses = {state.name: state.guess for state in problem.states if state.steered}
    steered = [lever for lever in levers_of(problem) if lever.name in guesses]
    return [
        *problem.controls,
        *(Control(x.name, x.symbol, x.lower, x.upper, guesses[x.name]) for x in steered),
    ]


def _alarm(problem: Problem, lookahead: ca.SX, controls: ca.SX) -> ca.SX:
    """Between 0 and 1, rising steeply as a state comes near a cap."""
    total = ca.SX(0)
    rates = stack(state.rate for state in problem.states)
    for item in problem.path:
        if (
            item.relation == "<="
            and item.origin in ("named", "bound")
            and not ca.depends_on(item.excess, controls)
        ):
            trend = ca.jtimes(item.body, problem.symbols("states"), rates)
            growth = 0 if ca.depends_on(trend, controls) else trend / (ca.fabs(item.body) + 1e-3 * item.limit)
            ahead = item.body * ca.exp(ca.fmin(lookahead * growth, 6))
            total += ca.if_else(
                item.active * (item.limit > 0), ca.fmin(ca.fmax(ahead / item.limit, 0) / 0.9, 5) ** 16, 0
            )
    return total / (1 + total)


def _fastest_rate(problem: Problem, plausible: PlausiblePoints) -> float:
    """Roughly, the most by which a state grows or decays per unit of time: the diagonal of the Jacobian."""
    slopes = ca.diag(ca.jacobian(stack(state.rate for state in problem.states), problem.symbols("states")))
    return float(
        np.median(np.nan_to_num(np.abs(plausible.evaluate(slopes)), posinf=0).max(axis=1, initial=0))
    )


class Simulator:
    """Runs simple policies on a smoothed problem; the original supplies the bounds that move with time."""

    def __init__(
        self, problem: Problem, original: Problem, coordinates: Coordinates, plausible: PlausiblePoints
    ) -> None:
        self._controls = controls = _unsteered(problem)
        self._steered = np.array([state.steered for state in problem.states], dtype=bool)
        self._initial = initial_states(problem)
        self._coordinates, kinds = coordinates, coordinates.kinds
        chart = SymbolicCoordinates(kinds, ca.SX.ones(len(kinds)), coordinates.anchors)
        symbols = stack(control.symbol for control in controls)
        base, other = ca.SX.sym("base", len(controls)), ca.SX.sym("other", len(controls))
        pace, gains, lookahead = ca.SX.sym("pace"), ca.SX.sym("gains", 2), ca.SX.sym("lookahead")

        weights = ca.gradient(problem.sign * problem.objective, problem.symbols("integrals"))
        summary = stack([problem.symbols("integrals"), problem.symbols("samples")])
        weights = ca.substitute(weights, summary, ca.SX.ones(summary.numel()))
        integrands = stack(item.integrand for item in problem.integrals)
        cost = ca.dot(weights, integrands)
        idle, busy = (
            ca.substitute(cost, symbols, solve_followers(controls, value)) for value in (base, other)
        )
        alarm = _alarm(problem, lookahead, symbols)
        self.is_two_sided = False  # whether a control is cheapest within its range, as a run finds out
        self.has_limits = not alarm.is_constant()
        self.has_costs = problem.depends(idle, "states") and ca.depends_on(cost, symbols)
        push = (
            gains[0] * alarm + gains[1] * idle**2 / (idle**2 + (busy - idle) ** 2 + 1e-300) * self.has_costs
        )
        chosen = solve_followers(controls, base + (other - base) * push)

        y = ca.SX.sym("y", len(kinds))
        rates = chart.rates(problem, y) * ca.DM(1.0 * ~self._steered)
        sides = [
            stack(getattr(item, side) for item in problem.path) for side in ("excess", "limit", "active")
        ]
        peaks = stack(choice.peak_of for choice in problem.choices if choice.peak_of is not None)
        known = stack([problem.symbols("choices"), problem.symbols("parameters"), gains, lookahead])
        inputs = stack([pace, problem.symbols("signals"), base, other])
        results = ca.substitute([rates, symbols, integrands, peaks, *sides], [symbols], [chosen])
        results = ca.substitute(results, [problem.symbols("states")], [chart.states(y)])
        unknowns = stack([y, problem.time])
        self._system = {"x": unknowns, "u": inputs, "p": known, "ode": pace * stack([results[0], 1])}
        self._observe = ca.Function(
            "observe", [unknowns, inputs, known], [ca.densify(r) for r in results[1:]]
        )
        self._integrators: dict[int, ca.Function] = {}
        self._prepare_ranges(problem, original, integrands, cost)
        self._fastest = _fastest_rate(original, plausible)
        sides = [
            stack(getattr(item, side) for item in problem.summary) for side in ("excess", "limit", "body")
        ]
        self._summary = Compiled(
            problem.function("summary", SUMMARY, [problem.sign * problem.objective, *sides])
        )
        self._timing = Compiled(
            problem.function("timing", SUMMARY[2:], [stack([*problem.knots, problem.end])])
        )

    def _prepare_ranges(self, problem: Problem, original: Problem, integrands: ca.SX, cost: ca.SX) -> None:
        controls = list(self._controls)
        for j, control in enumerate(original.controls):
            for side in ("lower", "upper"):
                if original.depends(getattr(control, side), "time"):
                    controls[j] = replace(controls[j], **{side: getattr(control, side)})
        bounds = [stack(getattr(control, side) for control in controls) for side in ("lower", "upper")]
        self._bounds = problem.function("bounds", ("time", "signals", "parameters"), bounds)
        # A control's cheap end is where it spends least: of the objective, or else of any integral.
        symbols = stack(control.symbol for control in controls)
        slopes = [
            ca.gradient(spent, symbols) for spent in (cost, ca.sum1(ca.densify(stack([integrands, 0]))))
        ]
        self._slopes = problem.function("slopes", RUNNING, slopes)

    def _ends(
        self, problem: Problem, times: Array, signals: Array, choices: Array, start: Array, reverse: bool
    ) -> tuple[Array, Array]:
        """The cheap and the costly end of each control's range at each time."""
        guesses = [control.guess for control in self._controls]
        lower, upper = tabulate(self._bounds, len(times), times[:, None], signals, problem.values)
        low, high = finite_range(lower, upper, guesses)
        widest = int((high - low).sum(axis=1).argmax())
        levels = low[widest] + np.linspace(0, 1, LEVELS)[:, None] * (high - low)[widest]
        middle, states = levels[LEVELS // 2], np.tile(start, (LEVELS, 1))
        states[:, self._steered] = levels[:, len(problem.controls) :]
        point = times[[widest]], states, levels[:, : len(problem.controls)], np.zeros(0), signals[widest]
        slopes, others = tabulate(self._slopes, LEVELS, *point, choices, problem.values)
        own, any_integral = slopes[LEVELS // 2], others[LEVELS // 2]
        outside = np.where(low == high, low - middle, 0).sum(axis=0)
        falling = np.select([own != 0, any_integral != 0], [own < 0, any_integral < 0], outside > 0)
        cheap, costly = np.where(falling, high, low), np.where(falling, low, high)
        within = (slopes[1] < 0) & (slopes[-2] > 0) & (low < high)
        costly = np.where(within & reverse, cheap, costly)
        cheap = np.where(
            within, np.clip(levels[(slopes >= 0).argmax(axis=0), np.arange(len(middle))], low, high), cheap
        )
        self.is_two_sided = bool(within.any())
        fixed = np.array([c.follows is not None or c.rate_of is not None for c in self._controls], dtype=bool)
        centre = np.clip([guess or 0.0 for guess in guesses], lower, upper)
        cheap = np.where(fixed | (np.isinf(lower) & np.isinf(upper)), centre, cheap)
        return cheap, np.where(fixed, centre, costly)

    def _integrate(self, start: Array, inputs: Array, known: Array) -> Array | None:
        if len(inputs) not in self._integrators:
            options = {
                "reltol": 1e-5,
                "abstol": 1e-5 * np.abs(start[start != 0]).min(initial=1.0),
                "max_num_steps": 500,
            }
            if linear := [
                i for i, kind in enumerate(self._coordinates.kinds) if kind in ("linear", "floored")
            ]:
                sizes = np.abs(self._coordinates.states(start[:-1]))
                options["abstol"] = (
                    1e-6 * sizes[sizes > 0].min(initial=1.0) if not sizes[linear].all() else options["abstol"]
                )
            quiet = {"disable_internal_warnings": True, "show_eval_warnings": False}
            steps = list(range(1, len(inputs) + 1))
            self._integrators[len(inputs)] = ca.integrator(
                "start", "cvodes", self._system, 0, steps, options | quiet
            )
        try:
            reached = self._integrators[len(inputs)](x0=start, u=inputs.T, p=known)["xf"].full().T
        except RuntimeError:
            return None
        return np.vstack([start, reached]) if np.isfinite(reached).all() else None

    def run(self, problem: Problem, simple: SimplePolicy, choices: Array) -> Guess | None:
        """`problem` may differ from the compiled one in its values. None if the simulation breaks down."""
        check_interrupt()
        *knots, end = self._timing(choices, problem.values)[0]
        span = end - problem.start
        if not span > 0:
            return None
        cuts = np.unique(np.clip([problem.start, *knots, end], problem.start, end))
        total = STEPS * max(
            1 + len(cuts) // (STEPS // 2), min(int(span * self._fastest / SWIFT), MOST_BLOCKS)
        )
        counts = np.maximum(((total - len(cuts)) * np.diff(cuts) / span).astype(int), 1)
        counts[counts.argmax()] += total - counts.sum()
        widths = np.repeat(np.diff(cuts) / counts, counts)
        times = np.append(problem.start, problem.start + np.cumsum(widths))
        middles = times[:-1] + widths / 2
        signals = problem.signal_values(np.array(knots), middles)
        initial = self._initial(choices, problem.values)[0]
        if not (np.isfinite(initial) & ((initial > 0) | (np.array(self._coordinates.kinds) != "log"))).all():
            return None
        cheap, costly = self._ends(problem, middles, signals, choices, initial, simple.reverse)
        share = (middles - problem.start) / span
        base = (
            cheap
            + (costly - cheap)
            * (simple.effort * ((share > simple.during[0]) & (share < simple.during[1])))[:, None]
        )
        for j, control in enumerate(self._controls):
            if simple.only not in (None, j):
                base[:, j] = cheap[:, j]
            if simple.guessed and control.guess is not None:
                base[:, j] = np.clip(control.guess, *np.sort([cheap[:, j], costly[:, j]], axis=0))
            if simple.draft and control.name in simple.draft:
                drafted = np.interp(middles, simple.draft["t"], simple.draft[control.name])
                base[:, j] = np.clip(drafted, *np.sort([cheap[:, j], costly[:, j]], axis=0))
        inputs = np.column_stack([widths, signals, base, costly])
        known = np.concatenate([choices, problem.values, [simple.near_limits, simple.with_cost, span / 40]])
        first = self._coordinates.of(initial)
        still = np.column_stack([np.tile(first, (len(times), 1)), times])
        path = still if simple.frozen else self._integrate(still[0], inputs, known)
        if path is None:
            return None
        observed = tabulate(self._observe, len(times), path, np.vstack([inputs, inputs[-1]]), known)
        with np.errstate(all="ignore"):
            states = self._coordinates.states(path[:, :-1])
            guess = self._judge(problem, times, states, choices, knots, observed)
        return guess and replace(guess, drafted=bool(simple.draft))

    def _judge(
        self,
        problem: Problem,
        times: Array,
        states: Array,
        choices: Array,
        knots: list[float],
        observed: list[Array],
    ) -> Guess | None:
        controls, integrands, peaks, excess, limit, active = observed
        states[:, self._steered], controls = (
            controls[:, len(problem.controls) :],
            controls[:, : len(problem.controls)],
        )
        choices = choices.copy()
        choices[[choice.peak_of is not None for choice in problem.choices]] = peaks.max(axis=0)
        integrals = np.diff(times) @ (integrands[:-1] + integrands[1:]) / 2
        when = {"start": times[0], "end": times[-1]} | dict(enumerate(knots))
        samples = np.array([np.interp(when[s.at], times, states[:, s.state]) for s in problem.samples])
        cost, missed, limits, bodies = self._summary(integrals, samples, choices, problem.values)
        if not (np.isfinite(cost[0]) and np.isfinite(states).all() and np.isfinite(controls).all()):
            return None
        counted = np.array([item.origin in ("named", "bound") for item in problem.path], dtype=bool)
        over = np.where((active > 0.5) & counted, excess, 0) / (np.abs(limit) + np.abs(excess) + 1e-300)
        equal = np.array([item.relation == "==" for item in problem.summary], dtype=bool)
        short = np.where(equal, np.abs(missed), missed) / (np.abs(limits) + np.abs(bodies) + 1e-300)
        short[[item.origin == "slack" for item in problem.summary]] = 0
        broken = float(np.nan_to_num(over, nan=1.0).max(initial=0))
        missing = float(np.nan_to_num(short, nan=1.0).clip(0).sum())
        return Guess(
            problem,
            times,
            states,
            controls,
            choices,
            integrals,
            float(cost[0]),
            broken,
            missing,
            np.abs([limits, bodies]),
        )
