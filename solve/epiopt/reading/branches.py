"""Read a rule with symbolic time: once for each stretch between the thresholds that it tests."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import casadi as ca

from epiopt.problem.errors import BareCause
from epiopt.problem.symbols import as_sx, key, same, substitute
from epiopt.reading.components import Rule
from epiopt.reading.conditions import comparisons, select
from epiopt.reading.timeline import Timeline
from epiopt.reading.tracing import Instant, Unreadable, tracing
from epiopt.reading.translate import Scalar, is_number

MOST_STRETCHES = 2000
NOW = Instant()
Parts = Mapping[Any, Any]  # what a rule returned, as expressions by their role


@dataclass(frozen=True, eq=False)
class Branch:
    """What a rule says wherever its gate is 1 and no later branch's gate is."""

    gate: Callable[[], Scalar]  # called only if it matters, since it adds a knot
    parts: Parts


def blend(branches: list[Branch], role: Any) -> tuple[ca.SX, ca.SX]:
    """One part of a rule over all time, and 1 wherever the rule has that part."""
    value = latest = None
    active: Scalar = float(role in branches[0].parts)
    for before, branch in zip([branches[0], *branches], branches, strict=False):
        if (role in branch.parts) != (role in before.parts):
            active = active + (1 if role in branch.parts else -1) * branch.gate()
        if role in branch.parts:
            part = branch.parts[role]
            if latest is None:
                value = part
            elif not same(part, latest):
                value = select(branch.gate(), part, value)
            latest = part
    return as_sx(value), as_sx(active)


@dataclass
class Explorer:
    """Answers a rule's questions about time, and remembers them."""

    timeline: Timeline
    translate: Callable[[Any], Scalar]
    rule: Rule
    tested: dict[float, ca.SX] = field(default_factory=dict)  # times at which the answer may be special
    singled_out: set[float] = field(default_factory=set)  # those of them that were tested by ==

    def stretches(self) -> list[tuple[float, ca.SX, Any]]:
        """The time at which each stretch begins, as a number and as an expression, with the rule's result."""
        line = self.timeline
        found: list[tuple[float, ca.SX, Any]] = []
        begins, knot = line.start, ca.SX(line.start)
        while len(found) < MOST_STRETCHES:
            ahead: dict[float, ca.SX] = {}
            found.append((begins, knot, self.call(begins, ahead=ahead)))
            if not ahead or line.is_fixed and min(ahead) >= float(line.end):
                return found
            begins = min(ahead)
            knot = ahead[begins]
        raise Unreadable(f"it tests more than {MOST_STRETCHES} thresholds")

    def call(self, time: float, ahead: dict[float, ca.SX] | None = None) -> Any:
        """The rule's result exactly at a time, or just after it if the thresholds `ahead` are wanted."""

        def decide(node: Any) -> bool:
            return all(self._answer(*test, time, ahead) for test in comparisons(node))

        with tracing(decide=decide):
            return self.rule.call(NOW)

    def _answer(
        self, left: Any, right: Any, relation: str, time: float, ahead: dict[float, ca.SX] | None
    ) -> bool:
        line, symbols = self.timeline, self.timeline.symbols
        other: Any = right if left is NOW else left if right is NOW else None
        if is_number(other):
            knot, rises = ca.SX(float(other)), right is NOW
        else:
            gap = as_sx(self.translate(right) - self.translate(left))
            kinds = symbols.kinds(gap)
            if kinds <= {"parameter"}:
                return _compare(symbols.value(gap), relation)
            if kinds - {"time", "signal", "parameter"}:
                raise BareCause("an `if` cannot test a variable. Use Expr_if, maximum or minimum.")
            if "time" not in kinds:
                raise Unreadable("it tests a series")
            knot, rises = line.crossing(gap)
        threshold = symbols.value(knot)
        is_end = other is line.last or relation == "==" and threshold == line.last
        self.tested.setdefault(threshold, line.end if is_end else knot)
        if relation == "==":
            self.singled_out.add(threshold)
        if ahead is None:
            return _compare(time - threshold if rises else threshold - time, relation)
        if relation == "==":
            return False
        if threshold > time and not is_end and math.isfinite(threshold):
            ahead.setdefault(threshold, knot)
        return (threshold <= time and not is_end) == rises


def _compare(gap: float, relation: str) -> bool:
    return gap == 0 if relation == "==" else gap > 0 if relation == "<" else gap >= 0


def as_branches(timeline: Timeline, stretches: Sequence[tuple[float, ca.SX, Parts]]) -> list[Branch]:
    begins = [begin for begin, _, _ in stretches]
    begins.append(max(float(timeline.last), 2 * begins[-1] - timeline.start))
    branches = []
    for place, (begin, knot, parts) in enumerate(stretches):
        if len(stretches) > 1:
            until = stretches[place + 1][1] if place + 1 < len(stretches) else math.inf
            middle = (begin + begins[place + 1]) / 2
            parts = {
                role: _confined(timeline, part, knot, until, middle, begins) for role, part in parts.items()
            }
        branches.append(Branch(lambda knot=knot: timeline.passed(knot), parts))  # type: ignore[misc]
    return branches


def _confined(
    line: Timeline, part: Scalar, since: Any, until: Any, middle: float, others: list[float]
) -> Scalar:
    """Keep a branch such as sqrt(t - 5) from times at which it is undefined: NaN would enter derivatives."""
    if "time" not in line.symbols.kinds(part):
        return part
    trials = (others[0], others[-1], *others[1:-1][:20])
    if all(math.isfinite(line.symbols.value(part, {key(line.time): time}, 0.37)) for time in trials):
        return part
    inside = line.passed(since) - (0.0 if until is math.inf else line.passed(until))
    return substitute(part, [(line.time, select(inside, line.time, middle))])
