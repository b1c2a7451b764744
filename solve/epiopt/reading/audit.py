"""Checks that a rule means with symbolic time what it would mean on any mesh."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from epiopt.modelling.internals import called_function, operate
from epiopt.problem.errors import BareCause
from epiopt.reading.branches import Explorer, Parts
from epiopt.reading.tracing import Instant, Moment, Unreadable, tracing
from epiopt.reading.translate import is_number, outline

Stretches = Sequence[tuple[float, Any, Parts]]
OFF_CENTRE = 0.381966  # keeps a trial time away from round numbers
TRIAL = 0.37


def refuse_loop(explorer: Explorer, split: Callable[[Any], Parts], stretches: Stretches) -> None:
    """Refuse a rule whose result changes once the time set has another point. max(m.t) is harmless."""

    def refined(points: list[Any]) -> list[Any]:
        return [points[0], Moment(points[0] + OFF_CENTRE * (points[1] - points[0])), *points[1:]]

    def forms(found: Stretches) -> list[Any]:
        numbers: list[float] = []
        return [numbers, *((t, [outline(part, numbers) for part in parts.values()]) for t, _, parts in found)]

    with tracing(members=refined):
        again = Explorer(explorer.timeline, explorer.translate, explorer.rule).stretches()
    if forms(stretches) != forms([(begin, knot, split(result)) for begin, knot, result in again]):
        raise BareCause(
            "it loops over the time set or counts its points, so its meaning would depend on the mesh. "
            "Use an Integral for a total, or another state for a running total."
        )


def compare_with_numbers(
    explorer: Explorer, split: Callable[[Any], Parts], stretches: Stretches, translated: Stretches
) -> None:
    """Notice a rule that tests the type of t, or that hides its failure with a symbol in a `try`."""
    line = explorer.timeline
    translated = [stretch for stretch in translated if stretch[0] < line.last]
    ends = [*(begin for begin, _, _ in translated[1:]), line.last]
    for (begin, _, parts), (*_, written), end in list(zip(translated, stretches, ends, strict=False))[:20]:
        time = begin + OFF_CENTRE * (end - begin)
        try:
            with tracing(decide=None):
                concrete = split(explorer.rule.call(Moment(time)))
            if _is_instance(list(concrete.values()), list(written.values()), time):
                continue
            values = [line.value_at(explorer.translate(part), time, TRIAL) for part in concrete.values()]
        except Exception:  # a number is not always enough either, as for a switch at a chosen time
            continue
        symbolic = [line.value_at(part, time, TRIAL) for part in parts.values()]
        if all(map(math.isfinite, values + symbolic)) and not _agree(values, symbolic):
            raise Unreadable("it gives another result for a symbol than for a number")


def _is_instance(concrete: list[Any], written: list[Any], time: float) -> bool:
    """Whether expressions are the written ones with a time filled in, which spares evaluating both."""

    def matches(one: Any, other: Any) -> bool:
        if one is other:
            return True
        if is_number(one):
            return bool(one == _at(other, time))
        if is_number(other) or type(one) is not type(other) or not one.is_expression_type():
            return False
        return (
            not one.is_named_expression_type()
            and (one.getname(), one.nargs()) == (other.getname(), other.nargs())
            and called_function(one) == called_function(other)
            and getattr(one, "strict", None) == getattr(other, "strict", None)
            and all(map(matches, one.args, other.args))
        )

    return len(concrete) == len(written) and all(map(matches, concrete, written))


def _at(expression: Any, time: float) -> float:
    """An expression of time alone as a number; NaN if it holds anything else."""
    if is_number(expression):
        return float(expression)
    if type(expression) is Instant:
        return time
    if not expression.is_expression_type() or expression.is_named_expression_type():
        return math.nan
    parts = [_at(argument, time) for argument in expression.args]
    return math.nan if any(map(math.isnan, parts)) else float(operate(expression, parts))


def _agree(first: list[float], second: list[float]) -> bool:
    slack = 1e-9 * max([1.0, *map(abs, first)])
    return len(first) == len(second) and all(abs(a - b) <= slack for a, b in zip(first, second, strict=True))
