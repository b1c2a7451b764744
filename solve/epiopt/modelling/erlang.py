"""A compartment that is left after an Erlang time: a chain of stages, each left at the same rate."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

from pyomo.core import Constraint, Expression, NonNegativeReals, RangeSet, Var
from pyomo.dae import DerivativeVar

from epiopt.modelling.marks import time_set
from epiopt.problem.errors import InputError

MOST_STAGES = 100
_PARTS = ("{}", "{}_stage", "d{}_stage", "{}_leaving", "{}_stage_number", "{}_stay")


def names_for(name: str) -> list[str]:
    """Of the components that a compartment in stages needs."""
    return [part.format(name) for part in _PARTS]


def stages(m: Any, name: str, count: int, *groups: Any) -> Expression:
    """Declare a compartment in `count` stages, over some Sets if it has groups. Returns its total.

    For "E" that is `m.E[t]`. It also adds `m.E_stage[k, t]`, for k from 1, and `m.E_leaving[t]`, which stands
    for `m.E[t]` in the outflows. Give `m.E_stage[1, 0]` the initial value, and then call `stay`.
    """
    if isinstance(count, bool) or not (isinstance(count, Integral) and 1 <= count <= MOST_STAGES):
        raise InputError(
            f"The stages of '{name}' must be a whole number from 1 to {MOST_STAGES}, not {count!r}."
        )
    if taken := [new for new in names_for(name) if hasattr(m, new)]:
        raise InputError(f"The state '{name}' needs the name '{taken[0]}', which the model already has.")
    times, (_, stage, slope, leaving, number, _) = time_set(m.model()), names_for(name)
    m.add_component(number, numbers := RangeSet(count))
    m.add_component(stage, chain := Var(*groups, numbers, times, within=NonNegativeReals))
    m.add_component(slope, DerivativeVar(chain, wrt=times))
    for (*_, k, t), member in chain.items():
        if k > 1 and t == times.first():
            member.fix(0)

    def total(m: Any, *key: Any) -> Any:
        return sum(m.component(stage)[*key[:-1], k + 1, key[-1]] for k in range(count))

    def last(m: Any, *key: Any) -> Any:
        return count * m.component(stage)[*key[:-1], count, key[-1]]

    m.add_component(name, Expression(*groups, times, rule=total))
    m.add_component(leaving, Expression(*groups, times, rule=last))
    return m.component(name)


def stay(total: Any, inflow: Callable[..., Any], rate: Callable[..., Any]) -> Constraint:
    """Give a compartment in stages its equations. Both rules are indexed like its total.

    `inflow` enters the first stage. `rate` is the sum of the outflows per head, so the mean stay is 1 / rate.
    """
    m = total.parent_block() if isinstance(total, Expression) else None
    _, stage, slope, _, number, equations = names_for(getattr(total, "local_name", ""))
    if m is None or m.component(stage) is None:
        raise InputError(f"stay() needs the total that stages() returned, not '{total}'.")
    count = len(m.component(number))

    def equation(m: Any, *key: Any) -> Any:
        *groups, k, t = key
        chain, pace = m.component(stage), count * rate(m, *groups, t)
        entering = inflow(m, *groups, t) if k == 1 else pace * chain[*groups, k - 1, t]
        return m.component(slope)[key] == entering - pace * chain[key]

    m.add_component(equations, Constraint(*m.component(stage).index_set().subsets(), rule=equation))
    return m.component(equations)
