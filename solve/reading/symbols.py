"""The symbols of a problem while it is being read, and small operations on expressions of them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from typing import Any, Literal

import casadi as ca

from epiopt.problem import stack

Kind = Literal["time", "signal", "parameter", "choice", "variable", "integral", "snapshot", "sample"]
KNOWN = {"time", "signal", "parameter"}


def keys(expression: Any) -> list[int]:
    """The identities of the symbols in an expression."""
    if not isinstance(expression, ca.SX):
        return []
    return [symbol.element_hash() for symbol in ca.symvar(expression)]


def key(symbol: ca.SX) -> int:
    return int(symbol.element_hash())


def same(a: Any, b: Any) -> bool:
    return bool(ca.is_equal(ca.SX(a), ca.SX(b), 6))


def substitute(expression: Any, pairs: Sequence[tuple[ca.SX, Any]]) -> ca.SX:
    if not pairs:
        return ca.SX(expression)
    return ca.substitute(ca.SX(expression), stack(old for old, _ in pairs), stack(new for _, new in pairs))


def expressions(records: Iterable[Any]) -> list[tuple[int, str, ca.SX]]:
    """Each expression in some dataclasses, other than their own symbols, with its place."""
    return [
        (place, item.name, getattr(record, item.name))
        for place, record in enumerate(records)
        for item in fields(record)
        if item.name != "symbol" and isinstance(getattr(record, item.name), ca.SX)
    ]


def mentioned(records: Iterable[Any]) -> set[int]:
    return set(keys(stack(expression for _, _, expression in expressions(records))))


def rewrite(groups: Sequence[list[Any]], pairs: Sequence[tuple[ca.SX, Any]]) -> None:
    """Substitute throughout some lists of dataclasses, at one go, so that shared terms stay shared."""
    if not pairs:
        return
    found = [(group, *entry) for group in groups for entry in expressions(group)]
    results = ca.vertsplit(substitute(stack(entry[-1] for entry in found), pairs)) if found else []
    for (group, place, name, _), result in zip(found, results, strict=True):
        group[place] = replace(group[place], **{name: ca.densify(result)})


def solve_for(left: ca.SX, right: ca.SX, unknown: ca.SX) -> ca.SX | None:
    """The unknown from `left == right`, if the equation is linear in it."""
    for one, other in ((left, right), (right, left)):
        if one.is_symbolic() and key(one) == key(unknown) and not ca.depends_on(other, unknown):
            return other
    slope = ca.jacobian(left - right, unknown)
    if slope.is_zero() or ca.depends_on(slope, unknown):
        return None
    return -substitute(left - right, [(unknown, 0)]) / slope


class Symbols:
    """Makes symbols, and remembers the kind of each and the value of each parameter."""

    def __init__(self) -> None:
        self._kinds: dict[int, Kind] = {}
        self._symbols: list[ca.SX] = []  # an identity is unique only while its symbol lives
        self.values: dict[int, float] = {}

    def new(self, name: str, kind: Kind, value: float | None = None) -> ca.SX:
        symbol = ca.SX.sym(name)
        self._kinds[key(symbol)] = kind
        self._symbols.append(symbol)
        if value is not None:
            self.values[key(symbol)] = value
        return symbol

    def kinds(self, expression: Any) -> set[Kind]:
        return {self._kinds[identity] for identity in keys(expression)}

    def of_kind(self, expression: Any, *kinds: Kind) -> list[ca.SX]:
        return [symbol for symbol in ca.symvar(ca.SX(expression)) if self._kinds[key(symbol)] in kinds]

    def value(
        self, expression: Any, trial: dict[int, float] | None = None, otherwise: float = math.nan
    ) -> float:
        """An expression at the parameters' values, and at trial values of other symbols."""
        if not isinstance(expression, ca.SX):
            return float(expression)
        known = self.values | trial if trial else self.values
        pairs = [(symbol, known.get(key(symbol), otherwise)) for symbol in ca.symvar(expression)]
        return float(ca.evalf(substitute(expression, pairs)))
