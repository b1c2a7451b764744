"""What some draws do under one policy, and the gradient of a weighted sum of what comes of it."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from epiopt.problem.compiled import tabulate
from epiopt.problem.definition import Array
from epiopt.transcription.condensed.grid import Decisions, Grid

# The points and the members at which path constraints are weighed, and there a weight for each constraint.
Pressure = tuple[Array, Array, Array]


@dataclass(frozen=True, eq=False)
class Gradient:
    costates: Array  # [point, member, state], with the point's own jump
    jumps: Array
    by_controls: Array  # [point, control], through the step from that point
    directly: Array  # [point, control], through the path constraints at that point
    by_coefficients: Array
    by_constants: Array  # [member, choice or parameter]


def finite(table: Array) -> Array:
    """A power of zero may have no derivative, where it has no effect either."""
    return np.where(np.isfinite(table), table, 0.0)


class Course:
    """Its members are some of the draws, in order."""

    def __init__(self, grid: Grid, decisions: Decisions, draws: Array | slice = slice(None)) -> None:
        self.grid, self.model, self.kernel = grid, grid.layout.model, grid.layout.model.kernel
        self.constants = np.hstack([decisions.choices[draws], self.model.values[draws]])
        self.steps, self.members = grid.steps(decisions.coefficients), len(self.constants)
        (start,) = tabulate(self.kernel.initial.value, self.members, self.constants)
        self.states = grid.stepper.run(start, self.steps, self.constants)

    def at(self, function: ca.Function, points: Array, members: Array, *more: Array) -> list[Array]:
        """A running function, at pairs of a point and a member."""
        running = self.states[points, members], self.grid.times[points, None], self.steps.inputs[points, 0, 0]
        return tabulate(function, len(points), *running, self.constants[members], *more)

    def throughout(self, function: ca.Function, *more: Array) -> Array:
        """The same at all of them, as [point, member, result]."""
        running = self.states, self.grid.times[:, None, None], self.steps.inputs[:, :, 0], self.constants
        return tabulate(function, self.states.shape[:2], *running, *more)[0]

    @cached_property
    def totals(self) -> Array:
        """[member, integral or sample]."""
        points, states = self.grid.samples
        return np.hstack(
            [self.states[-1, :, len(self.model.problem.states) :], self.states[points, :, states].T]
        )

    @cached_property
    def summary(self) -> Array:
        """[member, the cost and then each summary constraint's excess]."""
        return tabulate(self.kernel.summary.value, self.members, self.totals, self.constants)[0]

    def gradient(
        self, weights: Array, pressure: Pressure | None = None, parameters: bool = False
    ) -> Gradient:
        """`weights` are those of `summary`. Unless asked for, parameters are left out of the constants."""
        problem, grid, jumps = self.model.problem, self.grid, np.zeros_like(self.states)
        wanted = self.constants.shape[1] if parameters else len(problem.choices)
        controls, integrals = len(problem.controls), len(problem.integrals)
        summed = tabulate(self.kernel.summary.pullback, self.members, self.totals, self.constants, weights)
        by_totals, by_constants = map(finite, summed)
        jumps[-1, :, len(problem.states) :] = by_totals[:, :integrals]
        for point, state, prices in zip(*grid.samples, by_totals[:, integrals:].T, strict=True):
            jumps[point, :, state] += prices
        directly = np.zeros((len(grid.times), controls))
        if pressure is not None:
            by_states, _, by_inputs, by_own = map(finite, self.at(self.kernel.path.pullback, *pressure))
            np.add.at(jumps, pressure[:2], by_states)
            np.add.at(directly, pressure[0], by_inputs[:, :controls])
            np.add.at(by_constants, pressure[1], by_own)
        costates, by_inputs, through = grid.stepper.pull(
            self.states, self.steps, self.constants, jumps, wanted
        )
        by_constants += finite(
            tabulate(self.kernel.initial.pullback, self.members, self.constants, costates[0])[0]
        )
        by_stage = by_inputs[..., :controls].copy()
        by_controls = by_stage.sum(axis=1)
        by_stage[:, 0] += directly
        by_coefficients = by_stage.ravel() @ grid.basis
        return Gradient(
            costates, jumps, by_controls, directly, by_coefficients, by_constants[:, :wanted] + through
        )
