"""Say what to change in a Python file that was written to be run by itself."""

import inspect
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyomo.core as pyo

from epiopt.problem.errors import InputError
from epiopt.reading.tracing import tracing

MODEL_NAMES = ("model", "m")
SOLVERS = ("pyomo.opt.", "pyomo.solvers.", "pyomo.contrib.")
MOVE = 'or move them under `if __name__ == "__main__":`.'
DISCRETISES = (
    "the file discretises its model here, but epiopt chooses the mesh and solves the model itself. "
    f"Remove this line, the solve and whatever uses its results, {MOVE}"
)
SOLVES = (
    "the file calls a solver here, but epiopt does that itself. "
    f"Remove this line and whatever uses its results, {MOVE}"
)


class Misplaced(InputError):
    """The fault lies at an earlier line than the one that failed."""

    def __init__(self, message: str, stack: list[traceback.FrameSummary]) -> None:
        super().__init__(message)
        self.stack = stack


@contextmanager
def watching_script(path: Path) -> Iterator[list[Any]]:
    """Blame a file's own discretising or solving if that spoils the run, or the model put in the given list.

    A file may do either to a copy, as for a first guess.
    """
    discretised: dict[int, Misplaced] = {}
    result: list[Any] = []

    def discretising(model: Any) -> None:
        error = discretised.setdefault(id(model), Misplaced(DISCRETISES, traceback.extract_stack()))
        for frame, _ in traceback.walk_stack(inspect.currentframe()):
            names = frame.f_globals
            if names.get("__file__") == str(path) and "build" not in names and _named_model(names) is model:
                raise error

    try:
        with tracing(discretising=discretising):
            yield result
    except InputError:
        raise
    except Exception as error:
        modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
        if not any(module.startswith(SOLVERS) for module in modules):
            raise
        raise next(iter(discretised.values()), InputError(SOLVES)) from error
    if result and id(result[0]) in discretised:
        raise discretised[id(result[0])]


def _named_model(namespace: dict[str, Any]) -> Any:
    return next((namespace[name] for name in MODEL_NAMES if isinstance(namespace.get(name), pyo.Model)), None)


def model_in(namespace: dict[str, Any]) -> Any:
    """The model of a file without `build`."""
    if (model := _named_model(namespace)) is not None:
        return model
    own = {
        name: item
        for name, item in namespace.items()
        if inspect.isfunction(item) and item.__globals__ is namespace
    }
    makers = [
        name for name, item in own.items() if {"ConcreteModel", "AbstractModel"} & set(item.__code__.co_names)
    ]
    lines = [f"`build = {name}`" for name in makers]
    lines += [f"`model = {name}`" for name, item in namespace.items() if isinstance(item, pyo.Model)]
    advice = f" Add the line {' or '.join(lines)} at its end." if lines else ""
    raise InputError(f"The file defines no build() function, and no ConcreteModel named model or m.{advice}")
