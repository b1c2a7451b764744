"""What the names, the conditions and the totals in a problem file's expressions mean."""

from dataclasses import replace
from datetime import date

import pyomo.core as pyo

from epiopt import modelling
from epiopt.formats.expressions.evaluator import Evaluator, refuse_delay
from epiopt.formats.expressions.syntax import Node, canonical, parse, render
from epiopt.formats.expressions.terms import (
    CONSTANT,
    FIXED,
    Term,
    constant,
    count,
    numbers,
    spread,
)
from epiopt.formats.problem_files import switches, totals
from epiopt.formats.problem_files.document import Item
from epiopt.formats.problem_files.hazards import FAULTS, MOST_EXPONENT, check, guarded
from epiopt.formats.problem_files.scope import Handle, Scope
from epiopt.formats.tables.dates import Calendar

MOST_TOTALS = 1000
FEW_OPERATIONS = 12  # in an element, which are quicker to repeat than to name


def compile_item(scope: Scope, item: Item, infinite: bool = False) -> Term:
    """The term for a number, a date or an expression."""
    if item.value in ("inf", "-inf"):
        item = item.holding(float(item.value))
    if isinstance(item.value, date):
        with item.blame():
            return constant(Calendar.of(scope).time_of(item.value))
    if not isinstance(item.value, str):
        return constant(item.number(infinite))
    with item.blame():
        return Compiler(scope, item).visit(parse(item.value))


def compile_time(scope: Scope, item: Item, infinite: bool = False) -> Term:
    """The term for a moment, which may be given as a date."""
    term = check(scope, compile_item(scope, item, infinite))
    if term.axes or not term.uses <= CONSTANT:
        raise item.error("a time is a single number, or an expression of parameters and choices.")
    return term


class Compiler(Evaluator):
    """Evaluates one entry of a file, in the model under construction."""

    def __init__(self, scope: Scope, item: Item) -> None:
        super().__init__(Calendar.of(scope), scope.m)
        self.scope, self.item = scope, item

    def radius(self, matrix: Term) -> Term:
        """Its formula holds only near the present values, so one that is to be shown has a name instead."""
        term = super().radius(matrix)
        if not self.scope.spec.by_name:
            return term
        value = pyo.Param(initialize=numbers(term, self.m)[0], mutable=True)
        return Handle(self.scope.add("spectral_radius", value)).term("parameter")

    def knows(self, name: str) -> bool:
        return self.scope.knows(name)

    def lookup(self, node: Node) -> Term:
        if node.text != "inherited":
            return self.scope.lookup(node.text)
        if not self.scope.knows(f"inherited({self.item.path})"):
            raise node.error("`inherited` is the objective of the extended problem, and there is none.")
        return self.scope.lookup(f"inherited({self.item.path})")

    def is_group(self, name: str) -> bool:
        return not self.knows(name) and canonical(name) in map(canonical, self.scope.groups)

    def shared(self, term: Term) -> Term:
        if term.size <= FEW_OPERATIONS or term.diagonal or not term.uses & {"state", "control"}:
            return term
        self.scope.spend(term.axes, term.size, counted=False)
        return replace(self.scope.named("_shared", term), size=1)

    def matched(self, terms: list[Term]) -> list[Term]:
        """Vectors over two groups make a table, if the file has something that is over both."""
        groups = {term.axes[0] for term in terms if term.axes}
        if len(groups) == 2 and all(len(term.axes) < 2 for term in terms):
            for axes in self.scope.tables:
                if set(axes) == groups:
                    return [spread(terms[0], axes), *terms[1:]]
        return terms

    def compare(self, node: Node) -> Term:
        raise node.error("a comparison is not a number. To switch at a time, write where(t < 10, a, b).")

    def where(self, condition: Node, yes: Node, no: Node) -> Term:
        return switches.where(self.scope, self.visit, condition, yes, no)

    def guarded(self, term: Term, operation: str, operands: list[Term], node: Node) -> Term:
        fixed_power = operation == "^" and operands[1].uses <= FIXED
        if fixed_power and any(abs(exponent) > MOST_EXPONENT for exponent in numbers(operands[1], self.m)):
            raise node.error(f"the exponent is larger than the limit of {MOST_EXPONENT}.")
        return guarded(term, operation, operands, self.item, node) if operation in FAULTS else term

    def checked(self, term: Term) -> Term:
        return check(self.scope, term)

    def over_time(self, call: Node) -> Term:
        key = canonical(render(call))
        if self.scope.knows(key):
            return self.scope.lookup(key)
        inherits = any(node.kind == "name" and node.text == "inherited" for node in call.walk())
        if inherits or key not in self.scope.totals:
            self.scope.totals[key] = self._total(call)
        return self.scope.totals[key]

    def _total(self, node: Node) -> Term:
        scope, term = self.scope, self.visit(node.parts[0])
        if count(term.axes) > MOST_TOTALS:
            raise node.error(
                f"this has more than the limit of {MOST_TOTALS} elements. Put the sum inside it."
            )
        scope.spend(term.axes, term.size)
        if node.text == "integral":
            return totals.integral(scope, term)
        if node.text == "peak":
            return totals.peak(scope, term, render(node), self.item)
        if node.text != "at":
            return totals.sample(scope, term, "first" if node.text == "initial" else "last")
        refuse_delay(node.parts[1])
        time = check(scope, self.visit(node.parts[1]))
        if time.axes or not time.uses <= CONSTANT:
            raise node.parts[1].error(
                "a time is a single number, or an expression of parameters and choices."
            )
        if (
            time.uses <= FIXED
            and not scope.time.first() <= (when := numbers(time, scope.m)[0]) <= scope.latest
        ):
            raise node.parts[1].error(f"the time {when:g} is outside {scope.horizon}.")
        return totals.sample(scope, term, time)

    def rate(self, operand: Node) -> Term:
        if operand.kind == "index":
            return self.visit(
                replace(
                    operand,
                    parts=(Node("call", operand.position, "rate", operand.parts[:1]), *operand.parts[1:]),
                )
            )
        scope = self.scope
        self.visit(operand)
        name = scope.spelling(operand.text) if operand.kind == "name" else ""
        if scope.knows(f"rate({name})"):
            return scope.lookup(f"rate({name})")
        if scope.roles.get(name) != "control":
            raise operand.error("rate takes the name of a control or a state.")
        handle = scope.handles[name]
        slope = modelling.rate(scope.m.component(handle.component))
        return Handle(slope.local_name, handle.axes, handle.time_at).term("control")
