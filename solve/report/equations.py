"""A Problem's equations as lines of text."""

from collections.abc import Callable, Iterable

import casadi as ca
import numpy as np

from epiopt.problem import Constraint, Problem, Signal
from epiopt.report.words import families, number, shortened
from epiopt.studies.whatif.levers import levers_of

LONGEST = 420  # characters of one formula
SIGNS = {"<=": "≤", ">=": "≥", "==": "="}
_TEST, _SUM, _PRODUCT, _POWER, _ATOM = range(5)  # how tightly each binds
_INFIX = {
    ca.OP_ADD: (" + ", _SUM),
    ca.OP_SUB: (" − ", _SUM),
    ca.OP_MUL: ("·", _PRODUCT),
    ca.OP_DIV: ("/", _PRODUCT),
    ca.OP_POW: ("^", _POWER),
    ca.OP_CONSTPOW: ("^", _POWER),
    ca.OP_LT: (" < ", _TEST),
    ca.OP_LE: (" ≤ ", _TEST),
    ca.OP_EQ: (" = ", _TEST),
    ca.OP_NE: (" ≠ ", _TEST),
    ca.OP_AND: (" and ", _TEST),
    ca.OP_OR: (" or ", _TEST),
}
_CALLS = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}
_CALLS |= {ca.OP_FMAX: "max", ca.OP_FMIN: "min", ca.OP_FABS: "abs"}
Term = tuple[str, int]


class Writer:
    """Writes expressions with the user's names, and named definitions in place of their formulas."""

    def __init__(self, problem: Problem) -> None:
        self._nodes: dict[int, tuple[ca.SX, Term]] = {}  # holding a node keeps its hash from being reused
        self._defined: dict[str, str] = {}
        self._name(problem.time, "t")
        for role in ("parameters", "choices", "states", "controls", "algebraics"):
            for item in getattr(problem, role):
                self._name(item.symbol, "T" if item.name == problem.horizon else item.name)
        self.signals = [
            line for i, item in enumerate(problem.signals, 1) if (line := self._signal(problem, item, i))
        ]
        self.definitions = {}
        for name, value in sorted(problem.outputs.items(), key=lambda item: ca.n_nodes(item[1])):
            text = self._term(value)[0]
            self.definitions[name] = text
            if not value.is_leaf():
                self._defined.setdefault(text, name)
                self._name(value, name)
        for choice in problem.choices:
            if choice.peak_of is not None:
                self._name(choice.symbol, f"peak({self(choice.peak_of)})")
        for integral in problem.integrals:
            self._name(integral.symbol, f"∫ {self._bound(self._term(integral.integrand), _PRODUCT)} dt")
        for sample in problem.samples:
            when = {"start": number(problem.start), "end": "T"}.get(str(sample.at)) or self(
                problem.knots[int(sample.at)]
            )
            self._name(sample.symbol, f"{problem.states[sample.state].name}({when})")

    def __call__(self, expression: ca.SX) -> str:
        return shortened(self._term(ca.densify(ca.SX(expression)))[0], LONGEST)

    def _name(self, node: ca.SX, text: str) -> None:
        self._nodes[node.element_hash()] = node, (text, _ATOM)

    def _signal(self, problem: Problem, signal: Signal, index: int) -> str:
        """Name a signal, and return a line that explains it unless the name does."""
        knots = [self(problem.knots[knot]) for knot in signal.knots[:6]]
        forms = {
            (0, 1): "[t ≥ {}]",
            (1, 0): "[t < {}]",
            (0, 1, 0): "[{} ≤ t < {}]",
            (1, 0, 1): "[t < {} or t ≥ {}]",
        }
        for values, form in forms.items():
            if signal.probe is None and signal.values == values:
                self._name(signal.symbol, form.format(*knots))
                return "[condition] is 1 while it holds, and otherwise 0"
        self._name(signal.symbol, f"f{index}(t)")
        if signal.probe is not None:
            return f"f{index}(t) is a function of time in the model"
        pieces = [f"{number(value)} until {knot}" for value, knot in zip(signal.values, knots, strict=False)]
        rest = f"{len(signal.knots) - len(knots)} more steps" if len(signal.knots) > len(knots) else ""
        return f"f{index}(t) = {', '.join(pieces)}, then {rest or number(signal.values[-1])}"

    def _term(self, root: ca.SX) -> Term:
        waiting = [root]  # a long sum is a deep tree, so no recursion
        while waiting:
            node = waiting[-1]
            if node.element_hash() in self._nodes:
                waiting.pop()
                continue
            parts = [] if node.is_leaf() else [node.dep(i) for i in range(node.n_dep())]
            if missing := [part for part in parts if part.element_hash() not in self._nodes]:
                waiting += missing
                continue
            text, binding = self._combine(node, [self._nodes[part.element_hash()][1] for part in parts])
            known = len(text) <= LONGEST and self._defined.get(text)
            self._nodes[node.element_hash()] = (
                node,
                (known, _ATOM) if known else (text[: LONGEST + 1], binding),
            )
        return self._nodes[root.element_hash()][1]

    @staticmethod
    def _bound(term: Term, least: int) -> str:
        """In brackets, unless it binds at least so tightly."""
        return term[0] if term[1] >= least else f"({term[0]})"

    def _combine(self, node: ca.SX, parts: list[Term]) -> Term:
        if node.is_constant():
            value = float(node)
            text = "∞" if np.isinf(value) else number(abs(value), 8)
            return (f"−{text}", _PRODUCT) if value < 0 else (text, _ATOM)
        if node.is_symbolic():
            return node.name(), _ATOM
        operation = node.op()
        if operation in _INFIX:
            sign, binding = _INFIX[operation]
            left = self._bound(parts[0], binding + (binding in (_POWER, _TEST)))
            right = self._bound(parts[1], binding + (operation not in (ca.OP_ADD, ca.OP_MUL)))
            if right.startswith("−") and operation == ca.OP_ADD:
                return f"{left} − {right[1:]}", _SUM
            if right.startswith("−") and operation == ca.OP_SUB:
                return f"{left} + {right[1:]}", _SUM
            return left + sign + (
                f"({right})" if right.startswith("−") and binding > _TEST else right
            ), binding
        tight = self._bound(parts[0], _PRODUCT)
        match operation:
            case ca.OP_NEG:
                return tight[1:] if tight.startswith("−") else f"−{tight}", _PRODUCT
            case ca.OP_SQ:
                return f"{self._bound(parts[0], _ATOM)}²", _POWER
            case ca.OP_TWICE:
                return f"2·({tight})" if tight.startswith("−") else f"2·{tight}", _PRODUCT
            case ca.OP_INV:
                return f"1/{self._bound(parts[0], _POWER)}", _PRODUCT
            case ca.OP_IF_ELSE_ZERO:
                test = (
                    parts[0][0]
                    if parts[0][0].startswith("[") and parts[0][1] == _ATOM
                    else f"[{parts[0][0]}]"
                )
                return test if parts[1][0] == "1" else f"{test}·{self._bound(parts[1], _POWER)}", _PRODUCT
        return f"{_CALLS.get(operation, 'f')}({', '.join(text for text, _ in parts)})", _ATOM


