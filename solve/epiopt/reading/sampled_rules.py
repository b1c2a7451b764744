"""Read a rule that needs time as a number, by turning the numbers in its result into signals.

`math.sin(t) * m.x[t]` gives an expression of one form at almost all times, with a different factor.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from epiopt.problem.definition import Array
from epiopt.problem.errors import InputError
from epiopt.problem.events.flanks import Flank, flanks_of, knots_round, refined
from epiopt.problem.interrupts import check_interrupt
from epiopt.reading.branches import Branch
from epiopt.reading.components import Rule
from epiopt.reading.curves import Curves
from epiopt.reading.timeline import Timeline
from epiopt.reading.tracing import Moment, tracing
from epiopt.reading.translate import Fingerprint, Parts, Translator, fingerprint

SAMPLES = 1500
MOST_SAMPLES = 15_000  # up to which each whole unit of time gets one, for the sake of int(t)
MOST_FORMS = 50
CELLS = 64  # on each of which a polynomial may stand in for the rule


class RuleSampler:
    def __init__(
        self, timeline: Timeline, rule: Rule, split: Callable[[Any], Parts], lookup: Callable[..., Any]
    ) -> None:
        self.timeline, self.rule, self._split, self._lookup = timeline, rule, split, lookup
        self.examples: dict[Any, tuple[Parts, tuple[float, ...]]] = {}
        self._span = timeline.reach - timeline.start
        count = max(SAMPLES, math.ceil(self._span) + 1) if self._span < MOST_SAMPLES else SAMPLES
        self.spacing = self._span / count
        self._learnt: dict[float, Fingerprint] = {}
        self._varying: dict[Any, set[int]] = {}
        self._known: Callable[[float], Fingerprint] = self._read_known

    def read(self, time: float) -> tuple[Fingerprint, Parts]:
        check_interrupt()
        try:
            with tracing(lookup=self._lookup, decide=None):
                parts = self._split(self.rule.call(Moment(time)))
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.rule} fails at t = {time:g} ({type(error).__name__}: {error}). A rule must hold at "
                "any time of the horizon: a delay, a neighbouring point or a table keyed by time "
                "cannot be replayed."
            ) from error
        form, numbers = fingerprint(parts)
        if any(map(math.isnan, numbers)):
            raise InputError(f"{self.rule} gives NaN at t = {time:g}.")
        return (form, numbers), parts

    def branches(self, translator: Translator) -> list[Branch]:
        # The golden ratio keeps the samples off round numbers, at which a rule may be special.
        steps = np.arange(round(self._span / self.spacing)) + 0.381966
        times = self.timeline.start + self.spacing * np.concatenate([[0.001966], steps])
        readings = [self._learn(float(time)) for time in times]
        jumps = self._jumps(times, readings)
        for time in knots_round(self._flanks(times, jumps), jumps, graded=self._span / 50):
            self.timeline.knot(time)
        edges = [*(self.timeline.start + self._span * np.arange(CELLS + 1) / CELLS).tolist(), *jumps]
        curves = Curves(self._read_known, edges, zip(times.tolist(), readings, strict=True))
        self._known = lru_cache(maxsize=64)(curves)
        forms = list(self.examples)
        branches = []
        for place, (form, (parts, numbers)) in enumerate(self.examples.items()):
            literals = iter(
                self.timeline.sampled(partial(self._number, form, slot), jumps)
                if slot in self._varying[form]
                else number
                for slot, number in enumerate(numbers)
            )
            translated = {role: translator.translate(part, literals) for role, part in parts.items()}
            gate = self.timeline.sampled(partial(self._is_among, forms[place:]), jumps) if place else 1.0
            branches.append(Branch(lambda gate=gate: gate, translated))  # type: ignore[misc]
        return branches

    def _learn(self, time: float) -> Fingerprint:
        if time in self._learnt:
            return self._learnt[time]
        self._learnt[time], parts = self.read(time)
        form, numbers = self._learnt[time]
        example = self.examples.setdefault(form, (parts, numbers))[1]
        if len(self.examples) > MOST_FORMS:
            raise InputError(f"{self.rule} takes more than {MOST_FORMS} different forms over time.")
        self._varying.setdefault(form, set()).update(k for k, x in enumerate(numbers) if x != example[k])
        return form, numbers

    def _jumps(self, times: Array, readings: list[Fingerprint]) -> list[float]:
        """The times at which the rule jumps, so that meshes and the replay can break there."""
        found = []
        for k in range(len(times) - 1):
            before, after = readings[k], readings[k + 1]
            around = readings[max(k - 1, 0)], readings[min(k + 2, len(times) - 1)]
            if before[0] == after[0]:
                calm = [_changes(*pair) for pair in ((around[0], before), (after, around[1]))]
                if not np.any(_changes(before, after) > 4 * np.minimum(*calm)):
                    continue
            if (jump := self._bisect(float(times[k]), float(times[k + 1]), before, after)) is not None:
                found.append(jump)
        return found

    def _flanks(self, times: Array, jumps: list[float]) -> list[Flank]:
        """The steep rises and falls of the rule's numbers that the samples give away."""

        def evaluate(form: Any, slot: int, ends: Array) -> Array:
            readings = map(self._learn, ends.ravel().tolist())
            values = np.array([row[slot] if own == form else np.nan for own, row in readings]).reshape(-1, 2)
            values[np.diff(np.searchsorted(jumps, ends))[:, 0] > 0] = np.nan
            return np.hstack([values, np.sort(values)])

        slots = [(form, slot) for form, varying in self._varying.items() for slot in varying]
        tables = (refined(partial(evaluate, *place), times) for place in slots)
        return [flank for cells in tables for flank in flanks_of(cells, self._span)]

    def _bisect(self, low: float, high: float, before: Fingerprint, after: Fingerprint) -> float | None:
        sizes = _changes(before, after)
        close = 1e-11 * self._span
        guesses = [round((low + high) / 2) + side * close / 2.5 for side in (-1, 1)]
        while high - low > close:
            middle = guesses.pop() if guesses else (low + high) / 2
            if not low < middle < high:
                continue
            reading = self._learn(middle)
            early, late = (
                np.max(_changes(*pair) / (sizes + 1e-300)) for pair in ((before, reading), (reading, after))
            )
            if before[0] != reading[0] or reading[0] == after[0] and early > late:
                high, after = middle, reading
            else:
                low, before = middle, reading
            if before[0] == after[0] and np.all(_changes(before, after) <= 0.01 * sizes):
                return None
        return next(t for digits in range(20) if low - close <= (t := round(high, digits)) <= high + close)

    def _read_known(self, time: float) -> Fingerprint:
        """The reading at a time, or beside it where a factor of exactly 0 or 1 has changed its form."""
        start, nudge = self.timeline.start, 1e-10 * self._span
        time = max(time, start + nudge / 100)
        if self.timeline.is_fixed:
            time = min(time, start + self._span - nudge / 100)
        for offset in (0, nudge, -nudge, 1e3 * nudge, -1e3 * nudge):
            (form, numbers), _ = self.read(max(time + offset, start))
            if form in self.examples:
                example = self.examples[form][1]
                if all(x == example[k] or k in self._varying[form] for k, x in enumerate(numbers)):
                    return form, numbers
        raise InputError(
            f"{self.rule} changes near t = {time:g} in a way that could not be foreseen. "
            "State the change with `if t < ...` or epiopt.series."
        )

    def _number(self, form: Any, slot: int, time: float) -> float:
        found, numbers = self._known(float(time))
        return (numbers if found == form else self.examples[form][1])[slot]

    def _is_among(self, forms: list[Any], time: float) -> float:
        return float(self._known(float(time))[0] in forms)


def _changes(a: Fingerprint, b: Fingerprint) -> Any:
    if a[0] != b[0]:
        return np.array([1e300])
    return np.array(
        [0.0 if x == y else min(abs(x - y), 1e300) for x, y in zip(a[1], b[1], strict=True)] or [0.0]
    )
