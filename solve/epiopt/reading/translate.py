"""Turn Pyomo expressions into CasADi's."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial, reduce
from numbers import Real
from typing import Any

import casadi as ca
from pyomo.core.expr import numeric_expr as nodes

from epiopt.modelling.functions import FinalSize, Series, log_remaining
from epiopt.modelling.internals import called_function
from epiopt.problem.errors import BareCause
from epiopt.problem.symbols import as_sx

Scalar = Any  # a float or a scalar SX
Parts = Mapping[Any, Any]  # what a rule returned, as expressions by their role
Fingerprint = tuple[Any, tuple[float, ...]]  # a form, and its numbers
FUNCTIONS = {
    name: getattr(ca, name)
    for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    + ("asin", "acos", "atan", "asinh", "acosh", "atanh")
}


def is_number(node: Any) -> bool:
    verdict = _is_number_type(type(node))  # type: ignore[arg-type]
    return getattr(node, "shape", None) == () if verdict is None else verdict


@cache
def _is_number_type(kind: type) -> bool | None:
    """None for an array, which is a number only if it has no axes."""
    return True if issubclass(kind, Real) else None if hasattr(kind, "shape") else False


@cache
def _final_size_root() -> ca.Function:
    r = ca.SX.sym("r")
    return ca.Function("root", [r], [log_remaining(r, ca)])


def _binary(code: int, plain: Callable[[float, float], float], a: Scalar, b: Scalar) -> Scalar:
    # Several times quicker than SX's operators, which search through their overloads.
    return plain(a, b) if type(a) is type(b) is float else ca.SX.binary(code, as_sx(a), as_sx(b))


_add, _multiply = partial(_binary, ca.OP_ADD, operator.add), partial(_binary, ca.OP_MUL, operator.mul)


class Translator:
    """The operations. What the leaves stand for, and how jumps are treated, is for a subclass to say."""

    def leaf(self, node: Any) -> Scalar:
        raise NotImplementedError

    def named(self, node: Any) -> Scalar:
        raise NotImplementedError

    def choose(self, condition: Any, yes: Any, no: Any, walk: Callable[[Any], Scalar]) -> Scalar:
        raise NotImplementedError

    def series(self, table: Series, argument: Scalar) -> Scalar:
        raise NotImplementedError

    def rounded(self, name: str, argument: Scalar) -> Scalar:
        return getattr(ca, name)(argument)

    def translate(self, expression: Any, literals: Iterator[Scalar] | None = None) -> Scalar:
        """Translate, taking each number from `literals` if they are given, in `fingerprint`'s order."""
        seen: dict[int, Scalar] = {}

        def walk(node: Any) -> Scalar:
            if is_number(node):
                if math.isnan(node):
                    raise BareCause("it contains NaN.")
                return float(node) if literals is None else next(literals)
            if not hasattr(node, "is_expression_type"):
                raise BareCause(f"it contains {node!r}, which is not a number or a Pyomo expression.")
            if not node.is_expression_type():
                if node.is_indexed():
                    raise BareCause(f"it uses '{node.name}' without an index.")
                return self.leaf(node)
            if node.is_named_expression_type():
                return self.named(node)
            if literals is not None or id(node) not in seen:
                seen[id(node)] = self.operation(node, walk)
            return seen[id(node)]

        return walk(expression)

    def operation(self, node: Any, walk: Callable[[Any], Scalar]) -> Scalar:
        if isinstance(node, nodes.Expr_ifExpression):
            condition, yes, no = node.args
            return self.choose(condition, yes, no, walk)
        parts = [walk(argument) for argument in node.args]
        if isinstance(node, nodes.SumExpression):
            return reduce(_add, parts) if parts else 0.0
        if isinstance(node, nodes.ProductExpression):
            return _multiply(*parts)
        if isinstance(node, nodes.NegationExpression):
            return -parts[0]
        if isinstance(node, nodes.DivisionExpression):
            return ca.SX.binary(ca.OP_DIV, *map(as_sx, parts))
        if isinstance(node, nodes.PowExpression):
            return as_sx(parts[0]) ** parts[1]
        if isinstance(node, nodes.MaxExpression):
            return reduce(ca.fmax, parts)
        if isinstance(node, nodes.MinExpression):
            return reduce(ca.fmin, parts)
        if isinstance(node, nodes.AbsExpression):
            return ca.fabs(parts[0])
        name = node.getname()
        if isinstance(node, nodes.UnaryFunctionExpression):
            return FUNCTIONS[name](parts[0]) if name in FUNCTIONS else self.rounded(name, parts[0])
        function = called_function(node)
        if isinstance(function, FinalSize):
            return function.evaluate([as_sx(part) for part in parts], ca, _final_size_root())
        if isinstance(function, Series):
            return self.series(function, parts[0])
        raise BareCause(f"it uses '{name}', which epiopt cannot differentiate.")


def fingerprint(parts: Parts, identify: Callable[[Any], Any] = id) -> Fingerprint:
    """The form of some expressions without their numbers, and those numbers."""
    numbers: list[float] = []

    def outline(node: Any) -> Any:
        if is_number(node):
            numbers.append(float(node))
            return None
        if not hasattr(node, "is_expression_type"):
            return repr(node)
        if not node.is_expression_type() or node.is_named_expression_type():
            return identify(node)
        name = node.getname() if node.is_numeric_type() else type(node).__name__
        return name, called_function(node), tuple([outline(argument) for argument in node.args])

    return tuple((role, outline(part)) for role, part in parts.items()), tuple(numbers)
