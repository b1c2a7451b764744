"""CasADi functions called on NumPy arrays, without copies."""

import casadi as ca
import numpy as np

from epiopt.problem.definition import Array

CHUNK = 64
MOST_MAPS = 8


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


def mapped(function: ca.Function, count: int) -> ca.Function:
    """The function at several points at once. It keeps a few of its maps, which are slow to make."""
    if count == 1:
        return function
    maps = vars(function).setdefault("maps", {})
    if (found := maps.get(count)) is None:
        if len(maps) >= MOST_MAPS:
            maps.clear()
        found = maps[count] = function.map(count)
    return found


def tabulate(function: ca.Function, count: int, *arguments: Array) -> list[Array]:
    """The nonzeros of each result at `count` points, a row per point. A 1-D argument serves all points."""
    results = [np.empty((count, function.nnz_out(i))) for i in range(function.n_out())]
    if count == 0:
        return results
    # Making a map takes longer per point than running a small function, so a short one is run in turns.
    chunk = min(count, CHUNK)
    compiled = Compiled(mapped(function, chunk))
    buffers = [buffer.reshape(chunk, -1) for buffer in compiled.inputs]
    for first in range(0, count, chunk):
        first = min(first, count - chunk)
        for buffer, argument in zip(buffers, arguments, strict=True):
            buffer[:] = argument[first : first + chunk] if np.ndim(argument) == 2 else argument
        compiled.run()
        for result, output in zip(results, compiled.outputs, strict=True):
            result[first : first + chunk] = output.reshape(chunk, -1)
    return results
