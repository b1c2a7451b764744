"""Evaluate an expression without groups or integrals, over numbers or any library's symbols."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

from epiopt.errors import suggest
from epiopt.files.expressions import Node, canonical

OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
}
# The least and the most arguments; every other function takes one.
_ARGUMENTS = {"min": (2, 100), "max": (2, 100), "where": (3, 3), "final_size": (3, 3), "at": (2, 2)}


def check_arguments(call: Node) -> None:
    least, most = _ARGUMENTS.get(call.text, (1, 1))
    if not least <= len(call.parts) <= most:
        wanted = f"{least} argument{'s' * (least > 1)}" if least == most else f"{least} to {most} arguments"
        hint = " For the maximum over time, write peak(...)." if call.text == "max" else ""
        raise call.error(f"{call.text} takes {wanted}, not {len(call.parts)}.{hint}")


def evaluate(tree: Node, names: Mapping[str, Any], functions: Mapping[str, Callable[..., Any]]) -> Any:
    """The value of a tree, by Python's operators on the given values.

    `min` and `max` are called with two arguments at a time. A chain of comparisons is their product.
    """
    known = {"pi": math.pi} | {canonical(name): value for name, value in names.items()}

    def visit(node: Node) -> Any:
        if node.kind == "number":
            return float(node.text)
        if node.kind == "name":
            return lookup(node, node.text)
        if node.kind == "index" and node.parts[0].kind == "name":
            return lookup(node, f"{node.parts[0].text}[{','.join(part.text for part in node.parts[1:])}]")
        if node.kind in ("index", "label") or "@" in node.operators:
            raise node.error('only single groups can be used here, such as I["old"].')
        if node.kind == "call":
            if node.text not in functions:
                raise node.error(f"there is no function '{node.text}' here.{suggest(node.text, functions)}")
            check_arguments(node)
        values = [visit(part) for part in node.parts]
        try:
            result = combine(node, values)
        except (ArithmeticError, ValueError):
            result = math.nan
        if isinstance(result, complex) or (isinstance(result, float) and not math.isfinite(result)):
            raise node.error("this has no finite value.")
        return result

    def lookup(node: Node, name: str) -> Any:
        if canonical(name) not in known:
            raise node.error(f"unknown name '{name}'.{suggest(name, names)}")
        return known[canonical(name)]

    def combine(node: Node, values: list[Any]) -> Any:
        if node.kind == "negate":
            return -values[0]
        if node.kind == "power":
            return values[0] ** values[1]
        if node.kind == "call":
            function = functions[node.text]
            return reduce(function, values) if node.text in ("min", "max") else function(*values)
        steps = [OPERATORS[sign] for sign in node.operators]
        if node.kind == "compare":
            return reduce(operator.mul, (step(*values[k : k + 2]) for k, step in enumerate(steps)))
        result = values[0]
        for step, value in zip(steps, values[1:], strict=True):
            result = step(result, value)
        return result

    return visit(tree)
