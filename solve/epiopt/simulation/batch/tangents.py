"""The derivatives of a run in some decisions, which its start and its inputs depend on."""

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from epiopt.problem.compiled import Buffers
from epiopt.problem.definition import Array, stack
from epiopt.problem.interrupts import check_interrupt
from epiopt.simulation.batch.lifting import Lifted, Linear
from epiopt.simulation.batch.stepper import Stepper, Steps


class Tangents:
    """`lifted` gives the system's rates and then any outputs, from its states and then some drivers."""

    def __init__(self, stepper: Stepper, lifted: Lifted) -> None:
        self._stepper, self._lifted = stepper, lifted

    @cached_property
    def _partials(self) -> ca.Function:
        stepper, system = self._stepper, self._stepper.system
        rates = self._lifted.results[: system.states.numel(), :]
        stages = stepper.stages(system.function(rates, self._lifted.partials))
        return ca.Function("partials", stepper.arguments, [stack(partials for _, partials in stages)])

    def along(
        self, states: Array, steps: Steps, constants: Array, start: Array, drivers: Sequence[Array]
    ) -> tuple[list[Array], list[Array]]:
        """At each time, the tangents of all the variables, and those of the outputs.

        `start` has the first states' tangents, and `drivers` the others' for each step, as [stage, driver,
        decision]. Each may leave out the last decisions, as long as they have had no effect.
        """
        tableau, (members, count) = self._stepper.tableau, states.shape[1:]
        linear, step = Linear(self._lifted, members), Buffers(self._partials, members)
        state, time, width, inputs, fixed = step.inputs
        partials = step.outputs[0].reshape(members, len(tableau.C), -1)
        weights = np.column_stack([np.zeros(len(tableau.C) + 1), np.vstack([_square(tableau.A), tableau.B])])
        driven, fixed[:], now = slice(count, count + drivers[0].shape[1]), constants, start
        variables, outputs, columns = [], [], -1
        for k, h in enumerate(steps.widths):
            if drivers[k].shape[2] != columns:
                check_interrupt()
                columns = drivers[k].shape[2]
                # The tangents at the step's start, then those of each stage's rates.
                terms = np.zeros((1 + len(tableau.C), members, count, columns))
                terms[0, :, :, : now.shape[2]] = now
                flat, scratch = terms.reshape(len(terms), -1), np.empty((members, self._lifted.size, columns))
                now = terms[0]
            state[:], time[:], width[:], inputs[:] = states[k], steps.times[k], h, steps.inputs[k].ravel()
            step.run()
            mix = h * weights
            mix[:, 0] = 1
            variables.append(np.empty_like(scratch))
            for stage in range(len(tableau.C) if h else 1):
                own = scratch if stage else variables[-1]
                own[:, :count] = (
                    (mix[stage, : stage + 1] @ flat[: stage + 1]).reshape(now.shape) if stage else now
                )
                own[:, driven] = drivers[k][stage]
                results = linear.push(partials[:, stage], own)
                terms[stage + 1] = results[:, :count]
                if not stage:
                    outputs.append(results[:, count:].copy())
            if h:
                flat[0] = mix[-1] @ flat
        return variables, outputs


def _square(matrix: Array) -> Array:
    return np.pad(matrix, ((0, 0), (0, len(matrix) - matrix.shape[1])))
