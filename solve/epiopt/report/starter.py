"""The files that `epiopt new` writes."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from epiopt.problem.errors import InputError
from epiopt.problem.text import shown

MOST_LISTED = 60


def write_new(path: Path, parent: str | None = None) -> None:
    """Write a whole problem, or an edit of `parent`. An existing file is never replaced."""
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: the name of a problem file must end in .toml.")
    taken = InputError(f"{path} already exists. Choose another name, or remove it first.")
    if os.path.lexists(path):
        raise taken
    text = (
        (Path(__file__).parent / "templates/starter.toml").read_text("utf-8")
        if parent is None
        else _edit(path, parent)
    )
    opened = False
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8", errors="replace") as file:
            opened = True
            file.write(text)
    except OSError as error:
        if opened:
            with suppress(OSError):
                path.unlink()
        elif os.path.lexists(path):
            raise taken from None
        raise InputError(f"Cannot write to {path}: {error.strerror or error}.") from None


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def _stems(problem: Any, items: Any) -> dict[str, Any]:
    """The first item of each name, whatever its groups."""
    found: dict[str, Any] = {}
    for item in items:
        found.setdefault(problem.members[item.name].stem, item)
    return found


def _edit(path: Path, parent: str) -> str:
    from epiopt.modelling.naming import is_private  # these load Pyomo, which a blank file does not need
    from epiopt.reading.sources.source import resolve

    source = resolve(parent)
    loaded = source.load({})
    problem, target = loaded.problem, parent
    if source.path is not None and parent.lower().endswith((".toml", ".py")):
        try:
            target = Path(os.path.relpath(source.path, path.resolve().parent)).as_posix()
        except ValueError:  # on another drive
            target = source.path.as_posix()
    states = _stems(problem, [state for state in problem.states if not state.steered])
    free = [control for control in problem.controls if control.rate_of is None]
    controls = _stems(problem, [*(state for state in problem.states if state.steered), *free])
    named = _stems(problem, [each for each in problem.path + problem.summary if each.origin == "named"])
    watched = next((name for name in ("I", "i") if name in states), list(states)[-1] if states else "t")
    peak = (
        f"peak(sum({watched}))"
        if watched in states and states[watched].name != watched
        else f"peak({watched})"
    )
    title = f" ({shown(problem.title, 200)})" if problem.title else ""
    droppable = [name for name, item in named.items() if not is_private(name) and item.restricts is None]
    lines = [
        f"# An edit of {shown(parent, 200)}{title}.",
        "# As it stands it changes nothing. Take the # off the front of an entry to try it.",
        f"# States: {shown(', '.join(states), 300)}. Controls: {shown(', '.join(controls), 300) or 'none'}.",
        "format = 1",
        f"extends = {_quoted(target)}",
        "",
        "[parameters]",
        *_parameters(loaded),
        "",
        "[controls]  # only the keys given change: min, max, guess, step, window",
        *(f"# {_key(name)} = {{ {_limits(problem, control)} }}" for name, control in controls.items()),
        "",
        "[constraints]  # a new name adds one, an old name replaces it, and false drops it",
        *(f"# {_key(name)} = false" for name in droppable),
        *(f'# gradual = "abs(rate({name})) <= 1"' for name in list(controls)[:1]),
        "",
        "[objective]  # `inherited` is the objective of the problem that this extends",
        f'# {problem.sense} = "inherited {"+" if problem.sense == "minimize" else "-"} {peak}"',
    ]
    return "\n".join(lines) + "\n"


def _parameters(loaded: Any) -> Iterator[str]:
    plain = {name: value for name, value in loaded.parameters.items() if value is not None}
    for name in sorted(plain, key=lambda name: name in loaded.problem.members)[:MOST_LISTED]:
        value = plain[name]
        written = json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else f"{value:.12g}"
        component = loaded.model.component(name)
        meaning = getattr(component, "doc", None)
        if component is not None and component.ctype.__name__ == "Expression":
            meaning = "follows other parameters unless it is set"
        yield f"# {_key(name)} = {written}" + (f"  # {shown(meaning, 100)}" if meaning else "")


def _limits(problem: Any, control: Any) -> str:
    """A control's bounds where they are plain numbers, and otherwise an entry that is still valid."""
    import casadi as ca

    limits = []
    for key, side in (("min", "lower"), ("max", "upper")):
        if hasattr(control, side):
            limit = ca.substitute(
                getattr(control, side), problem.symbols("parameters"), ca.SX(problem.values)
            )
            if limit.is_constant() and limit.is_regular():
                limits.append(f"{key} = {float(limit):.12g}")
    return ", ".join(limits) or "step = 1"
