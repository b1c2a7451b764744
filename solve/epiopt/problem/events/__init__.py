"""Knots at the brief events in a problem's expressions, so that no mesh and no integrator steps over one."""

import math
from collections import defaultdict
from dataclasses import replace

import casadi as ca
import numpy as np

from epiopt.problem.compiled import tabulate
from epiopt.problem.definition import Array, Problem, stack
from epiopt.problem.events.flanks import Flank, flanks_of, knots_round, refined
from epiopt.problem.events.graph import TimeGraph
from epiopt.problem.interrupts import check_interrupt
from epiopt.problem.smoothing.plausible import choice_bounds, default_choices
from epiopt.problem.symbols import expressions

CELLS = 128  # into which the horizon is first cut
FAR = 64  # first trials, over which a horizon without an end is searched
MARGIN = 1.25  # by which an infinite horizon's first trial outlasts the last date that the model names
MOST_KNOTS = 4000
TRIAL = 0.37  # stands for each state and control
UNKNOWN = ("states", "controls", "algebraics")


def with_events(problem: Problem) -> Problem:
    """The problem with a knot at each kink in time, and round each steep rise or fall.

    They are found at the parameters' present values.
    """
    roles = (*UNKNOWN, "choices", "integrals", "path")
    running = stack(found for role in roles for _, _, found in expressions(getattr(problem, role)))
    if not problem.depends(running, "time"):
        return problem
    check_interrupt()
    graph = TimeGraph(running, problem.time)
    gaps = [gap for gap in graph.gaps if not problem.depends(gap, *UNKNOWN)]
    straight = [gap for gap in gaps if graph.is_linear(gap) and not problem.depends(gap, "signals")]
    exact = [_root(problem, gap, 0.0) for gap in straight]
    problem = replace(problem, knots=(*problem.knots, *exact)) if exact else problem
    if len(gaps) == len(straight) and not graph.curves:
        return problem
    search = _Search(problem, graph)
    for gap in gaps:
        if not any(gap is other for other in straight):
            search.add_kinks(gap)
    search.add_flanks()
    return search.result()


def _root(problem: Problem, gap: ca.SX, near: ca.SX | float) -> ca.SX:
    """One step of Newton's method: exact for a straight line, and otherwise for sensitivities."""
    return near - ca.substitute(gap / ca.jacobian(gap, problem.time), problem.time, near)


