"""Check a user's IPOPT options before any solve depends on them."""

import math
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from numbers import Real

import casadi as ca
import numpy as np

from epiopt.errors import InputError
from epiopt.nlp.driver import Options, solve_nlp
from epiopt.nlp.symbolic import SymbolicNlp
from epiopt.settings import Watch


@contextmanager
def _silence() -> Iterator[None]:
    """IPOPT prints its manual when it refuses an option, past Python's streams."""
    sys.stdout.flush()
    saved = os.dup(1)
    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere), redirect_stderr(nowhere):
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            os.dup2(saved, 1)
            os.close(saved)


def _spellings(value: object) -> list[str | int | float]:
    """IPOPT wants exactly an int, a float or a string, and does not say which."""
    if isinstance(value, bool):
        return ["yes" if value else "no"]
    try:
        number = float(value) if isinstance(value, Real | str) else math.nan
    except ValueError:
        return [str(value)]
    if not math.isfinite(number):
        return []
    return [int(number), number] if number.is_integer() and abs(number) < 2**31 else [number]


def _accepted(name: str, value: str | int | float) -> bool:
    x = ca.SX.sym("x")
    ones = np.ones(1)
    try:
        with _silence():
            solve_nlp(
                SymbolicNlp(x, x**2, x, -ones, ones, -ones, ones), ones / 2, Watch(), options={name: value}
            )
    except (InputError, RuntimeError):
        return False
    return True


def checked_options(options: Mapping[str, object]) -> Options:
    """The options, each with the type that IPOPT wants."""
    checked = {}
    for name, value in options.items():
        accepted = next((spelling for spelling in _spellings(value) if _accepted(name, spelling)), None)
        if accepted is None:
            raise InputError(f"IPOPT has no option '{name}', or it cannot take the value {value!r}.")
        checked[name] = accepted
    return checked
