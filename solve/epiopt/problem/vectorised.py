"""A CasADi function at many points, one operation at a time by NumPy.

CasADi's own machine takes about 5 ns for an operation at a point. NumPy takes 1, after half a microsecond.
"""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from epiopt.problem.definition import Array


def _unless_zero(condition: Array, value: Array, out: Array) -> None:
    out[:] = np.where(condition, value, 0.0)


_ALIKE = "add hypot exp log sqrt sin cos tan sinh cosh tanh fabs fmin fmax floor ceil sign log1p expm1"
_NAMES = {  # NumPy's, by CasADi's
    **{name.upper(): name for name in _ALIKE.split()},
    **{f"A{name.upper()}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "COPYSIGN": "copysign",
    "SUB": "subtract",
    "MUL": "multiply",
    "DIV": "divide",
    "NEG": "negative",
    "SQ": "square",
    "POW": "power",
    "CONSTPOW": "power",
    "INV": "reciprocal",
    "ASSIGN": "positive",
    "LT": "less",
    "LE": "less_equal",
    "EQ": "equal",
    "NE": "not_equal",
    "NOT": "logical_not",
    "AND": "logical_and",
    "OR": "logical_or",
}
OPERATIONS: dict[int, Callable[..., Any]] = {
    **{getattr(ca, f"OP_{code}"): getattr(np, name) for code, name in _NAMES.items()},
    ca.OP_TWICE: lambda value, out: np.add(value, value, out),
    ca.OP_IF_ELSE_ZERO: _unless_zero,
}
Instruction = tuple[int, list[int], list[int], float]  # its code, sources, target and constant


def instructions_of(function: ca.Function) -> list[Instruction] | None:
    """None if NumPy lacks one of its operations."""
    if "instructions" not in vars(function):
        codes = [function.instruction_id(k) for k in range(function.n_instructions())]
        found = [
            (
                code,
                function.instruction_input(k),
                function.instruction_output(k),
                function.instruction_constant(k) if code == ca.OP_CONST else 0.0,
            )
            for k, code in enumerate(codes)
        ]
        is_known = set(codes) <= {*OPERATIONS, ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST}
        vars(function)["instructions"] = found if is_known else None
    return vars(function)["instructions"]


class Vectorised:
    """Like Buffers: fill `inputs`, each with a row per point, and `run()`."""

    def __init__(self, function: ca.Function, instructions: list[Instruction], points: int) -> None:
        inputs = [np.zeros((function.nnz_in(i), points)) for i in range(function.n_in())]
        outputs = [np.zeros((function.nnz_out(i), points)) for i in range(function.n_out())]
        self.inputs, self.outputs = [table.T for table in inputs], [table.T for table in outputs]
        work, values = list(np.empty((function.sz_w(), points))), dict[int, Array]()
        self._calls: list[tuple[Callable[..., Any], tuple[Array, ...]]] = []
        for code, sources, target, constant in instructions:
            if code == ca.OP_INPUT:
                values[target[0]] = inputs[sources[0]][sources[1]]
            elif code == ca.OP_CONST:
                values[target[0]] = np.array(constant)
            elif code == ca.OP_OUTPUT:
                self._calls.append((np.positive, (values[sources[0]], outputs[target[0]][target[1]])))
            else:
                self._calls.append((OPERATIONS[code], (*(values[k] for k in sources), work[target[0]])))
                values[target[0]] = work[target[0]]

    def run(self) -> None:
        with np.errstate(all="ignore"):
            for operation, arrays in self._calls:
                operation(*arrays)
