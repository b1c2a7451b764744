"""Decide which unknown each equation determines, and solve for it where that can be done exactly."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np

from epiopt.problem.definition import Algebraic, Constraint, stack
from epiopt.problem.symbols import key, keys, solve_for, substitute
from epiopt.reading.conditions import select
from epiopt.reading.timeline import Timeline
from epiopt.reading.variables import Variable

LARGEST_LINEAR_BLOCK = 20


@dataclass
class Assignment:
    explicit: dict[Variable, ca.SX] = field(default_factory=dict)
    implicit: list[Algebraic] = field(default_factory=list)
    remaining: list[Constraint] = field(default_factory=list)  # path constraints

    def determines(self, variable: Variable) -> bool:
        return variable in self.explicit or any(key(a.symbol) == key(variable.symbol) for a in self.implicit)


def solve_equations(
    line: Timeline, relations: list[Constraint], derivatives: list[Variable], others: list[Variable]
) -> Assignment:
    """Match equations to the derivatives first, and then to the variables that look most like results."""
    relations = _join_stretches(line, relations, derivatives)
    equations = [item for item in relations if item.relation == "==" and item.active.is_one()]
    alone = [
        {key(side) for item in equations if (side := getattr(item, name)).is_symbolic()}
        for name in ("body", "limit")
    ]

    def preference(variable: Variable) -> tuple[bool, ...]:
        left, right = (key(variable.symbol) in side for side in alone)
        boxed = len(variable.bounds()) == 2
        return not (left or right), boxed, not left, variable.is_bounded

    candidates = [*reversed(others)]  # of two alike, the later one is usually defined by the earlier
    candidates.sort(key=preference)
    unknowns, uses = [*derivatives, *candidates], {item: list[Variable]() for item in equations}
    pattern = ca.jacobian_sparsity(stack(e.excess for e in equations), stack(v.symbol for v in unknowns))
    for row, column in zip(*pattern.get_triplet(), strict=True):
        uses[equations[row]].append(unknowns[column])
    matched = _match(unknowns, uses)
    solved = Assignment(remaining=[item for item in relations if item not in matched])
    pending = {variable: item for item in equations if (variable := matched.get(item)) is not None}
    while pending:
        ready = [
            [v] for v, item in pending.items() if not any(u in pending and u is not v for u in uses[item])
        ]
        for block in ready or [min((_needs(variable, pending, uses) for variable in pending), key=len)]:
            _solve_block(block, [pending.pop(variable) for variable in block], uses, solved)
    return solved


def _match(unknowns: list[Variable], uses: dict[Constraint, list[Variable]]) -> dict[Constraint, Variable]:
    """A maximum matching by augmenting paths, which never drops an earlier unknown for a later one."""
    appears = defaultdict(list)
    for equation, variables in uses.items():
        for variable in variables:
            appears[variable].append(equation)
    matched: dict[Constraint, Variable] = {}

    def place(variable: Variable, visited: set[Constraint]) -> bool:
        for equation in sorted(appears[variable], key=lambda item: (item in matched, len(uses[item]))):
            if equation not in visited:
                visited.add(equation)
                if equation not in matched or place(matched[equation], visited):
                    matched[equation] = variable
                    return True
        return False

    for variable in unknowns:
        place(variable, set())
    return matched


def _needs(
    variable: Variable, pending: dict[Variable, Constraint], uses: dict[Constraint, list[Variable]]
) -> list[Variable]:
    block = [variable]
    for member in block:
        block.extend(other for other in uses[pending[member]] if other in pending and other not in block)
    return block


def _solve_block(
    block: list[Variable],
    equations: list[Constraint],
    uses: dict[Constraint, list[Variable]],
    solved: Assignment,
) -> None:
    earlier = dict.fromkeys(v for item in equations for v in uses[item] if v in solved.explicit)
    known = [(variable.symbol, solved.explicit[variable]) for variable in earlier]
    left, right = (
        substitute(stack(getattr(item, side) for item in equations), known) for side in ("body", "limit")
    )
    unknown = stack(variable.symbol for variable in block)
    solution = None
    if len(block) == 1:
        solution = solve_for(left, right, unknown)
    elif len(block) <= LARGEST_LINEAR_BLOCK:
        matrix = ca.jacobian(left - right, unknown)
        if not ca.depends_on(matrix, unknown):
            solution = ca.solve(matrix, -ca.substitute(left - right, unknown, ca.SX.zeros(len(block))))
    for row, variable in enumerate(block):
        if solution is not None:
            solved.explicit[variable] = ca.densify(solution[row])
        else:
            guess = 1.0 if variable.guess is None else variable.guess
            solved.implicit.append(Algebraic(variable.name, variable.symbol, left[row] - right[row], guess))


def _join_stretches(
    line: Timeline, relations: list[Constraint], derivatives: list[Variable]
) -> list[Constraint]:
    """Join equations for one unknown that take turns, such as one before a date and one after it."""
    rates = {key(variable.symbol) for variable in derivatives}
    groups: dict[frozenset[int], list[Constraint]] = defaultdict(list)
    for item in relations:
        if item.relation == "==" and not item.active.is_one():
            subject = rates.intersection(keys(item.excess)) or (
                keys(item.body) if item.body.is_symbolic() else ()
            )
            if subject:
                groups[frozenset(subject)].append(item)
    for group in groups.values():
        if _is_always_one(line, sum(item.active for item in group)):
            body, limit = group[0].body, group[0].limit
            for item in group[1:]:
                body = body if ca.is_equal(body, item.body) else select(item.active, item.body, body)
                limit = select(item.active, item.limit, limit)
            whole = replace(group[0], body=body, limit=limit, active=ca.SX(1))
            relations = [whole if item is group[0] else item for item in relations if item not in group[1:]]
    return relations


def _is_always_one(line: Timeline, count: ca.SX) -> bool:
    used = set(keys(count))
    knots = [
        line.symbols.value(line.knots[k]) for s in line.signals if key(s.symbol) in used for k in s.knots
    ]
    last = line.last if line.is_fixed else max([line.last, *knots]) + 1
    edges = np.unique(np.clip([line.start, last, *knots], line.start, last))
    return all(line.value_at(count, time) == 1 for time in (edges[1:] + edges[:-1]) / 2)
