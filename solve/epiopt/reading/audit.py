"""Hold what was read against the model's own rules, at times and values that the reader did not choose.

The replay runs the Problem, so it cannot notice a misreading. Here each rule is called with a number for
time, and its result is worked out by Pyomo's own arithmetic.
"""

import math
import random
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np
from pyomo.core import Expression

from epiopt.modelling.internals import operate
from epiopt.modelling.naming import Index
from epiopt.problem.compiled import Compiled
from epiopt.problem.definition import Array, stack
from epiopt.problem.errors import InputError
from epiopt.problem.interrupts import check_interrupt
from epiopt.problem.symbols import as_sx, key, keys, symbols_in
from epiopt.reading.branches import NOW
from epiopt.reading.components import Rule
from epiopt.reading.constraints import relations_in, split
from epiopt.reading.roles import Roles
from epiopt.reading.scope import ModelScope, Reading
from epiopt.reading.tracing import Moment, tracing
from epiopt.reading.translate import is_number

TIMES = 6  # spread over the horizon, besides one between each two times at which a rule may change
MOST_OPERATIONS = 20_000  # spent on one component, so a large one is audited in part
LONG = 20  # operations in an Expression
NOISE = 1e-9  # relative; what such an error in every operation would explain is no disagreement


class Misread(InputError):
    def __init__(self, rule: Rule, time: float) -> None:
        super().__init__(
            f"Cannot read {rule}: called with t = {time:g}, it disagrees with what was read from it. "
            "A rule must depend only on the model and on the value of t.",
            about=rule.name,
        )
        self.rule = rule


def audit(scope: ModelScope, roles: Roles) -> None:
    """Raise Misread if a rate, an integrand, a constraint, a bound or a domain is not the model's."""
    with tracing(valued=[]):
        auditor = _Auditor(scope, roles)
    families = defaultdict(list)
    for reading in scope.readings:
        families[id(reading.rule.function)].append(reading)
    times = auditor.choose_times()
    for members in families.values():
        auditor.random.shuffle(members)
        auditor.operations, count = 0, len(members)
        # Each member and each time has a turn, and the two bounds of a variable are tried at all times.
        for turn in range(max(count, min(count, 2) * len(times))):
            lap, place = divmod(turn, count)
            reading, time = members[place], times[(turn if count > 2 else lap) % len(times)]
            if not auditor.agrees(reading, time):
                raise Misread(reading.rule, time)
            if auditor.operations > MOST_OPERATIONS:
                break


