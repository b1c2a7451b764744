"""A model's components as the reader sees them: named, and split into one track per index other than time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyomo.core import Block, Constraint, Expression, Objective, Var, value
from pyomo.dae import Integral

from epiopt.modelling.internals import default_rule_of, function_of, integrand_of, rule_of, stored_members
from epiopt.modelling.marks import Follow, time_position, time_set
from epiopt.modelling.naming import Index, as_key, as_tuple, label, name_of
from epiopt.problem.errors import InputError
from epiopt.reading.tracing import is_users_module, tracing
from epiopt.reading.translate import is_number

HARMLESS = {"Set", "RangeSet", "SetOf", "ContinuousSet", "Suffix", "BuildAction", "BuildCheck", "Port"}
READ = {"Block", "Constraint", "Expression", "Objective", "Param", "Var", "DerivativeVar", "Integral"}


def whereabouts(function: Any) -> str:
    """Where a rule was written, unless epiopt made it from a problem file."""
    code = getattr(function, "__code__", None)
    if code is None or not is_users_module(function.__module__ or ""):
        return ""
    return f" ({Path(code.co_filename).name}, line {code.co_firstlineno})"


@dataclass(frozen=True, eq=False)
class Rule:
    """A function of time alone, with the words that name it in a message."""

    name: str
    call: Callable[[Any], Any]
    function: Any = None

    def __str__(self) -> str:
        return f"'{self.name}'{whereabouts(self.function)}"


@dataclass(frozen=True, eq=False)
class Track:
    """A time-indexed component at one value of its other indices."""

    component: Any
    rest: Index
    place: int
    name: str

    def index(self, time: Any) -> Any:
        return as_key((*self.rest[: self.place], time, *self.rest[self.place :]))

    def stored(self, times: list[float]) -> dict[float, Any]:
        """What the component holds at each point of the time set."""
        data = stored_members(self.component)
        return {time: data[index] for time in times if (index := self.index(time)) in data}

    def rule(self, initializer: Any) -> Rule:
        block = self.component.parent_block()
        return Rule(self.name, lambda time: initializer(block, self.index(time)), function_of(initializer))


def integrand(integral: Any) -> Rule:
    """The rule of one member of an Integral, which Pyomo keeps only inside its trapezoid sum."""
    component = integral.parent_component()
    function, place = integrand_of(component)
    rest, block = as_tuple(integral.index()), component.parent_block()
    return Rule(name_of(integral), lambda time: function(block, *rest[:place], time, *rest[place:]), function)


def is_integral(node: Any) -> bool:
    return isinstance(node.parent_component(), Integral)


class Inventory:
    """The components of one model, in the order of their declaration."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.times = time_set(model)
        self.points = list(self.times)
        self._places: dict[int, int | None] = {}
        self._tracks: dict[tuple[int, Index], Track] = {}
        self._local: dict[int, Any] = {}
        if "scheme" in self.times.get_discretization_info():
            raise InputError(
                f"'{self.times.name}' is already discretised. Pass the model as it is before "
                "TransformationFactory('dae....').apply_to(); epiopt chooses the mesh itself."
            )
        self._components = [
            component
            for block in model.block_data_objects()
            for component in block.component_objects(descend_into=False)
            if not component.is_reference()
        ]
        for component in self._components:
            self._admit(component)

    def _admit(self, component: Any) -> None:
        kind = component.ctype.__name__
        if kind in HARMLESS or kind == "ExternalFunction" or not is_active(component):
            return
        if kind not in READ:
            raise InputError(f"'{label(component)}' is a {kind}, which epiopt cannot solve.")
        if component.ctype in (Block, Objective) and self.place(component) is not None:
            advice = (
                "its Vars and Constraints by time instead"
                if kind == "Block"
                else "an Integral by time instead"
            )
            raise InputError(f"The {kind} '{label(component)}' is indexed by time. Index {advice}.")

    def components(self, kind: type) -> Iterator[Any]:
        return (component for component in self._components if isinstance(component, kind))

    def tracks(self, kind: type) -> Iterator[Track]:
        first = self.points[0]
        for component in self.components(kind):
            if (place := self.place(component)) is not None:
                for index in map(as_tuple, component.index_set()):
                    if index[place] == first:
                        yield self.track(component, index)

    def timeless(self, kind: type) -> Iterator[Any]:
        for component in self.components(kind):
            if self.place(component) is None:
                yield from stored_members(component).values()

    def place(self, component: Any) -> int | None:
        if id(component) not in self._places:
            self._places[id(component)] = time_position(component)
        return self._places[id(component)]

    def track(self, component: Any, index: Index) -> Track:
        place = self.place(component)
        assert place is not None
        rest = index[:place] + index[place + 1 :]
        if (id(component), rest) not in self._tracks:
            self._tracks[id(component), rest] = Track(component, rest, place, label(component, rest))
        return self._tracks[id(component), rest]

    def locate(self, data: Any) -> tuple[Track, float] | None:
        """The track and the time of a member of a component, unless it has no time."""
        component = data.parent_component()
        if component is None or (place := self.place(component)) is None:
            return None
        index = as_tuple(data.index())
        return self.track(component, index), index[place]

    def own(self, component: Any) -> Any:
        """This model's component of the same name: a clone's rules may close over the original."""
        if id(component) not in self._local:
            found = (
                component if component.model() is self.model else self.model.find_component(component.name)
            )
            if found is None and isinstance(component, Var | Expression | Constraint):
                raise InputError(f"'{component.name}' is used in the model but does not belong to it.")
            self._local[id(component)] = (component if found is None else found, component)
        return self._local[id(component)][0]

    def own_member(self, data: Any) -> Any:
        component = data.parent_component()
        if component is None or (own := self.own(component)) is component:
            return data
        return own[data.index()]

    def timed_parameter(self, track: Track, time: Any) -> Any:
        """A Param that is indexed by time, between the points at which Pyomo holds its values."""
        parameter = track.component
        held = {point: _number(data) for point, data in track.stored(self.points).items()}
        values = set(held.values())
        level = len(held) == len(self.times) and len(values) == 1
        initializer = own = rule_of(parameter)
        if initializer is None or initializer.contains_indices():
            initializer = default_rule_of(parameter)
        if initializer is not None and not initializer.contains_indices():
            rule = track.rule(initializer)
            if not parameter.mutable and initializer is own:
                return rule.call(time)
            if all(_number(rule.call(point)) == number for point, number in held.items()):
                return rule.call(time)
        if level:
            return values.pop()
        raise InputError(
            f"The Param '{track.name}' has values only at some points of '{self.times.name}', and Pyomo does "
            "not fill in the times between. Give it a rule, or use epiopt.series(times, values)."
        )


def _number(data: Any) -> Any:
    return data(exception=False) if callable(data) else data


def is_active(component: Any) -> bool:
    while component is not None:
        if not component.active:
            return False
        component = component.parent_block()
    return True


def leader(data: Any, follows: list[Follow]) -> Any:
    """The expression of other Params that a Param follows: by `follow`, or as its unchanged first value."""
    for mark in reversed(follows):
        if mark.parameter is data:
            return mark.expression if _is_level(mark.expression, data) else None
    initializer = rule_of(data.parent_component())
    if initializer is None or initializer.contains_indices():
        return None
    if initializer.constant() and is_number(getattr(initializer, "val", None)):
        return None
    with tracing(valued=[]):
        try:
            first = initializer(data.parent_block(), data.index())
            if is_number(first) or first.is_potentially_variable() or first.is_constant() or first is data:
                return None
            return first if _is_level(first, data) else None
        except Exception:  # a rule that cannot run twice, such as one that reads a stream, gave a number
            return None


def _is_level(expression: Any, data: Any) -> bool:
    """Whether a Param has not been set apart from what it follows."""
    with tracing(valued=[]):
        return math.isclose(value(expression), data(), rel_tol=1e-12)
