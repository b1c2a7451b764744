"""Recognise a rebuilt problem as the last one at other values, so that nothing is compiled again."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import casadi as ca

from epiopt.problem.definition import RUNNING, Parameter, Problem, stack

_last: list[tuple[Any, Problem]] = []


def _skeleton(item: Any, expressions: list[ca.SX]) -> Any:
    """All that an item says but the parameters' values. Its expressions are appended to `expressions`."""
    if isinstance(item, ca.SX):
        expressions.append(item)
        return "expression"
    if isinstance(item, Parameter):
        return item.name, item.hidden
    if is_dataclass(item):
        return [_skeleton(getattr(item, field.name), expressions) for field in fields(item)]
    if isinstance(item, Mapping):
        return [(name, _skeleton(value, expressions)) for name, value in item.items()]
    return [_skeleton(part, expressions) for part in item] if isinstance(item, tuple) else item


def in_known_symbols(problem: Problem) -> Problem:
    """The same problem, in the symbols of the one before if it differs from that only in its values."""
    expressions: list[ca.SX] = []
    skeleton = _skeleton(problem, expressions)
    function = problem.function("problem", (*RUNNING, "integrals", "samples"), [stack(expressions)])
    form = skeleton, function.serialize()
    if not (_last and _last[0][0] == form):
        _last[:] = [(form, problem)]
    return _last[0][1].with_values({parameter.name: parameter.value for parameter in problem.parameters})
