"""The model under construction, and what each name stands for in it."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import pyomo.core as pyo

from epiopt import modelling
from epiopt.formats.expressions.syntax import canonical, is_name
from epiopt.formats.expressions.terms import (
    MOST_OPERATIONS,
    Axes,
    Axis,
    Index,
    Point,
    Term,
    count,
    indices,
    members,
    rule,
)
from epiopt.formats.problem_files.document import Item
from epiopt.formats.problem_files.spec import Spec
from epiopt.modelling.marks import time_set
from epiopt.problem.errors import InputError, suggest
from epiopt.problem.text import shown

MOST_ELEMENTS = 20_000
MOST_CHAIN = 50  # names that wait on each other's definitions


@dataclass(frozen=True)
class Handle:
    """How to reach a component's elements in any copy of the model."""

    component: str
    axes: Axes = ()
    time_at: int | None = None  # the position of time among its indices
    rest: tuple[Any, ...] = ()  # further indices, after the groups'

    def get(self, point: Point, index: Index) -> Any:
        return point.m.component(self.component)[self.key(index, point.t)]

    def key(self, index: Index, t: Any = None) -> Any:
        key = [*members(self.axes, index), *self.rest]
        if self.time_at is not None:
            key.insert(self.time_at, t)
        return tuple(key) if len(key) > 1 else next(iter(key), None)

    def split(self, key: Iterable[Any]) -> tuple[Index, Any]:
        """The index and the time in a rule's arguments."""
        rest = list(key)
        t = None if self.time_at is None else rest.pop(self.time_at)
        return tuple(axis.positions[member] for axis, member in zip(self.axes, rest, strict=False)), t

    def term(self, *uses: str) -> Term:
        return Term(self.get, self.axes, frozenset(uses))

    def times(self, m: Any) -> list[Any]:
        return [None] if self.time_at is None else list(time_set(m))

    def at(self, m: Any, t: Any = None) -> list[Any]:
        return [self.get(Point(m, t), index) for index in indices(self.axes)]


