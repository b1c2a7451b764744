"""Set parameters on a model that is already built, without changing it."""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

from epiopt.modelling.marks import gather
from epiopt.modelling.naming import settable
from epiopt.problem.definition import Problem
from epiopt.problem.errors import InputError
from epiopt.problem.symbols import key
from epiopt.reading.components import leader
from epiopt.reading.sources.by_value import named_expressions
from epiopt.reading.sources.values import Setter, current
from epiopt.reading.text import takes_value, texts
from epiopt.reading.tracing import tracing


def with_parameters(original: Any, parameters: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The model, or a clone if there is anything to set, with its parameters' values."""
    if not parameters:
        return original, current(original)
    model, setter = original.clone(), Setter(parameters)
    follows = gather(model).follows
    followers = [
        (data, found) for data in settable(model).values() if (found := leader(data, follows)) is not None
    ]
    setter.finish(model, [])
    with tracing(assign=setter.assign):
        for data, expression in followers:
            data.set_value(expression())
    return model, current(model)


def require_effect(model: Any, parameters: Mapping[str, Any], problem: Problem, valued: set[str]) -> None:
    """Refuse to set a Param that the model used only by value, while it was being built."""
    members, follows = settable(model), gather(model).follows
    effective = {parameter.name for parameter in problem.parameters} | valued
    for name in Setter(parameters).wanted:
        # One that is set to just what it follows stands in the problem as that expression.
        if name in members and name not in effective and leader(members[name], follows) is None:
            raise InputError(
                f"Setting '{name}' would change nothing: the model does not use it, or took its value "
                "while it was built (as fix() and a ContinuousSet's bounds do). "
                "Build the model anew, or solve its file."
            )


def check_copies(original: Any, model: Any, problem: Problem, valued: set[str]) -> tuple[set[str], list[str]]:
    """Find Params of which the finished model also holds a plain copy. Returns their names, and notes.

    Nobody watched the model being built, so there are two signs: its code takes the Param's value, and that
    number stands in the problem. Both make it certain. One alone earns a note if the Param has been set.
    """
    code, seen = texts(original), gather(original).valued
    before, after = current(original), current(model)
    members = settable(original)
    copied, notes = set(), []
    numbers = cache(partial(_numbers, problem))
    is_taken = cache(partial(takes_value, code))
    for name in (parameter.name for parameter in problem.parameters if parameter.name in before):
        old, is_set = before[name], before[name] != after[name]
        is_read = name in seen or is_taken(members[name].parent_component().local_name)
        if not (is_set or is_read):
            continue
        # 0, 1 and 2 stand in almost every model.
        forms = [x for x in (old, -old, 1 - old, 1 / (old or 1)) if abs(old) not in (0, 1, 2) and x != 0]
        place = next((numbers()[x] for x in forms if x in numbers() and abs(x) not in (1, 2)), None)
        if is_read and place and is_set:
            raise InputError(
                f"Setting '{name}' would change only a part of the model: {place} took its value, {old:g}, "
                "while the model was built. Build the model anew, solve its file, or leave out value()."
            )
        if is_read and place:
            copied.add(name)
        elif is_set and (place or is_read and name not in valued):
            sign = f"{place} holds a number made of {old:g}" if place else "its code takes the Param's value"
            notes.append(
                f"'{name}' was set on a finished model, and {sign}. Any plain number that came from "
                f"'{name}' has not changed with it; if there is one, build the model anew."
            )
    return copied, notes


def _numbers(problem: Problem) -> dict[float, str]:
    """The plain numbers in a problem, each with its first place."""
    found: dict[float, str] = {}
    seen: set[int] = set()
    for place, expression in named_expressions(problem):
        pending = [expression]
        while pending:
            node = pending.pop()
            if node.is_constant():
                found.setdefault(float(node), place)
            elif key(node) not in seen:
                seen.add(key(node))
                pending += map(node.dep, range(node.n_dep()))
    return found
