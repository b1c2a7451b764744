"""What each Pyomo component stands for, in the Problem's symbols."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import casadi as ca
from pyomo.core import Expression, Param, Var

from epiopt.modelling.functions import Series
from epiopt.modelling.internals import rule_of
from epiopt.modelling.marks import At, Peak, gather
from epiopt.modelling.naming import Index, as_key, as_tuple, is_private, name_of
from epiopt.problem.definition import Integral, Parameter
from epiopt.problem.errors import BareCause, InputError
from epiopt.problem.interrupts import check_interrupt
from epiopt.problem.symbols import KNOWN, Symbols, as_sx, key
from epiopt.reading import conditions
from epiopt.reading.branches import Branch, Explorer, as_branches, blend, refuse_loop
from epiopt.reading.components import Inventory, Rule, Track, integrand, is_integral, leader
from epiopt.reading.sampled_rules import RuleSampler
from epiopt.reading.timeline import Point, Timeline
from epiopt.reading.tracing import Instant, Moment, Unreadable, tracing
from epiopt.reading.translate import Parts, Scalar, Translator, is_number


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A running expression at one point."""

    symbol: ca.SX
    expression: ca.SX
    point: Point
    track: Track | None = None  # if the model indexed this variable by a point of the time set


@dataclass(frozen=True, eq=False)
class RuleReading:
    branches: list[Branch]
    source: Explorer | RuleSampler
    results: list[Parts]  # of each stretch, as Pyomo expressions


class Reading(NamedTuple):
    """What the audit is to confirm: a rule's value, or how many sides a Constraint's rule limits."""

    rule: Rule
    value: ca.SX
    is_constraint: bool = False


@contextmanager
def blaming(subject: object, name: str | None = None) -> Iterator[None]:
    """Put the words for a component before a bare cause, and its name on an error that has none."""
    try:
        yield
    except BareCause as error:
        raise InputError(f"Cannot read {subject}: {error}", about=name) from error
    except InputError as error:
        error.about = error.about or name
        raise
    except RecursionError:
        cause = "it refers to itself, or is nested too deeply."
        raise InputError(f"Cannot read {subject}: {cause}", about=name) from None


