"""Check a user's IPOPT options before any solve depends on them.

IPOPT prints its manual when it refuses an option, and nothing can silence that for one thread only. So the
options are tried in a process of their own, which runs this module.
"""

import json
import math
import os
import subprocess
import sys
from collections.abc import Mapping
from functools import cache
from numbers import Real
from typing import Any

import casadi as ca
import numpy as np

from epiopt.problem.errors import InputError
from epiopt.problem.settings import Watch
from epiopt.transcription.nlp.driver import Options, solve_nlp
from epiopt.transcription.nlp.symbolic import SymbolicNlp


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
        solve_nlp(SymbolicNlp(x, x**2, x, -ones, ones, -ones, ones), ones / 2, Watch(), options={name: value})
    except (InputError, RuntimeError):
        return False
    return True


@cache
def _tried(candidates: str) -> list[Any]:
    """For each option in a JSON list of names and spellings, the first spelling that IPOPT takes, or None."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    command = [sys.executable, "-P", "-m", __name__, candidates]
    trial = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True)
    if trial.returncode:
        names = ", ".join(name for name, _ in json.loads(candidates))
        raise InputError(f"IPOPT crashes with one of these options: {names}.")
    return list(json.loads(trial.stdout))


def checked_options(options: Mapping[str, object]) -> Options:
    """The options, each with the type that IPOPT wants."""
    if not options:
        return {}
    accepted = _tried(json.dumps([(str(name), _spellings(value)) for name, value in options.items()]))
    for (name, value), spelling in zip(options.items(), accepted, strict=True):
        if spelling is None:
            raise InputError(f"IPOPT has no option '{name}', or it cannot take the value {value!r}.")
    return dict(zip(options, accepted, strict=True))


if __name__ == "__main__":
    with os.fdopen(os.dup(1), "w") as answer:
        os.dup2(2, 1)
        asked = json.loads(sys.argv[1])
        json.dump(
            [next((x for x in spellings if _accepted(name, x)), None) for name, spellings in asked], answer
        )
