"""Short ways to declare what every model has."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo.core import Constraint, NonNegativeReals, Param, PositiveReals, Reals, UnitInterval, Var
from pyomo.dae import DerivativeVar

from epiopt.modelling.functions import nominal
from epiopt.modelling.marks import time_set
from epiopt.problem.errors import InputError

ROUNDING = 1e-12  # by which a value may pass a limit that it may reach, as shares that add up to 1 do
_KEEPS: dict[str, Callable[[float, float], bool]] = {
    "above": operator.gt,
    "at least": lambda value, limit: value >= limit - ROUNDING * abs(limit),
    "below": operator.lt,
    "at most": lambda value, limit: value <= limit + ROUNDING * abs(limit),
}
_DOMAINS = {
    (("at least", 0), ("at most", 1)): UnitInterval,
    (("above", 0),): PositiveReals,
    (("at least", 0),): NonNegativeReals,
}


@dataclass
class _Range:
    """An object rather than a closure, so that a clone's limits use the clone's own Params."""

    limits: dict[str, Any]

    def __call__(self, _block: Any, value: float, *_index: Any) -> bool:
        return all(_KEEPS[words](value, nominal(limit)) for words, limit in self.limits.items())


def parameter(
    value: Any,
    doc: str,
    *,
    over: Any = None,
    above: Any = None,
    at_least: Any = None,
    below: Any = None,
    at_most: Any = None,
) -> Param:
    """A mutable Param that refuses values outside its range. Its value and limits may use other Params."""
    given = zip(_KEEPS, (above, at_least, below, at_most), strict=True)
    limits = {words: limit for words, limit in given if limit is not None}
    numbers = {item for item in limits.items() if isinstance(item[1], int | float)}
    covered, domain = next((item for item in _DOMAINS.items() if numbers.issuperset(item[0])), ((), Reals))
    others = {words: limit for words, limit in limits.items() if words not in dict(covered)}
    return Param(
        *([] if over is None else [over]),
        initialize=value,
        mutable=True,
        within=domain,
        validate=_Range(others) if others else None,
        doc=", ".join([doc, *(f"{words} {limit}" for words, limit in others.items())]),
    )


def states(m: Any, **initial: Any) -> None:
    """Declare states by their initial values: `S=0.99` adds `m.S`, its derivative `m.dS` and `m.S_start`."""
    times = time_set(m.model())
    for name in initial:
        if taken := [new for new in (name, f"d{name}", f"{name}_start") if hasattr(m, new)]:
            raise InputError(f"The state '{name}' needs the name '{taken[0]}', which the model already has.")
        m.add_component(name, Var(times))
    for name, value in initial.items():
        m.add_component(f"d{name}", DerivativeVar(m.component(name)))
        m.add_component(f"{name}_start", Constraint(expr=m.component(name)[times.first()] == value))
