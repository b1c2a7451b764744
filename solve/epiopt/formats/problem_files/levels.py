"""The keys that put a control in levels, and give it a trigger."""

from dataclasses import replace
from typing import Any

from epiopt import modelling
from epiopt.formats.expressions.terms import FIXED, Axes, Point
from epiopt.formats.problem_files.document import Item
from epiopt.formats.problem_files.hazards import check, constant_hazards
from epiopt.formats.problem_files.quantities import by_group, quantity, single
from epiopt.formats.problem_files.scope import Scope
from epiopt.formats.problem_files.spec import LEVEL_KEYS
from epiopt.modelling.marks import InLevels, gather, marks
from epiopt.problem.levels import MOST_LEVELS

RULES = ("least_duration", "most_changes", "initial")
EXAMPLE = "levels = { none = 0, light = 0.2, strict = 0.6 }"


def read_levels(scope: Scope, name: str, item: Item) -> None:
    """A file changes only the keys that it gives, and takes one away with `false`."""
    entries = {key: entry for key in LEVEL_KEYS if (entry := item.get(key))}
    if not entries:
        return
    handle = scope.handles[name]
    control, own = scope.m.component(handle.component), marks(scope.m)
    old = next((mark for mark in gather(scope.m).levels if mark.control is control), InLevels(None))
    if "levels" in entries and entries["levels"].value is False:
        own.levels[:] = [mark for mark in own.levels if mark.control is not control]
        own.triggers[:] = [mark for mark in own.triggers if mark.control is not control]
        return
    given = {key: entry for key, entry in entries.items() if entry.value is not False}
    is_discrete = not handle.at(scope.m, scope.start)[0].is_continuous()
    if given and "levels" not in given and old.control is None and not is_discrete:
        raise next(iter(given.values())).error(f"this is for a control in levels. Add {EXAMPLE}.")
    if "levels" in given and not any(mark.control is control for mark in gather(scope.m).holds):
        raise given["levels"].error("levels need a step, which says how often they may change: step = 7.")
    if entries.keys() & {"levels", *RULES}:
        values = _values(scope, given["levels"]) if "levels" in given else old.values
        rules = {key: getattr(old, key) for key in RULES if key not in entries}
        rules |= {key: single(scope, given[key], FIXED) for key in RULES[:2] if key in given}
        if "initial" in given:
            rules["initial"] = _initial(given["initial"], handle.axes)
        modelling.levels(control, values, **rules)
    _read_trigger(scope, name, entries)


def _values(scope: Scope, item: Item) -> dict[str, Any] | list[Any]:
    if not isinstance(item.value, list | dict) or not 2 <= len(item.value) <= MOST_LEVELS:
        raise item.error(f"give from 2 to {MOST_LEVELS} values, as a list or by name: {EXAMPLE}.")
    if isinstance(item.value, list):
        return [single(scope, part, FIXED) for part in item.value]
    for name, part in item.value.items():
        if not (name.strip() and name.isprintable()):
            raise part.error("a level's name must be printable text.")
    return {name: single(scope, part, FIXED) for name, part in item.value.items()}


def _initial(item: Item, axes: Axes) -> Any:
    """The name or the value of a level, for all groups or for each."""
    if not isinstance(item.value, list | dict):
        return item.value if isinstance(item.value, str) else item.number()
    parts = [_initial(part, axes[1:]) for part in by_group(item, axes)]

    def of_member(m: Any, member: Any, *rest: Any) -> Any:
        part = parts[axes[0].positions[member]]
        return part(m, *rest) if callable(part) else part

    return of_member


def _read_trigger(scope: Scope, name: str, entries: dict[str, Item]) -> None:
    handle, own = scope.handles[name], marks(scope.m).triggers
    control = scope.m.component(handle.component)
    mark = next((mark for mark in own if mark.control is control), None)
    if entry := entries.get("trigger"):
        if entry.value is False:
            own[:] = [other for other in own if other is not mark]
            return
        term = quantity(scope, entry, handle.axes)
        check(scope, constant_hazards(term))
        if not term.varies or term.uses & {"control", "choice", "total"}:
            raise entry.error('a trigger is an expression of states and time, such as "I".')

        def watched(m: Any, *key: Any) -> Any:
            index, t = handle.split(key)
            return Point(m, t)(term, index)

        modelling.trigger(control, watched, *((mark.on, mark.off) if mark else ()))
        mark = own[-1] = replace(own[-1], words=entry.value if isinstance(entry.value, str) else "")
    for key in ("on", "off"):
        if entry := entries.get(key):
            if mark is None:
                raise entry.error('this is a threshold of a trigger. Add one, such as trigger = "I".')
            parts = entry.value if isinstance(entry.value, list) else [entry]
            setattr(mark, key, None if entry.value is False else [single(scope, x, FIXED) for x in parts])