class Scope:
    def __init__(self, spec: Spec, model: Any) -> None:
        self.spec, self.m = spec, model
        self.clock = ""  # the name of the time set
        self.groups: dict[str, Axis] = {}
        self.handles: dict[str, Handle] = {}
        self.roles: dict[str, str] = {}  # name -> "state", "control" or "choice"
        self.start, self.unit = 0.0, ""
        self.date: datetime | None = None
        self.infinite = False
        self.latest = math.inf  # the latest time at which the horizon can end
        self.starts: set[int] = set()  # ids of the states' first elements whose values are known
        self.inherited: dict[str, str] = {}  # the Python model's names, with their roles
        self.slopes: dict[str, Handle] = {}  # the derivatives of its states
        self.staged: dict[str, tuple[Handle, Handle]] = {}  # by state: its first stage, and what leaves it
        self.pending: dict[str, dict[str, Term]] = {}  # each variable's limits that must become constraints
        self.coverage: list[Callable[[], None]] = []  # checks to run once the horizon is known
        self.totals: dict[str, Term] = {}
        self.values: dict[str, Any] = {}  # every name that can be set
        self.notes: list[str] = []
        self.files: list[Path] = list(spec.files)
        self.origins: dict[str, Item] = {}
        self._makers: dict[str, tuple[str, Callable[[], Term]]] = {}
        self._terms: dict[str, Term] = {}
        self._elements = self._operations = 0
        self._numbers: dict[str, int] = {}  # the last suffix given to each name
        self._waiting: list[str] = []
        self._sets: dict[Axis, Any] = {}

    @property
    def time(self) -> Any:
        if not self.clock:
            raise InputError("this must be a constant, so it cannot use what happens over time.")
        return self.m.component(self.clock)

    @property
    def horizon(self) -> str:
        end = f" to {self.latest:g}" if self.latest < math.inf else ""
        return f"the horizon, which runs from {self.start:g}{end}"

    def define(self, name: str, make: Callable[[], Term]) -> None:
        """Give a name its meaning, which is worked out when it is first needed."""
        self._makers[canonical(name)] = (name, make)
        self._terms.pop(canonical(name), None)

    def knows(self, name: str) -> bool:
        return canonical(name) in self._makers

    def spelling(self, name: str) -> str:
        return self._makers[canonical(name)][0] if self.knows(name) else name

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self._makers.values() if is_name(name)]

    def lookup(self, name: str) -> Term:
        key = canonical(name)
        if key not in self._terms:
            if key not in self._makers:
                raise InputError(f"unknown name '{shown(name)}'.{self._hint(name)}")
            if key in self._waiting:
                ring = " -> ".join([*self._waiting[self._waiting.index(key) :], key])
                raise InputError(f"these are defined by each other, in a cycle: {ring}.")
            if len(self._waiting) >= MOST_CHAIN:
                raise InputError(f"the chain of definitions is longer than the limit of {MOST_CHAIN}.")
            self._waiting.append(key)
            self._terms[key] = self._makers[key][1]()
            self._waiting.pop()
        return self._terms[key]

    def _hint(self, name: str) -> str:
        if name in self.groups:
            return " That is a group, which has no value. Use it with `over`."
        if any(name in axis.labels for axis in self.groups.values()):
            return f' For one group of a vector, write I["{name}"].'
        return suggest(name, self.names)

    def axes(self, over: Item | None) -> Axes:
        if over is None:
            return ()
        parts = over.value if isinstance(over.value, list) else [over]
        if not 1 <= len(parts) <= 2:
            raise over.error('give one group or two, such as "age" or ["age", "age"].')
        for part in parts:
            if part.text() not in self.groups:
                hint = suggest(part.value, self.groups) or " List its members under [groups]."
                raise over.error(f"unknown group '{shown(part.value)}'.{hint}")
        return tuple(self.groups[part.value] for part in parts)

    @property
    def tables(self) -> Iterator[Axes]:
        """The pairs of groups that something is declared over."""
        for section in ("states", "controls", "parameters"):
            for item in self.spec[section].values():
                if (
                    isinstance(item.value, dict)
                    and (over := item.get("over"))
                    and isinstance(over.value, list)
                ):
                    yield self.axes(over)

    def named(self, name: str, term: Term, item: Item | None = None) -> Term:
        """The term as a named Expression, which the reader works out once however often it is used."""
        timed = term.varies or "total" not in term.uses
        formula = rule(term.axes, timed, lambda point, index: point(term, index))
        component = self.add(name, pyo.Expression(*self.sets(term.axes, timed), rule=formula), item)
        handle = Handle(component, term.axes, len(term.axes) if timed else None)

        def element(point: Point, index: Index) -> Any:
            return point(term, index) if point.supposed else handle.get(point, index)

        return replace(term, element=element)

    def sets(self, axes: Axes, timed: bool = False) -> list[Any]:
        for axis in axes:
            if axis not in self._sets:
                self._sets[axis] = pyo.Set(initialize=axis.members, dimen=1)
                self.add(axis.name if self._is_free(axis.name) else f"{axis.name}_group", self._sets[axis])
        return [*(self._sets[axis] for axis in axes), *([self.time] if timed else [])]

    def spend(self, axes: Axes, size: int = 1, counted: bool = True) -> None:
        """Count what the model is about to hold, so that a huge one is refused before it is built."""
        self._elements += count(axes) * counted
        self._operations += count(axes) * size
        if self._elements > MOST_ELEMENTS:
            raise InputError(
                f"the model has more than the limit of {MOST_ELEMENTS:,} variables and equations."
            )
        if self._operations > 4 * MOST_OPERATIONS:
            raise InputError(f"the model has more than the limit of {4 * MOST_OPERATIONS:,} operations.")

    def _is_free(self, name: str) -> bool:
        return not hasattr(self.m, name)

    def add(self, name: str, component: Any, item: Item | None = None) -> str:
        """Add a component under the name, or one like it. With an item, results show the name itself."""
        stem = name if item is None else "".join(c if c.isalnum() else "_" for c in name).lstrip("_") or "x"
        chosen = stem
        while not self._is_free(chosen) or (item is None and self.spec.section_of(chosen)):
            self._numbers[stem] = self._numbers.get(stem, 1) + 1
            chosen = f"{stem}_{self._numbers[stem]}"
        self.m.add_component(chosen, component)
        if item is not None:
            self.origins[name] = self.origins[chosen] = item
            if chosen != name:
                modelling.label(component, name)
        return chosen

    def note(self, item: Item, message: str) -> None:
        place = f"{item.path.name}, line {item.line}" if item.line else item.path.name
        self.notes.append(f"{place}: {message}")
