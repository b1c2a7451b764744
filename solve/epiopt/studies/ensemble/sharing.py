"""What the draws have in common.

The policy is shared by decree. Anything else is shared between two draws if it has the same definition in
both, and so has all that it depends on: a second copy would only make the program degenerate.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

import casadi as ca

from epiopt.problem.definition import Choice, Constraint, Problem, State, stack
from epiopt.problem.levers import passive_choices
from epiopt.problem.symbols import key, keys


def own_choices(problem: Problem) -> list[Choice]:
    """The choices that are no decisions: peaks, helpers' variables, and what an equation defines."""
    timing = stack([*problem.knots, problem.end])
    free = [c for c in problem.choices if not ca.depends_on(timing, c.symbol)]
    own = [c for c in free if c.peak_of is not None or c.hidden]
    passive = [problem.choices[index] for index in passive_choices(problem)]
    equations = [item.excess for item in problem.summary if item.relation == "=="]
    for _ in equations:
        for excess in equations:
            unknown = [c for c in problem.choices if c not in own and ca.depends_on(excess, c.symbol)]
            if len(unknown) == 1 and unknown[0] in free and _defines(problem, excess, unknown[0] in passive):
                own.append(unknown[0])
    return own


def _defines(problem: Problem, excess: ca.SX, is_passive: bool) -> bool:
    """An equation between a choice that moves the trajectory and that trajectory is a target instead."""
    return is_passive or not problem.depends(excess, "integrals", "samples")


def opening_conditions(problem: Problem, states: Iterable[State]) -> list[Constraint]:
    """The equations that involve the initial values of these states."""
    wanted = list(states)
    starts = stack(s.symbol for s in problem.samples if s.at == "start" and problem.states[s.state] in wanted)
    return [item for item in problem.summary if item.relation == "==" and ca.depends_on(item.excess, starts)]


@dataclass
class SymbolPool:
    """The symbols of the combined problem."""

    _numbers: dict[Hashable, int] = field(default_factory=dict)
    _symbols: dict[Hashable, ca.SX] = field(default_factory=dict)

    def number(self, description: Hashable) -> int:
        """A short stand-in for a long description."""
        return self._numbers.setdefault(description, len(self._numbers))

    def symbol(self, identity: Hashable) -> ca.SX:
        if identity not in self._symbols:
            self._symbols[identity] = ca.SX.sym("x")
        return self._symbols[identity]


def form(expression: ca.SX, names: dict[int, Hashable] | None = None) -> Hashable:
    """Equal for the same operations on the same symbols, or on symbols of the same names."""
    if expression.is_scalar() and expression.is_constant():
        return float(expression)
    symbols = ca.symvar(expression)
    blanks = ca.SX.sym("x", len(symbols))
    plain = ca.Function("form", [blanks], [ca.substitute(expression, stack(symbols), blanks)])
    return plain.serialize(), tuple((names or {}).get(key(symbol), key(symbol)) for symbol in symbols)


def share(pool: SymbolPool, own: list[tuple[ca.SX, Hashable, ca.SX]]) -> list[ca.SX]:
    """The pool's symbols for a draw's own quantities, given the symbol, name and definition of each."""
    names = {key(symbol): name for symbol, name, _ in own}
    forms = {key(symbol): pool.number((name, form(meaning, names))) for symbol, name, meaning in own}
    uses = {key(symbol): [k for k in keys(meaning) if k in names] for symbol, _, meaning in own}
    return [
        pool.symbol((name, frozenset(forms[k] for k in reached([key(symbol)], uses))))
        for symbol, name, _ in own
    ]


def reached(roots: Iterable[int], uses: dict[int, list[int]]) -> set[int]:
    """The roots, and all that they use, directly or not."""
    found, waiting = set(), list(roots)
    while waiting:
        if (current := waiting.pop()) not in found:
            found.add(current)
            waiting += uses.get(current, [])
    return found
