"""Run a Python model file."""

import inspect
import sys
import traceback
import types
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyomo.core as pyo

from epiopt.modelling.marks import marks
from epiopt.problem.errors import BadParameter, InputError, Located
from epiopt.problem.interrupts import check_interrupt
from epiopt.reading.delays import refuse_delay
from epiopt.reading.sources.by_value import taken_values
from epiopt.reading.sources.scripts import Misplaced, model_in, watching_script
from epiopt.reading.sources.values import Setter, as_keyword, current
from epiopt.reading.tracing import tracing

NO_DEFAULT = inspect.Parameter.empty


@dataclass(frozen=True)
class Ran:
    model: Any
    parameters: dict[str, Any]
    closed_form: Callable[[dict[str, Any]], float | None] | None
    files: tuple[Path, ...]


class InModelFile(InputError):
    """It already names the Python file that it comes from."""


@contextmanager
def users_code(path: Path | None, name: str) -> Iterator[None]:
    """Report whatever a model raises as one InputError, at its line if it has one."""
    try:
        yield
    except (Exception, SystemExit) as error:
        check_interrupt()  # a bare `except`, as Pyomo has, turns the end of the time into another error
        where, cause = _describe(error, path, name)
        if isinstance(error, Located) and not name or isinstance(error, InputError) and not where:
            raise
        about = error.about if isinstance(error, InputError) else None
        raise (InModelFile(f"{where}: {cause}", about=about) if where else InputError(cause)) from error


def _describe(error: BaseException, path: Path | None, name: str) -> tuple[str, str]:
    """The place, which may be empty, and the cause."""
    if isinstance(error, SyntaxError) and error.filename:
        where = name if Path(error.filename) == path else error.filename
        return f"{where}, line {error.lineno}", f"{type(error).__name__}: {error.msg}"
    cause = error
    while isinstance(cause, InputError) and cause.__cause__ is not None:
        cause = cause.__cause__
    frames = [frame for found in (error, cause) for frame in traceback.extract_tb(found.__traceback__)]
    frames = error.stack if isinstance(error, Misplaced) else frames
    folder = path.parent if path else None
    own = [frame for frame in frames if Path(frame.filename).parent == folder]
    where = name
    if own and not isinstance(error, BadParameter):
        file = Path(own[-1].filename)
        where = f"{name if file == path else file.name}, line {own[-1].lineno}"
    text = " ".join(str(error).partition("\nThis error is")[0].split())
    in_integral = len(frames) > 2 and frames[-1].filename == "<string>" and "integral" in frames[-3].filename
    if isinstance(error, SystemExit):
        text = "the file calls exit() instead of giving a model."
    elif isinstance(error, NameError) and in_integral:
        text = "Pyomo's Integral cannot take a rule with type annotations. Wrap the rule in a lambda."
    elif not isinstance(error, InputError):
        text = f"{type(error).__name__}: {text}"
    return where, text


@contextmanager
def _siblings(folder: Path, read: list[Path]) -> Iterator[None]:
    """Let a file import its neighbours, and then forget them so that the next build runs them afresh."""
    before = set(sys.modules)
    writes, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path.insert(0, str(folder))
    sys.path_importer_cache.pop(str(folder), None)
    try:
        yield
    finally:
        sys.dont_write_bytecode = writes
        if str(folder) in sys.path:
            sys.path.remove(str(folder))
        for name in sorted(set(sys.modules) - before):
            file, top = Path(getattr(sys.modules[name], "__file__", None) or ""), name.partition(".")[0]
            if top not in before and (file == folder / f"{top}.py" or file.is_relative_to(folder / top)):
                read.append(file)
                del sys.modules[name]


@lru_cache(maxsize=32)
def _compiled(text: bytes, name: str) -> types.CodeType:
    return compile(text, name, "exec", dont_inherit=True)


def _print_aside(*values: Any, file: Any = None, **options: Any) -> None:
    """Standard output is for answers. Redirecting it would affect every thread."""
    print(*values, file=sys.stderr if file is None else file, **options)


@contextmanager
def _executed(path: Path, is_bundled: bool, read: list[Path]) -> Iterator[dict[str, Any]]:
    module = types.ModuleType("_epiopt_model")
    module.__file__ = str(path)
    vars(module)["print"] = _print_aside
    code = _compiled(path.read_bytes(), str(path))
    if is_bundled:
        exec(code, vars(module))
        yield vars(module)
        return
    with _siblings(path.parent, read):
        sys.modules[module.__name__] = module  # dataclasses look their module up
        try:
            exec(code, vars(module))
            yield vars(module)
        finally:
            sys.modules.pop(module.__name__, None)


def _defaults(namespace: dict[str, Any]) -> dict[str, Any]:
    if not inspect.isroutine(namespace.get("build")) and not hasattr(namespace.get("build"), "func"):
        return {}
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    arguments = inspect.signature(namespace["build"]).parameters
    return {name: argument.default for name, argument in arguments.items() if argument.kind in named}


def keywords(path: Path, is_bundled: bool) -> dict[str, Any]:
    """The keywords of a file's `build`, with their defaults."""
    with (
        tracing(assign=None, missed=refuse_delay),
        watching_script(path),
        _executed(path, is_bundled, []) as namespace,
    ):
        return {name: None if value is NO_DEFAULT else value for name, value in _defaults(namespace).items()}


def run(path: Path, is_bundled: bool, parameters: Mapping[str, Any]) -> Ran:
    read = [path]
    setter = Setter(parameters)
    loops: list[str] = []
    with (
        tracing(assign=setter.assign, decide=None, valued=[], loops=loops, missed=refuse_delay) as tracer,
        watching_script(path) as result,
        _executed(path, is_bundled, read) as namespace,
    ):
        arguments = _defaults(namespace)
        for name in arguments.keys() & parameters.keys():
            arguments[name] = as_keyword(name, parameters[name], arguments[name])
        setter.release(arguments)
        if missing := [name for name, value in arguments.items() if value is NO_DEFAULT]:
            raise InputError(
                f"build() needs a value for '{missing[0]}'. Set it, or give it a default.", about=missing[0]
            )
        model, spare = _build(namespace, arguments, parameters)
        result.append(model)
        marks(model).valued += taken_values(model, tracer.valued)
        marks(model).loops += dict.fromkeys(loops)
        setter.finish(model, list(arguments), spare)
        values = current(model)
    reported = {
        name: value for name, value in arguments.items() if isinstance(value, str | int | float | None)
    }
    reported |= {name: value for name, value in values.items() if reported.get(name) is None}
    return Ran(model, reported | spare, namespace.get("closed_form"), tuple(read))


def _build(
    namespace: dict[str, Any], arguments: dict[str, Any], parameters: Mapping[str, Any]
) -> tuple[Any, dict[str, Any]]:
    spare: dict[str, Any] = {}
    if callable(namespace.get("build")):
        build = namespace["build"]
        if any(a.kind is a.VAR_KEYWORD for a in inspect.signature(build).parameters.values()):
            spare = {
                name: as_keyword(name, given, None)
                for name, given in parameters.items()
                if name not in arguments
            }
        model = build(**arguments, **spare)
        if not isinstance(model, pyo.Model):
            raise InputError(f"build() must return a ConcreteModel, but returned {type(model).__name__}.")
    else:
        model = model_in(namespace)
    return (model if model.is_constructed() else model.create_instance()), spare
