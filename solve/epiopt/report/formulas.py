"""A CasADi expression as a formula in the user's names."""

import re

import casadi as ca
import numpy as np

from epiopt.problem.definition import Problem, Signal
from epiopt.problem.text import number, shortened

LONGEST = 640  # characters of one formula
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
_CONDITIONS: dict[tuple[float, ...], str] = {
    (0, 1): "t ≥ {}",
    (1, 0): "t < {}",
    (0, 1, 0): "{} ≤ t < {}",
    (1, 0, 1): "t < {} or t ≥ {}",
}
Term = tuple[str, int]


def _branches(node: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX] | None:
    """CasADi holds where(c, a, b) as the sum of (a if c) and (b if not c)."""
    if node.dep(0).is_op(ca.OP_IF_ELSE_ZERO) and node.dep(1).is_op(ca.OP_IF_ELSE_ZERO):
        for yes, no in ((node.dep(0), node.dep(1)), (node.dep(1), node.dep(0))):
            if no.dep(0).is_op(ca.OP_NOT) and ca.is_equal(no.dep(0).dep(0), yes.dep(0), 2):
                return yes.dep(0), yes.dep(1), no.dep(1)
    return None


class Writer:
    """Writes expressions with the user's names, and named definitions in place of their formulas."""

    def __init__(self, problem: Problem) -> None:
        self._nodes: dict[int, tuple[ca.SX, Term]] = {}  # holding a node keeps its hash from being reused
        self._defined: dict[str, str] = {}
        self._inside: dict[int, str] = {}  # nodes in the expansion of final_size, and its arguments
        self._name(problem.time, "t")
        roles = ("parameters", "choices", "states", "controls", "algebraics")
        named = [item for role in roles for item in getattr(problem, role)]
        taken = any(item.name == "T" and not ca.is_equal(item.symbol, problem.end) for item in named)
        self.end = "t_end" if taken else "T"
        for item in named:
            self._name(item.symbol, self.end if item.name == problem.horizon else item.name)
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
            when = {"start": number(problem.start), "end": self.end}.get(str(sample.at)) or self(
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
        if signal.sampler is None and signal.values in _CONDITIONS:
            self._nodes[signal.symbol.element_hash()] = (
                signal.symbol,
                (_CONDITIONS[signal.values].format(*knots), _TEST),
            )
            return ""
        self._name(signal.symbol, f"f{index}(t)")
        if signal.sampler is not None:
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
            if arguments := self._final_size(node, parts):
                text, binding = f"final_size({arguments})", _ATOM
            known = len(text) <= LONGEST and self._defined.get(text)
            self._nodes[node.element_hash()] = (
                node,
                (known, _ATOM) if known else (text[: LONGEST + 1], binding),
            )
        return self._nodes[root.element_hash()][1]

    def _final_size(self, node: ca.SX, parts: list[ca.SX]) -> str | None:
        """The arguments of final_size, if this node is the last of the hundreds that it expands to.

        The expansion begins with R0·I + e − log1p(e), where e = R0·S − 1, and ends with exp(…)/R0.
        """
        inside = [part for part in parts if part.element_hash() in self._inside]
        if inside and inside[0].is_op(ca.OP_EXP) and node.op() in (ca.OP_DIV, ca.OP_MUL):
            return self._inside[inside[0].element_hash()]
        if inside:
            self._inside[node.element_hash()] = self._inside[inside[0].element_hash()]
        elif node.is_op(ca.OP_SUB) and parts[1].is_op(ca.OP_LOG1P):
            arguments = "…"
            if parts[0].is_op(ca.OP_ADD) and parts[1].dep(0).is_op(ca.OP_SUB):
                with_s, with_i = (
                    self._factors(product) for product in (parts[1].dep(0).dep(0), parts[0].dep(0))
                )
                for ratio in set(with_s) & set(with_i):
                    others = [second if first == ratio else first for first, second in (with_s, with_i)]
                    arguments = ", ".join([*others, ratio])
            self._inside[node.element_hash()] = arguments
        return None

    def _factors(self, node: ca.SX) -> list[str]:
        if node.is_op(ca.OP_TWICE):
            return ["2", self(node.dep(0))]
        return [self(node.dep(0)), self(node.dep(1))] if node.is_op(ca.OP_MUL) else []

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
        if operation == ca.OP_ADD and (branches := _branches(node)):
            return f"where({', '.join(self._term(part)[0] for part in branches)})", _ATOM
        if operation == ca.OP_SUB and parts[0][0] == "1" and re.fullmatch("t ≥ [^≥≤<]*", parts[1][0]):
            return parts[1][0].replace("≥", "<"), _TEST
        if operation in _INFIX:
            sign, binding = _INFIX[operation]
            left = self._bound(parts[0], binding + 1 if binding in (_POWER, _TEST) else binding)
            right = self._bound(parts[1], binding if operation in (ca.OP_ADD, ca.OP_MUL) else binding + 1)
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
            case ca.OP_NOT if parts[0][1] == _TEST and re.fullmatch("[^≥≤<]* < [^≥≤<]*", parts[0][0]):
                return parts[0][0].replace("<", "≥"), _TEST
            case ca.OP_IF_ELSE_ZERO:
                return f"where({parts[0][0]}, {parts[1][0]}, 0)", _ATOM
        return f"{_CALLS.get(operation, 'f')}({', '.join(text for text, _ in parts)})", _ATOM
