"""Checks that a rule means with symbolic time what it would mean on any mesh."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from epiopt.errors import InputError
from epiopt.reading.branches import Explorer, Parts
from epiopt.reading.tracing import Moment, Unreadable, tracing
from epiopt.reading.translate import outline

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
        raise InputError(
            "it loops over the time set, so its meaning would depend on the mesh. Use an Integral for a "
            "total, or another state for a running total."
        )


def compare_with_numbers(explorer: Explorer, split: Callable[[Any], Parts], translated: Stretches) -> None:
    """Notice a rule that tests the type of t, or that hides its failure with a symbol in a `try`."""
    line = explorer.timeline
    translated = [stretch for stretch in translated if stretch[0] < line.last]
    ends = [*(begin for begin, _, _ in translated[1:]), line.last]
    for (begin, _, parts), end in list(zip(translated, ends, strict=True))[:20]:
        time = begin + OFF_CENTRE * (end - begin)
        try:
            with tracing(decide=None):
                concrete = split(explorer.rule.call(Moment(time)))
            values = [line.value_at(explorer.translate(part), time, TRIAL) for part in concrete.values()]
        except Exception:  # a number is not always enough either, as for a switch at a chosen time
            continue
        symbolic = [line.value_at(part, time, TRIAL) for part in parts.values()]
        if all(map(math.isfinite, values + symbolic)) and not _agree(values, symbolic):
            raise Unreadable("it gives another result for a symbol than for a number")


def _agree(first: list[float], second: list[float]) -> bool:
    slack = 1e-9 * max([1.0, *map(abs, first)])
    return len(first) == len(second) and all(abs(a - b) <= slack for a, b in zip(first, second, strict=True))