def equations(problem: Problem, write: Writer) -> dict[str, list[str]]:
    """Lines under headings. Of a large group, only the first members are written."""

    def some(names: Iterable[str], lines: Callable[[str], list[str]]) -> list[str]:
        shown = []
        for title, members in families(dict.fromkeys(names)).items():
            shown += [line for name in members[: 1 if len(members) > 3 else 3] for line in lines(name)]
            shown += [f"and so on, for the other {len(members) - 1} of {title}"] * (len(members) > 3)
        return shown

    states = {item.name: item for item in problem.states if not item.steered}
    levers = {item.name: item for item in levers_of(problem)}
    choices = {item.name: item for item in problem.choices if item.peak_of is None}
    constraints: dict[str, list[str]] = {}
    for item in (*problem.path, *problem.summary):
        if item.origin != "peak" and item.name.rpartition(".")[0] not in levers and not is_floor(item):
            when = "" if item.active.is_one() else f"  while {write(item.active)}"
            line = f"{item.name}:  {write(item.body)} {SIGNS[item.relation]} {write(item.limit)}{when}"
            constraints.setdefault(item.name, []).append(line)

    def state(name: str) -> list[str]:
        initial = states[name].initial
        start = f"{name}({number(problem.start)}) " + (
            "is free" if initial is None else f"= {write(initial)}"
        )
        return [f"d{name}/dt = {write(states[name].rate)}", start]

    def between(name: str, lower: ca.SX, upper: ca.SX) -> str:
        sides = [write(lower), name, write(upper)]
        kept = [side for side in sides if side not in ("∞", "−∞")]
        return " ≤ ".join(kept) if len(kept) > 1 else f"{name} is free"

    def lever(name: str) -> list[str]:
        item = levers[name]
        return [between(name, item.lower, item.upper) + (", held in steps" if item.steps is not None else "")]

    end = "T → ∞" if problem.horizon else f"T = {write(problem.end)}"
    found = {
        "Objective": [f"{problem.sense.removesuffix('ze')}se  {write(problem.objective)}"],
        "States": some(states, state) + [f"0 = {write(item.residual)}" for item in problem.algebraics[:20]],
        "Controls": some(levers, lever),
        "Choices": some(choices, lambda name: [between(name, choices[name].lower, choices[name].upper)]),
        "Constraints": some(constraints, constraints.__getitem__),
        "Where": [
            *some(problem.outputs, lambda name: [f"{name} = {shortened(write.definitions[name], LONGEST)}"]),
            *list(dict.fromkeys(write.signals))[:20],
            f"{number(problem.start)} ≤ t ≤ T, and {end}",
        ],
    }
    return {heading: lines for heading, lines in found.items() if lines}


def is_floor(item: Constraint) -> bool:
    """Whether it only keeps a variable from going negative, which goes without saying."""
    return item.origin == "bound" and item.relation == ">=" and item.limit.is_zero()
