"""How far each threshold of a rule could move without changing a decision; and round values within that.

At a stair's edge a decision turns on the integrator's last digits, so a threshold is kept away from it.
"""

import math
from dataclasses import replace

import numpy as np

from epiopt.evidence.enacted import Followed
from epiopt.evidence.records import ThresholdRecord, TriggerRecord
from epiopt.evidence.solution import Solution
from epiopt.problem.definition import Array
from epiopt.problem.levels import Levels
from epiopt.simulation.timetable import Thresholds, Timetable

EDGE = 0.1  # of a stair's width, at each end


def stair(table: Timetable, control: int, rule: Thresholds, plans: Array, seen: Array) -> Array:
    """[on or off, level but the lowest, side]: a threshold may lie above the first side, up to the second.

    `plans` and `seen` are the rule's own, as [draw, stage, control].
    """
    places, now = np.arange(1, len(rule.on) + 1), table.first(len(plans))
    low, high = np.full((2, 2, len(places)), [[[-np.inf]], [[np.inf]]])
    for stage in range(len(table)):
        decides = table.is_free(stage, control, now) & (table.allowed[stage, control].sum() > 1)
        level, value = now.level[decides, control], seen[decides, stage, control]
        wanted, level, value = rule.choose(level, value)[:, None], level[:, None], value[:, None]
        below = np.array([places > wanted, (places > wanted) & (places <= level)])
        reached = np.array([(places == wanted) & (wanted > level), (places == wanted) & (wanted <= level)])
        low = np.fmax(low, np.where(below, value, -np.inf).max(axis=1, initial=-np.inf))
        high = np.fmin(high, np.where(reached, value, np.inf).min(axis=1, initial=np.inf))
        now = table.after(stage, now, plans[:, stage])
    return np.stack([low, high], axis=-1)


def roundest(low: float, high: float) -> float:
    """The number with the fewest digits that is well inside. An open side counts as not far away."""
    if math.isinf(low) and math.isinf(high):
        return 0.0
    low = high - (abs(high) or 1.0) if math.isinf(low) else low
    high = low + (abs(low) or 1.0) if math.isinf(high) else high
    middle, reach = (low + high) / 2, (0.5 - EDGE) * (high - low)
    if not reach > 0:
        return high
    first = -math.ceil(math.log10(max(abs(low), abs(high))))
    options = (round(middle * k, digits) / k for digits in range(first, first + 17) for k in (1, 2))
    return next((option + 0.0 for option in options if abs(option - middle) <= reach), middle)


def rounded_rule(sides: Array, levels: Levels) -> Thresholds:
    """Within a stair, but with the thresholds that are given as they are."""
    on, off, starts = levels.on, levels.off, list[float]()
    for k, ((low, high), (least, _)) in reversed(list(enumerate(zip(*sides.tolist(), strict=True)))):
        low, above = max(low, off[k] if off else least), starts[0] if starts else math.inf
        if on:
            starts.insert(0, on[k])
        elif low < above < high == math.inf:  # it is passed over on the way up
            starts.insert(0, above)
        else:
            starts.insert(0, roundest(low, min(high, above) if low < above else high))
    ends = [
        start if math.isinf(low) and math.isinf(high) else roundest(low, min(high, start))
        for start, (low, high) in zip(starts, sides[1].tolist(), strict=True)
    ]
    return Thresholds(np.array(starts), np.array(off or ends))


def with_thresholds(solution: Solution, followed: Followed) -> Solution:
    """Each range holds while the others stay as they are."""
    table, thresholds, triggers = followed.table, {}, {}
    for place, rule in followed.rules.items():
        name, levels = table.names[place], table.levels[place]
        starts, ends = stair(table, place, rule, followed.plans, followed.seen)
        starts[:, 0], ends[:, 1] = np.maximum(starts[:, 0], rule.off), np.minimum(ends[:, 1], rule.on)
        thresholds[name] = [
            ThresholdRecord(level=level, on=on, off=off, on_range=_sides(first), off_range=_sides(last))
            for level, on, off, first, last in zip(
                levels.names[1:], rule.on.tolist(), rule.off.tolist(), starts, ends, strict=True
            )
        ]
        steps = np.diff(table.edges[:-1][table.opens[:, place]])
        step = float(np.median(steps[len(steps) // 2 :])) if len(steps) else None
        triggers[name] = TriggerRecord(
            watches=levels.trigger, step=step, least_duration=levels.least_duration
        )
    return replace(solution, thresholds=thresholds, triggers=triggers)


def _sides(sides: Array) -> list[float | None]:
    return [side if math.isfinite(side) else None for side in sides.tolist()]
