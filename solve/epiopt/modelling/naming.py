"""The names that a model's components have in results and messages."""

from typing import Any

from pyomo.core import Constraint, Expression, Param, Var
from pyomo.dae import DerivativeVar

from epiopt.modelling.internals import stored_members
from epiopt.modelling.marks import LABEL, time_position
from epiopt.problem.names import Member, Members

Index = tuple[Any, ...]


def as_tuple(index: Any) -> Index:
    return index if type(index) is tuple else () if index is None else (index,)


def as_key(index: Index) -> Any:
    return index if len(index) > 1 else index[0] if index else None


def label(component: Any, index: Index = ()) -> str:
    """A name such as `region[north].I[75+]`: Pyomo's own, without its quotes."""
    suffix = f"[{','.join(map(str, index))}]" if index else ""
    if LABEL in vars(component):
        return vars(component)[LABEL] + suffix
    block = component.parent_block()
    nested = block is not None and block.parent_block() is not None
    prefix = f"{name_of(block)}." if nested else ""
    name = component.local_name
    if len(name) > 2 and name[0] == name[-1] and name[0] in "'\"":
        name = name[1:-1]
    return prefix + name + suffix


def name_of(data: Any) -> str:
    return label(data.parent_component(), as_tuple(data.index()))


def settable(model: Any) -> dict[str, Any]:
    """The members of the mutable Params that a user may set, by name."""
    return {
        name_of(data): data
        for parameter in model.component_objects(Param)
        if parameter.mutable and not is_private(label(parameter)) and time_position(parameter) is None
        for data in _members(parameter)
    }


def _members(parameter: Any) -> list[Any]:
    if not parameter.is_indexed():
        return [parameter]
    return list(parameter.values())


def members_of(model: Any) -> Members:
    """The stem and the labels of every name that has groups. Time is no group."""
    found = Members()
    for component in model.component_objects((Var, DerivativeVar, Param, Expression, Constraint)):
        if not component.is_indexed():
            continue
        stem, place = label(component), time_position(component)
        for index in map(as_tuple, stored_members(component)):
            if groups := index if place is None else index[:place] + index[place + 1 :]:
                member = Member(stem, tuple(map(str, groups)))
                found[member.name] = member
    return found


def parameter_values(model: Any) -> dict[str, Any]:
    """The value of every Param without time, those that cannot be set included."""
    return {
        label(parameter, as_tuple(index)): member(exception=False) if callable(member) else member
        for parameter in model.component_objects(Param)
        if time_position(parameter) is None
        for index, member in stored_members(parameter).items()
    }


def is_private(name: str) -> bool:
    """Whether the model's author has asked for a component to be left out of results."""
    return name.startswith("_")