class _Search:
    def __init__(self, problem: Problem, graph: TimeGraph) -> None:
        self.problem, self.graph = problem, graph
        self.found: list[tuple[float, ca.SX]] = []
        usual = default_choices(problem)
        # An event may be brief only at one extreme of a choice, such as its width.
        extremes = choice_bounds(problem) if problem.choices else []
        self.trials = [usual, *(np.where(np.isfinite(side), side, usual) for side in extremes)]
        self.known, end = problem.timing(usual)
        self.span = end - problem.start
        latest = max(end, *(problem.timing(side)[1] for side in (usual, *extremes)))
        self.is_endless = problem.horizon is not None or math.isinf(latest)
        self.reach = problem.start + FAR * self.span if self.is_endless else latest

    def _cells(self, node: ca.SX, choices: Array) -> Array:
        """Cells on each of which the node changes little, as `refined` gives them."""
        problem = self.problem
        problem = replace(problem, signals=tuple(s for s in problem.signals if ca.depends_on(node, s.symbol)))
        knots, ends = problem.timing(choices)[0], self.graph.ends
        results = [ca.substitute(node, problem.time, end) for end in ends] + self.graph.enclosure(node)
        inputs = [
            stack(ends),
            *map(problem.symbols, ("signals", "choices", "parameters")),
            problem.symbols(*UNKNOWN),
        ]
        function = ca.Function("cell", inputs, [ca.densify(stack(results))])
        constants = choices, problem.values, np.full(inputs[-1].numel(), TRIAL)

        def evaluate(cells: Array) -> Array:
            return tabulate(
                function, len(cells), cells, problem.signal_values(knots, cells.mean(axis=1)), *constants
            )[0]

        beyond = self.span if problem.depends(node, "choices") else 0.0  # from where a choice may bring it in
        first, last = problem.start - beyond, self.reach + beyond
        jumps = [knots[k] for signal in problem.signals for k in signal.knots if first < knots[k] < last]
        return refined(evaluate, np.unique([*np.linspace(first, last, CELLS + 1), *jumps]))

    def _value(self, constant: ca.SX, choices: Array) -> float:
        symbols = self.problem.symbols("choices", "parameters")
        return float(ca.substitute(constant, symbols, np.append(choices, self.problem.values)))

    def _moving(self, node: ca.SX, times: list[float], choices: Array) -> list[tuple[float, ca.SX]]:
        """Each time with a knot that moves as the nearest term such as (t - opens) / length does.

        So it follows a choice, and a mesh that resolves the event also resolves the sensitivities to it.
        """
        problem, knots, nearest = self.problem, list(map(ca.SX, times)), np.full(len(times), np.inf)
        for line in self.graph.lines(node) if times else ():
            if problem.depends(line, "choices", "parameters") and not problem.depends(
                line, "signals", *UNKNOWN
            ):
                zero = _root(problem, self.graph.unscaled(line), 0.0)
                # Knots that spread with a choice would run off the horizon as a step flattens.
                slope = ca.substitute(ca.jacobian(line, problem.time), problem.symbols("choices"), choices)
                offsets, rate = np.array(times) - self._value(zero, choices), self._value(slope, choices)
                for k in np.flatnonzero(np.abs(offsets) < nearest):
                    nearest[k], knots[k] = abs(offsets[k]), zero + float(offsets[k] * rate) / slope
        return list(zip(times, knots, strict=True))

    def add_kinks(self, gap: ca.SX) -> None:
        problem, choices = self.problem, self.trials[0]
        cells = self._cells(ca.sign(gap), choices)
        times = cells[np.abs(cells[:, 3] - cells[:, 2]) > 0, :2].mean(axis=1)
        times = times[np.diff(times, prepend=-np.inf) > 1e-7 * self.span][: MOST_KNOTS + 1]
        for time, near in self._moving(gap, times.tolist(), choices):
            signals = problem.signal_values(self.known, np.array([time]))[0]
            knot = _root(problem, ca.substitute(gap, problem.symbols("signals"), signals), near)
            is_root = abs(self._value(knot, choices) - time) < 1e-7 * self.span
            if problem.depends(gap, "choices") or not (np.abs(self.known - time) < 1e-7 * self.span).any():
                self.found.append((time, knot if is_root else near))

    def add_flanks(self) -> None:
        problem, usual = self.problem, self.trials[0]
        owners: dict[Flank, ca.SX] = {}
        chosen = []
        for node in self.graph.curves:
            if problem.depends(node, "choices"):
                chosen.append(node)
            else:
                owners |= dict.fromkeys(flanks_of(self._cells(node, usual), self.span), node)
        for choices in self.trials:
            flanks = [flanks_of(self._cells(node, choices), self.span) for node in chosen]
            # A lone step cannot be missed, and knots that move make the search harder.
            if sum(map(len, flanks)) > 1:
                for node, own in zip(chosen, flanks, strict=True):
                    self.found += self._moving(node, list(knots_round(own, [])), choices)
                break
        others = [*zip(self.known.tolist(), problem.knots, strict=True), *self.found] if owners else []
        still = [time for time, knot in others if not problem.depends(knot, "choices")]
        by_node = defaultdict(list)
        for time, flank in knots_round(list(owners), still).items():
            if problem.start < time < self.reach:
                by_node[id(owners[flank])].append(time)
        for node in self.graph.curves:
            self.found += self._moving(node, by_node[id(node)], usual)

    def result(self) -> Problem:
        problem, found = self.problem, sorted(self.found, key=lambda pair: pair[0])
        if not found:
            return problem
        problem = replace(problem, knots=(*problem.knots, *(knot for _, knot in found[:MOST_KNOTS])))
        if len(found) > MOST_KNOTS:
            note = (
                f"There are so many brief events that those after t = {found[MOST_KNOTS][0]:g} may be missed."
            )
            return replace(problem, notes=(*problem.notes, note))
        last = MARGIN * (found[-1][0] - problem.start)
        # Events that go on to the end of the search are periodic, and no date to wait for.
        return problem.cut_at(problem.start + last) if self.span < last < FAR * self.span / 2 else problem
