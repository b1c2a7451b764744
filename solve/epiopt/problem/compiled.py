"""CasADi functions called on NumPy arrays, without copies."""

import math

import casadi as ca
import numpy as np

from epiopt.problem.definition import Array
from epiopt.problem.vectorised import Vectorised, instructions_of

CHUNKS = (64, 2048)  # points at a time, in a short table and in a long one
WIDE = 80  # points, from which NumPy is quicker than CasADi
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
        self.stats = self._buffer.stats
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


class Buffers:
    """The same for several members at once, with a row per member in each argument and result."""

    def __init__(self, function: ca.Function, members: int, runs: int = 1000) -> None:
        """`runs` is about how often it will be run, which decides whether it pays to prepare NumPy for it."""
        self._engine: Vectorised | Compiled
        if members >= WIDE and members * runs >= 30 * WIDE and (instructions := instructions_of(function)):
            self._engine = engine = Vectorised(function, instructions, members)
            self.inputs, self.outputs = engine.inputs, engine.outputs
        else:
            self._engine = compiled = Compiled(mapped(function, members))
            self.inputs, self.outputs = (
                [array.reshape(members, -1) for array in arrays]
                for arrays in (compiled.inputs, compiled.outputs)
            )
        self.run = self._engine.run

    def __call__(self, *arguments: Array) -> list[Array]:
        for buffer, argument in zip(self.inputs, arguments, strict=True):
            buffer[:] = argument
        self.run()
        return self.outputs


def tabulate(function: ca.Function, shape: int | tuple[int, ...], *arguments: Array) -> list[Array]:
    """The nonzeros of each result, along a last axis, at a table of points. The arguments are broadcast."""
    count, *others = shape if isinstance(shape, tuple) else (shape,)
    results = [np.empty((count, *others, function.nnz_out(i))) for i in range(function.n_out())]
    if not (width := math.prod(others)) or not count:
        return results
    # Making a map takes longer per point than running a small function, so a short one is run in turns.
    chunk = min(count, max(CHUNKS[count * width >= 30 * WIDE] // width, 1))
    buffers = Buffers(function, chunk * width, -(-count // chunk))
    inputs, outputs = (
        [a.reshape(chunk, *others, -1) for a in side] for side in (buffers.inputs, buffers.outputs)
    )
    moving = []
    for buffer, argument in zip(inputs, arguments, strict=True):
        if np.ndim(argument) == buffer.ndim and buffer.size:
            moving.append((buffer, argument))
        elif buffer.size:
            buffer[:] = argument
    for first in range(0, count, chunk):
        first = min(first, count - chunk)
        for buffer, argument in moving:
            buffer[:] = argument[first : first + chunk]
        buffers.run()
        for result, output in zip(results, outputs, strict=True):
            result[first : first + chunk] = output
    return results
