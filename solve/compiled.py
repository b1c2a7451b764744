"""CasADi functions called on NumPy arrays, without copies."""

import casadi as ca
import numpy as np

from epiopt.problem import Array


class Compiled:
    """A function with fixed buffers for the nonzeros of its arguments and results.

    Fill `inputs` in place and `run()`, or call it. Each run overwrites the outputs.
    """

    def __init__(self, function: ca.Function) -> None:
        self._function = function
        self.inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self._buffer, self.run = function.buffer()
        for i, array in enumerate(self.inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self.outputs):
            self._buffer.set_res(i, array.data)

    def __call__(self, *arguments: Array) -> list[Array]:
        for buffer, argument in zip(self.inputs, arguments, strict=False):
            buffer[:] = argument
        self.run()
        return self.outputs


def tabulate(function: ca.Function, count: int, *arguments: Array) -> list[Array]:
    """The nonzeros of each result at `count` points, a row per point. A 1-D argument serves all points."""
    if count == 0:
        return [np.zeros((0, function.nnz_out(i))) for i in range(function.n_out())]
    mapped = Compiled(function if count == 1 else function.map(count))
    for buffer, argument in zip(mapped.inputs, arguments, strict=True):
        buffer.reshape(count, -1)[:] = argument
    mapped.run()
    return [result.reshape(count, -1) for result in mapped.outputs]
