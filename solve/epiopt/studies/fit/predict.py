"""What a model expects of some rows, for a batch of values of its parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from epiopt.evidence.replay import Replay, ReplayFailed, replays
from epiopt.problem.compiled import tabulate
from epiopt.problem.definition import RUNNING, Array, Problem, stack
from epiopt.problem.policy import Policy
from epiopt.problem.smoothing.plausible import initial_function
from epiopt.problem.symbols import which_use
from epiopt.simulation.batch.stepper import Stepper, System
from epiopt.studies.fit.data import Rows

MOST_STEPS = 4000  # beyond a few for each row; a model that needs more is stiff, or explodes
MOST_NUMBERS = 20_000_000  # states at all times, of the members that are simulated at once
QUANTUM = 1e-10  # of the span; times closer than this are one
Expected = tuple[Array, Array]  # [member, row]: the means, and their sd or size


@dataclass(frozen=True, eq=False)
class Model:
    """A problem under the policy that was in force: it has no controls, and nothing is left to choose."""

    problem: Problem
    means: ca.SX  # running, one for each observation
    spreads: ca.SX
    increases: Array  # whether each observation is of increases
    choices: Array
    initial: Array  # where the problem leaves a state's open
    varied: list[int]  # the places of the parameters that a batch sets

    @property
    def can_step(self) -> bool:
        return not self.problem.algebraics and self.problem.symbolic

    @cached_property
    def moving(self) -> Array:
        """For each knot, whether it moves with the varied parameters."""
        return which_use(stack(self.problem.knots), self.problem.symbols("parameters")[self.varied])

    @cached_property
    def only_spread(self) -> Array:
        """For each varied parameter, whether it acts on an sd or a size alone."""
        problem = self.problem
        parts = (part for state in problem.states for part in (state.rate, state.initial) if part is not None)
        others = stack([self.means, *problem.knots, *parts])
        symbols = (problem.parameters[k].symbol for k in self.varied)
        return np.array([ca.depends_on(self.spreads, x) and not ca.depends_on(others, x) for x in symbols])

    @cached_property
    def counted(self) -> list[int]:
        """The increases that get a counter. Differences of a large total would be rounding errors.

        One that can jump with a signal is not the integral of its rate.
        """
        jumps = which_use(self.means, self.problem.symbols("signals"))
        return np.flatnonzero(self.increases & ~jumps).tolist()

    @cached_property
    def stepper(self) -> Stepper:
        """Its clock is shared by the members, and each has its own time: an offset plus a pace times that."""
        problem, clock, warp = self.problem, ca.SX.sym("clock"), ca.SX.sym("warp", 2)
        states, rates = problem.symbols("states"), stack(state.rate for state in problem.states)
        totals = stack(self.means[k] for k in self.counted)
        rates = stack([rates, ca.jacobian(totals, states) @ rates + ca.jacobian(totals, problem.time)])
        rates = warp[1] * ca.substitute(ca.densify(rates), problem.time, warp[0] + warp[1] * clock)
        every = stack([states, ca.SX.sym("counter", len(self.counted))])
        inputs = stack([warp, problem.symbols("signals")])
        return Stepper(System(every, clock, inputs, problem.symbols("choices", "parameters"), rates), 5)

    @cached_property
    def observed(self) -> ca.Function:
        return self.problem.function("observed", RUNNING, [self.means, self.spreads])

    @cached_property
    def knot_times(self) -> ca.Function:
        return self.problem.function("knots", ("choices", "parameters"), [stack(self.problem.knots)])

    def parameters(self, values: Array) -> Array:
        table = np.tile(self.problem.values, (len(values), 1))
        table[:, self.varied] = values
        return table


class Predictor:
    def __init__(self, model: Model, rows: Rows) -> None:
        self.model, self.rows, start = model, rows, model.problem.start
        self._is_increase = np.isfinite(rows.starts)
        self._times = np.unique([start, *rows.ends, *rows.starts[self._is_increase]])
        self._ends = np.searchsorted(self._times, rows.ends)
        self._starts = np.searchsorted(self._times, np.where(self._is_increase, rows.starts, start))
        self._counted = np.flatnonzero(np.isin(rows.series, model.counted))

    def stepped(self, values: Array, accuracy: float) -> Expected:
        """By the batched simulator. The members share their steps, so their differences are smooth."""
        size = max(MOST_NUMBERS // (len(self._times) * self.model.stepper.system.states.numel()), 1)
        parts = [self._stepped(values[k : k + size], accuracy) for k in range(0, len(values), size)]
        return np.vstack([means for means, _ in parts]), np.vstack([spreads for _, spreads in parts])

    def _stepped(self, values: Array, accuracy: float) -> Expected:
        model, problem = self.model, self.model.problem
        parameters, members, count = model.parameters(values), len(values), len(model.counted)
        clock, inputs, places, signals = self._timetable(parameters) if model.moving.any() else self._fixed
        (start,) = tabulate(initial_function(problem), members, model.choices, parameters)
        start = np.where([state.initial is None for state in problem.states], model.initial, start)
        least = np.abs(start).min(axis=1, keepdims=True, where=start != 0, initial=1.0)
        floor = np.where(start != 0, 1e-6 * np.abs(start), 1e-3 * least)
        course, _ = model.stepper.follow(
            np.pad(start, ((0, 0), (0, count))),
            clock,
            inputs,
            np.hstack([np.tile(model.choices, (members, 1)), parameters]),
            np.pad(floor, ((0, 0), (0, count)), constant_values=np.inf),
            accuracy,
            MOST_STEPS + 10 * len(clock),
            count,
        )
        states = np.take_along_axis(course[..., : start.shape[1]], places[..., None], axis=0)
        means, spreads = self._expected(states, np.zeros(0), signals, parameters)
        if len(self._counted):
            means[:, self._counted] = self._sums(course[..., start.shape[1] :], places)
        return means, spreads

    def _sums(self, counters: Array, places: Array) -> Array:
        """[member, row]: what the counters gathered between each row's start and its end."""
        own = self._counted
        columns = np.searchsorted(self.model.counted, self.rows.series[own])
        first, last = places[self._starts[own]], places[self._ends[own]]
        total, members = np.zeros((len(own), counters.shape[1])), np.arange(counters.shape[1])
        for ahead in range(1, int((last - first).max()) + 1):
            gathered = counters[np.minimum(first + ahead, last), members, columns[:, None]]
            total += np.where(first + ahead <= last, gathered, 0)
        return total.T

    @cached_property
    def _fixed(self) -> tuple[Array, ...]:
        return self._timetable(self.model.problem.values[None])

    def _timetable(self, parameters: Array) -> tuple[Array, ...]:
        """The clock, and for each member: the inputs in between, and the place and signals of each time."""
        model, problem, times = self.model, self.model.problem, self._times
        (knots,) = tabulate(model.knot_times, len(parameters), model.choices, parameters)
        matters = model.moving | ((knots[0] > times[0]) & (knots[0] < times[-1]) & ~np.isin(knots[0], times))
        cuts = np.clip(np.nan_to_num(knots[:, matters]), times[0], times[-1])
        cuts = np.hstack([np.tile(times, (len(knots), 1)), cuts])
        order = np.argsort(cuts, axis=1, kind="stable")
        cuts, places = np.take_along_axis(cuts, order, axis=1), np.argsort(order, axis=1)[:, : len(times)]
        quantum = QUANTUM * (times[-1] - times[0]) or 1.0
        clock = np.round((cuts.mean(axis=0) - times[0]) / quantum) * quantum
        paces = np.diff(cuts) / np.maximum(np.diff(clock), quantum)
        between, at_times = [], []
        for own, edges in zip(knots, cuts, strict=True):
            between.append(problem.signal_values(own, (edges[:-1] + edges[1:]) / 2))
            at_times.append(problem.signal_values(own, times + quantum))
        inputs = np.dstack([cuts[:, :-1] - paces * clock[:-1], paces, np.array(between)])
        return clock, inputs.swapaxes(0, 1), places.T, np.stack(at_times, axis=1)

    def _expected(self, states: Array, algebraics: Array, signals: Array, parameters: Array) -> Expected:
        """From [time, member, ...] at the rows' times."""
        running = self._times[:, None, None], states, np.zeros(0), algebraics, signals, self.model.choices
        levels, spreads = tabulate(self.model.observed, states.shape[:2], *running, parameters)
        series = self.rows.series
        earlier = np.where(self._is_increase[:, None], levels[self._starts, :, series], 0)
        means = levels[self._ends, :, series] - earlier
        # A state that has run out is zero only to within the integrator's error.
        means[(means < 0) & (means > -1e-9 * np.abs(levels).max(axis=0).T[series])] = 0
        return means.T, spreads[self._ends, :, series].T

    def replayed(self, values: Array) -> Expected:
        """By SciPy's integrator, which shares nothing with the simulator, and can follow a stiff model."""
        parameters = self.model.parameters(values)
        if len(values) > 1 and self.model.moving.any():
            return self._one_by_one(values)
        problem = self._bare.with_values(
            {item.name: value for item, value in zip(self._bare.parameters, parameters[0], strict=True)}
        )
        edges = np.array([problem.start, float(problem.end)])
        policy = Policy(edges, np.zeros((1, 0, 1)), self.model.choices, self.model.initial)
        try:
            runs = replays(problem, policy, parameters)
        except ReplayFailed:
            lost = np.full((1, len(self.rows)), np.nan)
            return self._one_by_one(values) if len(values) > 1 else (lost, lost.copy())
        states, algebraics = (np.stack([self._at_times(run, k) for run in runs], axis=1) for k in (1, 3))
        return self._expected(states, algebraics, self._timetable(parameters[:1])[-1], parameters)

    def _one_by_one(self, values: Array) -> Expected:
        means, spreads = zip(*(self.replayed(own[None]) for own in values), strict=True)
        return np.vstack(means), np.vstack(spreads)

    @cached_property
    def _bare(self) -> Problem:
        """With a knot at each row, where the replay then has one of its own."""
        problem, times = self.model.problem, self._times
        end = times[-1] if len(times) > 1 else times[0] + 1
        return replace(problem, end=ca.SX(end), knots=(*problem.knots, *map(ca.SX, times)))

    def _at_times(self, run: Replay, role: int) -> Array:
        rows = np.searchsorted(run.grid.times, self._times - 3 * QUANTUM * np.ptp(run.grid.times))
        return run.running(self._bare)[role][rows]
