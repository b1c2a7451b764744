"""Bounds on an expression, from bounds on its symbols. They may be wide, but hold wherever it is defined."""

from collections.abc import Callable
from functools import reduce

import casadi as ca
import numpy as np

from epiopt.problem.definition import Array
from epiopt.problem.smoothing.graph import operations_of
from epiopt.problem.symbols import key
from epiopt.problem.vectorised import OPERATIONS

Interval = tuple[Array, Array]
ANYTHING: Interval = np.array(-np.inf), np.array(np.inf)
_RISING = "ADD EXP EXPM1 SINH TANH ATAN ASINH FMIN FMAX FLOOR CEIL SIGN ASSIGN"  # in each operand


def _hull(*values: Array) -> Interval:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _product(a: Interval, b: Interval) -> Interval:
    """An infinite bound is never reached, so zero times it is zero."""
    return _hull(*(np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b))


def _inverse(a: Interval) -> Interval:
    (low, high), signs = a, (a[0] >= 0, a[1] <= 0)
    least = np.where(signs[0], 1 / np.abs(high), np.where(signs[1], -1 / np.abs(high), -np.inf))
    return least, np.where(signs[0], 1 / np.abs(low), np.where(signs[1], 1 / low, np.inf))


def _size(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _power(base: Interval, exponent: Interval) -> Interval:
    """Only a whole power of a negative number is defined."""
    is_whole = np.ceil(exponent[0]) <= exponent[1]
    is_even = (exponent[0] == exponent[1]) & (exponent[0] % 2 == 0)
    low, high = _hull(*(x**y for x in _size(base) for y in exponent))
    return np.where((base[0] < 0) & is_whole & ~is_even, -high, low), high


def _from(least: float, function: Callable[[Array], Array]) -> Callable[[Interval], Interval]:
    return lambda a: (function(np.maximum(a[0], least)), function(a[1]))


def _unless_zero(condition: Interval, value: Interval) -> Interval:
    least, most = _size(condition)
    return _hull(*(np.where(size > 0, side, 0.0) for size in (least, most) for side in value))


def _rising(code: int) -> Callable[..., Interval]:
    return lambda *given: (OPERATIONS[code](*(a[0] for a in given)), OPERATIONS[code](*(a[1] for a in given)))


_RULES: dict[int, Callable[..., Interval]] = {
    **{code: _rising(code) for code in (getattr(ca, f"OP_{name}") for name in _RISING.split())},
    **dict.fromkeys((ca.OP_SIN, ca.OP_COS, ca.OP_ERF), lambda a: (np.array(-1.0), np.array(1.0))),
    **dict.fromkeys((ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR), lambda *_: (np.array(0.0), np.array(1.0))),
    ca.OP_NOT: lambda a: (1.0 * (_size(a)[1] == 0), 1.0 * (_size(a)[0] == 0)),
    ca.OP_LT: lambda a, b: (1.0 * (a[1] < b[0]), 1.0 * (a[0] < b[1])),
    ca.OP_LE: lambda a, b: (1.0 * (a[1] <= b[0]), 1.0 * (a[0] <= b[1])),
    ca.OP_SUB: lambda a, b: (a[0] - b[1], a[1] - b[0]),
    ca.OP_NEG: lambda a: (-a[1], -a[0]),
    ca.OP_TWICE: lambda a: (2 * a[0], 2 * a[1]),
    ca.OP_MUL: _product,
    ca.OP_DIV: lambda a, b: _product(a, _inverse(b)),
    ca.OP_INV: _inverse,
    ca.OP_FABS: _size,
    ca.OP_SQ: lambda a: _product(_size(a), _size(a)),
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_SQRT: _from(0, np.sqrt),
    ca.OP_LOG: _from(0, np.log),
    ca.OP_LOG1P: _from(-1, np.log1p),
    ca.OP_IF_ELSE_ZERO: _unless_zero,
}


class Enclosure:
    """Interval arithmetic on a column of expressions, for many cases at once."""

    def __init__(self, expressions: ca.SX, symbols: ca.SX) -> None:
        self._operations, self._results = operations_of(expressions) if expressions.numel() else ([], [])
        places = {key(symbol): place for place, symbol in enumerate(symbols.nonzeros())}
        self._leaves = {
            k: np.array(float(leaf)) if leaf.is_constant() else places[key(leaf)]
            for k, (_, _, leaf) in enumerate(self._operations)
            if leaf is not None
        }

    @np.errstate(all="ignore")
    def __call__(self, low: Array, high: Array) -> Interval:
        """From [case, symbol] to [case, expression]."""
        found: list[Interval] = []
        for k, (code, sources, _) in enumerate(self._operations):
            if (leaf := self._leaves.get(k)) is None:
                least, most = _RULES[code](*(found[i] for i in sources)) if code in _RULES else ANYTHING
                found.append((np.fmax(least, -np.inf), np.fmin(most, np.inf)))  # NaN bounds nothing
            else:
                found.append((low[:, leaf], high[:, leaf]) if isinstance(leaf, int) else (leaf, leaf))
        bounds = np.empty((2, len(low), len(self._results)))
        for place, k in enumerate(self._results):
            bounds[0, :, place], bounds[1, :, place] = found[k]
        return bounds[0], bounds[1]
