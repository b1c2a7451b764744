"""The parts of an expression that depend on time, and bounds on them over an interval of time."""

import math
from collections.abc import Iterator
from functools import partial, reduce
from itertools import product

import casadi as ca

from epiopt.problem.interrupts import check_interrupt
from epiopt.problem.symbols import key

SUMS = {ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE}
KINKS = {ca.OP_FMAX, ca.OP_FMIN, ca.OP_FABS}
# These show nothing brief that their operands do not. An oscillation is everywhere, so it is seen.
PLAIN = {*SUMS, *KINKS, ca.OP_MUL, ca.OP_IF_ELSE_ZERO, ca.OP_SIN, ca.OP_COS}
_least, _most = partial(ca.SX.binary, ca.OP_FMIN), partial(ca.SX.binary, ca.OP_FMAX)


def _walk(roots: list[ca.SX]) -> Iterator[tuple[ca.SX, list[ca.SX]]]:
    """Each operation with its operands, after those. A long sum is a deep tree, so no recursion."""
    seen = set()
    pending: list[tuple[ca.SX, list[ca.SX] | None]] = [(root, None) for root in roots]
    while pending:
        node, operands = pending.pop()
        if operands is not None:
            yield node, operands
        elif not node.is_leaf() and key(node) not in seen:
            seen.add(key(node))
            if len(seen) % 1000 == 0:
                check_interrupt()
            operands = [node.dep(k) for k in range(node.n_dep())]
            pending += [(node, operands), *((operand, None) for operand in operands)]


class TimeGraph:
    def __init__(self, column: ca.SX, time: ca.SX) -> None:
        self.ends = [ca.SX.sym("since"), ca.SX.sym("until")]
        self.curves: list[ca.SX] = []  # what may rise or fall steeply although its operands do not
        self.gaps: list[ca.SX] = []  # what changes its sign at a kink
        self._time, self._roots = time, ca.cse(column).nonzeros()  # the keys last as long as the nodes
        self._is_linear = {key(time): True}  # of each node that depends on time
        for node, operands in _walk(self._roots):
            timed = [self._is_linear[key(x)] for x in operands if key(x) in self._is_linear]
            if not timed:
                continue
            code = node.op()
            if code == ca.OP_DIV and key(operands[1]) not in self._is_linear:
                code = ca.OP_MUL
            self._is_linear[key(node)] = all(timed) and (
                code in SUMS or code == ca.OP_MUL and len(timed) == 1
            )
            if code in KINKS:
                self.gaps.append(operands[0] if code == ca.OP_FABS else operands[0] - operands[1])
                self._is_linear[key(self.gaps[-1])] = all(timed)
            elif code not in PLAIN:
                self.curves.append(1 / operands[1] if code == ca.OP_DIV else node)

    def is_linear(self, node: ca.SX) -> bool:
        return self._is_linear.get(key(node), False)

    def lines(self, root: ca.SX) -> list[ca.SX]:
        """The largest parts of an expression that are linear in time."""
        outer = (operands for node, operands in _walk([root]) if not self.is_linear(node))
        return [operand for operands in outer for operand in operands if self.is_linear(operand)]

    def unscaled(self, line: ca.SX) -> ca.SX:
        """A linear expression without its factors."""
        while line.op() in (ca.OP_MUL, ca.OP_DIV, ca.OP_NEG, ca.OP_TWICE):
            line = next(filter(self.is_linear, map(line.dep, range(line.n_dep()))))
        return line

    def enclosure(self, root: ca.SX) -> list[ca.SX]:
        """A least and a greatest value between the two `ends`, by interval arithmetic."""
        bounds = {key(self._time): self.ends}
        for node, operands in _walk([root]):
            if any(key(operand) in bounds for operand in operands):
                code = node.op()
                points = [_telling(code, *bounds[key(x)]) if key(x) in bounds else [x] for x in operands]
                build = ca.SX.unary if len(operands) == 1 else ca.SX.binary
                values = [build(code, *point) for point in product(*points)]
                bounds[key(node)] = [reduce(_least, values), reduce(_most, values)]
        return bounds.get(key(root), [root, root])


def _telling(code: int, low: ca.SX, high: ca.SX) -> list[ca.SX]:
    """The values of an operand at which an operation can take its extremes."""
    turns = [] if code in (*SUMS, ca.OP_MUL) else [ca.SX(0)]
    if code in (ca.OP_SIN, ca.OP_COS, ca.OP_TAN):
        turns = [(ca.ceil(low / (math.pi / 2)) + k) * (math.pi / 2) for k in range(4)]
    return [low, high, *(_least(_most(turn, low), high) for turn in turns)]