class ModelScope(Translator):
    def __init__(self, model: Any, sums_are_meant: bool, misread: list[Any]) -> None:
        self.sums_are_meant = sums_are_meant
        self.misread = misread  # the functions that mean something else with symbolic time
        self.inventory = Inventory(model)
        self.marks = gather(model)
        self.symbols = Symbols()
        self.timeline = Timeline(self.symbols, self.inventory.times.first(), self.inventory.times.last())
        self.variables = {
            track: self.symbols.new(track.name, "variable") for track in self.inventory.tracks(Var)
        }
        self.parameters: dict[int, Parameter] = {}
        self.choices: dict[int, tuple[Any, ca.SX]] = {}
        self.peaks: dict[int, ca.SX] = {}
        self.integrals: list[Integral] = []
        self.snapshots: dict[int, Snapshot] = {}  # by their symbols' keys
        self.has_later_members = False  # whether a variable is indexed by a point after the start
        self.readings: list[Reading] = []
        self.thresholds: set[float] = set()  # the times with which rules compared t
        self.notes: list[str] = []
        self.is_symbolic = True
        self._snapshot_symbols: dict[tuple[Any, Point], ca.SX] = {}
        self._meanings: dict[int, Scalar] = {}
        self._stand_ins: dict[Track, Any] = {}
        self._looked_up: dict[tuple[int, Index], Any] = {}
        self._stood_for: dict[int, Track] = {}
        self._alive: list[Any] = []
        self._helpers: dict[int, Peak | At] = {id(mark.variable): mark for mark in self.marks.peaks}
        self._helpers |= {id(mark.variable): mark for mark in self.marks.ats}

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def lookup(self, component: Any, index: Index, place: int) -> Any:
        """What `component[index]` is, where the index holds a time that is not in the time set."""
        inventory, time = self.inventory, index[place]
        component = inventory.own(component)
        if inventory.place(component) != place:
            raise KeyError(f"'{component.name}' is not indexed by time there")
        first = (*index[:place], inventory.points[0], *index[place + 1 :])
        with suppress(KeyError, TypeError):  # the usual case, and by far the most frequent call in a reading
            if type(time) is Instant or component.ctype is not Expression:
                return self._looked_up[id(component), first]
        if any(type(entry) is slice or entry is Ellipsis for entry in first):
            members = [as_tuple(found) for found, _ in component[as_key(first)].expanded_items()]
            return [self.lookup(component, (*m[:place], time, *m[place + 1 :]), place) for m in members]
        if as_key(first) not in component.index_set():
            raise KeyError(f"index {index} is not valid for '{component.name}'")
        if isinstance(component, Param):
            return inventory.timed_parameter(inventory.track(component, first), time)
        located = inventory.locate(component[as_key(first)]) if component.is_reference() else None
        track = located[0] if located else inventory.track(component, first)
        if isinstance(component, Expression) and isinstance(time, Moment):
            return self.expression_rule(track).call(time)
        if not isinstance(component, Var | Expression):
            raise BareCause(f"it uses '{component.name}', which is not a Var, Param or Expression.")
        if track not in self._stand_ins:
            stand_in = self._stand_ins[track] = Var(name=track.name)
            stand_in.construct()
            with tracing(valued=[]):
                stored = track.stored(inventory.points).values()
                bounds = {data.bounds for data in stored if data.is_variable_type()}
            if len(bounds) == 1:  # for a rule that asks, as in m.u[t].ub
                stand_in.bounds = bounds.pop()
            self._stood_for[id(stand_in)] = track
        self._looked_up[id(component), first] = self._stand_ins[track]
        return self._stand_ins[track]

    def meaning_of(self, stand_in: Any) -> Scalar | None:
        """What was read from an Expression over time, if it has been read."""
        return self._meanings.get(id(self._stood_for.get(id(stand_in))))

    def expression_rule(self, track: Track) -> Rule:
        rule = rule_of(track.component)
        if rule is None or rule.contains_indices():
            raise InputError(f"The Expression '{track.name}' has no rule, so it exists only at some times.")
        return track.rule(rule)

    def read(self, rule: Rule, split: Callable[[Any], Parts]) -> RuleReading:
        """A rule over all time: symbolically if it allows that, and otherwise by sampling it."""
        check_interrupt()
        line = self.timeline
        with blaming(rule, rule.name):
            try:
                return self._read_symbolically(rule, split)
            except (InputError, RecursionError):
                raise
            except Exception as error:
                reason = str(error) if isinstance(error, Unreadable) else "it needs t as a number"
            sampler = RuleSampler(line, rule, split, self.lookup)
            branches = sampler.branches(self)
        self.is_symbolic = False
        self.note(
            f"The rule of {rule} cannot be read with symbolic time: {reason}. "
            f"It was sampled every {sampler.spacing:.2g} up to t = {line.reach:g}, so a briefer event in it "
            "may be missed. Only the uniform method can solve the model."
        )
        return RuleReading(branches, sampler, [])

    def _read_symbolically(self, rule: Rule, split: Callable[[Any], Parts]) -> RuleReading:
        if rule.function in self.misread:
            raise Unreadable("it gives another result for a symbol than for a number")
        explorer, loops = Explorer(self.timeline, self.translate, rule), []

        def members(points: list[Any]) -> list[Any]:
            loops.append(points)
            return points

        with tracing(members=members):
            stretches = [(begin, knot, split(result)) for begin, knot, result in explorer.stretches()]
        self.thresholds.update(explorer.tested)
        if loops:
            refuse_loop(explorer, split, stretches)
        return RuleReading(
            as_branches(explorer, self, stretches), explorer, [parts for *_, parts in stretches]
        )

    def running(self, rule: Rule) -> ca.SX:
        """The value of a rule over all time."""
        reading = self.read(rule, lambda result: {} if result is Expression.Skip else {"value": result})
        if not all(branch.parts for branch in reading.branches):
            raise InputError(f"{rule} skips a stretch of time; return 0 there instead.", about=rule.name)
        if isinstance(reading.source, Explorer):
            for time in sorted(reading.source.singled_out - {self.timeline.start, self.timeline.last}):
                self.note(f"What {rule} says at t = {time:g} alone has no effect in continuous time.")
        value = blend(reading.branches, "value")[0]
        self.readings.append(Reading(rule, value))
        return value

    def over_time(self, track: Track) -> ca.SX:
        if track in self.variables:
            return self.variables[track]
        if id(track) not in self._meanings:
            self._meanings[id(track)] = self.running(self.expression_rule(track))
        return self._meanings[id(track)]

    def snapshot(self, expression: ca.SX, point: Point, track: Track | None = None) -> ca.SX:
        if self.symbols.kinds(expression) <= KNOWN:
            return self.timeline.freeze(expression, point)
        identity = (track or key(expression), point)
        if identity not in self._snapshot_symbols:
            symbol = self.symbols.new(f"snapshot_{len(self.snapshots)}", "snapshot")
            self._snapshot_symbols[identity] = symbol
            self.snapshots[key(symbol)] = Snapshot(symbol, expression, point, track)
            self.has_later_members |= track is not None and point != "start"
        return self._snapshot_symbols[identity]

    def leaf(self, node: Any) -> Scalar:
        if type(node) is Instant:
            return self.timeline.time
        if id(node) in self._stood_for:
            return self.over_time(self._stood_for[id(node)])
        return self._remember(node, self._leaf)

    def named(self, node: Any) -> Scalar:
        return self._remember(node, self._named)

    def _remember(self, node: Any, meaning: Callable[[Any], Scalar]) -> Scalar:
        if id(node) not in self._meanings:
            own = self.inventory.own_member(node) if node.is_component_type() else node
            self._meanings[id(node)] = meaning(node) if own is node else self.translate(own)
            self._alive.append(node)
        return self._meanings[id(node)]

    def _leaf(self, node: Any) -> Scalar:
        if node.is_variable_type():
            return self._variable(node)
        if node is self.marks.cut and self.marks.end is not None:
            return self.translate(self.marks.end)
        with tracing(valued=[]):
            number = node(exception=False)
        if not is_number(number) or math.isnan(number):
            raise InputError(f"The Param '{name_of(node)}' has no numeric value: it is {number!r}.")
        if node.is_constant() or not node.is_parameter_type() or self.inventory.locate(node):
            return float(number)
        if (followed := leader(node, self.marks.follows)) is not None:
            return self.translate(followed)
        name = name_of(node)
        symbol = self.symbols.new(name, "parameter", float(number))
        self.parameters[id(node)] = Parameter(name, symbol, float(number), hidden=is_private(name))
        return symbol

    def _variable(self, node: Any) -> Scalar:
        if located := self.inventory.locate(node):
            track, time = located
            return self.snapshot(self.variables[track], self.timeline.point_of(time), track)
        name = name_of(node)
        if node.fixed:
            return fixed_value(node)
        if (mark := self._helpers.get(id(node))) is not None:
            subject = "at()" if isinstance(mark, At) else name
            expression = self.running(Rule(subject, partial(mark.rule, mark.block), mark.rule))
            if isinstance(mark, At):
                point = "end" if mark.time is None else self.timeline.point(self.translate(mark.time))
                return self.snapshot(expression, point)
            self.peaks[id(node)] = expression
        self.choices[id(node)] = (node, self.symbols.new(name, "choice"))
        return self.choices[id(node)][1]

    def _named(self, node: Any) -> Scalar:
        if node.is_component_type() and is_integral(node):
            rule = integrand(node)
            expression = self.running(rule)
            self.integrals.append(Integral(rule.name, self.symbols.new(rule.name, "integral"), expression))
            return self.integrals[-1].symbol
        located = self.inventory.locate(node) if node.is_component_type() else None
        if located and located[1] == self.timeline.last and not self.timeline.is_fixed:
            return self.snapshot(self.over_time(located[0]), "end")
        if node.expr is None:
            raise InputError(f"The Expression '{name_of(node)}' is empty.")
        return self.translate(node.expr)

    def choose(self, condition: Any, yes: Any, no: Any, walk: Callable[[Any], Scalar]) -> Scalar:
        return conditions.choose(self.timeline, condition, yes, no, walk)

    def series(self, table: Series, argument: Scalar) -> Scalar:
        return self.timeline.series(table, argument)

    def rounded(self, name: str, argument: Scalar) -> Scalar:
        kinds = self.symbols.kinds(argument)
        if kinds - KNOWN:
            raise BareCause(f"{name}() of a variable jumps, so it has no derivative.")
        if "time" in kinds:
            raise Unreadable(f"it takes {name}() of t")
        return super().rounded(name, argument)

    def constant(self, expression: Any, what: str, choices: bool = False, of: str | None = None) -> ca.SX:
        """An argument of a helper, which may not vary in time. `of` is the component that it belongs to."""
        with blaming(what, of), tracing(decide=None):
            result = as_sx(self.translate(expression))
        if self.symbols.kinds(result) - ({"parameter", "choice"} if choices else {"parameter"}):
            allowed = "Params, and Vars without time" if choices else "Params"
            raise InputError(f"{what[0].upper()}{what[1:]} may use only {allowed}.", about=of)
        return result


def fixed_value(variable: Any) -> float:
    if variable.value is None or not math.isfinite(variable.value):
        raise InputError(f"'{name_of(variable)}' is fixed at {variable.value}, which is not a finite number.")
    return float(variable.value)