class _Auditor:
    def __init__(self, scope: ModelScope, roles: Roles) -> None:
        self.scope, self.random, self.operations = scope, random.Random(0), 0
        self._explicit = roles.explicit
        self._excesses: dict[str, list[ca.SX]] = defaultdict(list)
        # An equation may also have been solved, leaving nothing, or have become one with another.
        self._residuals = [ca.SX(0), *(item.residual for item in roles.algebraics)]
        for item in roles.path:
            if item.origin == "named":
                group = self._residuals if item.relation == "==" else self._excesses[item.name]
                group.append(ca.if_else(item.active, item.excess, math.inf))
        self._claims = [
            *scope.timeline.knots,
            *self._residuals,
            *(excess for group in self._excesses.values() for excess in group),
            *(value for _, value, *_ in (*scope.readings, *roles.explicit)),
        ]
        column = ca.densify(stack(self._claims))
        check_interrupt()
        symbols = symbols_in(column)
        self._inputs = dict.fromkeys(map(key, symbols))
        self._function = Compiled(ca.Function("claims", [stack(symbols)], [column]))
        self._rows = {id(claim): row for row, claim in enumerate(self._claims)}
        self._constants = dict(scope.symbols.values)
        for data, symbol in scope.choices.values():
            lower, upper = (0, 1) if None in data.bounds else data.bounds
            self._constants[key(symbol)] = lower + (upper - lower) * self.random.uniform(0.05, 0.95)
        self._knots = self._run(defaultdict(float, self._constants))[: len(scope.timeline.knots)]
        self._leaves: dict[int, tuple[Any, ca.SX, int | None]] = {}
        self._long: dict[int, bool] = {}
        self._trials: dict[float, tuple[dict[int, float], Array]] = {}

    def choose_times(self) -> list[float]:
        line = self.scope.timeline
        end = min(line.last, line.reach)
        knots = [*self._knots[[k for signal in line.signals for k in signal.knots]], *self.scope.thresholds]
        cuts = np.unique(np.clip([*np.linspace(line.start, end, TIMES + 1), *knots], line.start, end))
        pieces = [
            (low, high) for low, high in pairwise(cuts.tolist()) if high - low > NOISE * (end - line.start)
        ]
        self.random.shuffle(pieces)
        return [low + (high - low) * self.random.uniform(0.05, 0.95) for low, high in pieces]

    def _run(self, values: dict[int, float]) -> Array:
        return self._function(np.array([values[identity] for identity in self._inputs]))[0].copy()

    def _trial(self, time: float) -> tuple[dict[int, float], Array]:
        """A value for each symbol, at random unless it is known or solved for, and the claims there."""
        if time not in self._trials:
            line = self.scope.timeline
            values = defaultdict(partial(self.random.uniform, 0.05, 0.95), self._constants)
            values[key(line.time)] = time
            for signal in (signal for signal in line.signals if key(signal.symbol) in self._inputs):
                passed = np.count_nonzero(self._knots[list(signal.knots)] <= time)
                values[key(signal.symbol)] = signal.sampler(time) if signal.sampler else signal.values[passed]
            claims = self._run(values)
            values |= {key(symbol): float(claims[self._rows[id(value)]]) for symbol, value in self._explicit}
            self._trials[time] = values, self._run(values)
        return self._trials[time]

    def _lookup(self, component: Any, index: Index, place: int) -> Any:
        """A long named Expression stands for what was read from it, since it has a turn of its own."""
        if component.ctype is Expression:
            stand_in = self.scope.lookup(component, (*index[:place], NOW, *index[place + 1 :]), place)
            if (meaning := self.scope.meaning_of(stand_in)) is not None and self._is_long(meaning):
                return stand_in
        return self.scope.lookup(component, index, place)

    def _is_long(self, meaning: ca.SX) -> bool:
        if id(meaning) not in self._long:
            self._long[id(meaning)] = id(meaning) in self._rows and ca.n_nodes(meaning) > LONG
        return self._long[id(meaning)]

    def agrees(self, reading: Reading, time: float) -> bool:
        check_interrupt()
        claims = self._trial(time)[1]

        def is_among(left: Any, right: Any, candidates: list[ca.SX]) -> bool:
            numbers = [float(claims[self._rows[id(claim)]]) for claim in candidates]
            return _is_among(partial(self._difference, left, right, time), numbers)

        with tracing(valued=[], decide=None, lookup=self._lookup):
            try:
                result = reading.rule.call(Moment(time))
                said = relations_in(split(result)) if reading.is_constraint else []
            except Exception:  # a number is not always enough, as for a list that is indexed by t // 7
                return True
            if not reading.is_constraint:
                has_value = is_number(result) or hasattr(result, "is_expression_type")
                return has_value and is_among(result, 0.0, [reading.value])
            own = self._excesses[reading.rule.name]
            sides = sum(2 if relation == "==" else 1 for _, relation, _ in said)
            return is_among(sides, 0.0, [reading.value]) and all(
                is_among(left, right, own + self._residuals if relation == "==" else own)
                for left, relation, right in said
            )

    def _difference(self, left: Any, right: Any, time: float, noise: float) -> float:
        scope, (values, claims) = self.scope, self._trial(time)
        done: dict[int, Any] = {}

        def evaluate(node: Any) -> Any:
            if is_number(node):
                return node
            if id(node) not in done:
                self.operations += 1
                found = work_out(node)
                done[id(node)] = found * self.random.gauss(1, noise) if noise and found is not True else found
            return done[id(node)]

        def work_out(node: Any) -> Any:
            if node.is_expression_type() and not node.is_named_expression_type():
                operands = [evaluate(argument) for argument in node.args]
                try:
                    found = operate(node, operands)
                except (ArithmeticError, ValueError):
                    return math.nan
                return math.nan if isinstance(found, complex) else found
            if id(node) not in self._leaves:
                meaning = as_sx(scope.translate(node))
                self._leaves[id(node)] = node, meaning, key(meaning) if meaning.is_symbolic() else None
            _, meaning, identity = self._leaves[id(node)]
            if identity is not None:
                return values[identity]
            if id(meaning) in self._rows:
                return float(claims[self._rows[id(meaning)]])
            return scope.symbols.value(meaning, {used: values[used] for used in keys(meaning)})

        return evaluate(left) - evaluate(right)


def _is_among(value: Callable[[float], float], candidates: list[float]) -> bool:
    """`value` takes the relative noise to add. Where either side is undefined, nothing can be said."""
    exact = value(0.0)
    misses = [0.0 if exact == candidate else abs(exact - candidate) for candidate in candidates]
    if not all(miss > 1e-12 + NOISE * min(abs(exact), 1e300) for miss in misses):
        return True
    return bool(misses) and not all(min(misses) > 10 * abs(value(NOISE) - exact) for _ in range(4))
