"""Hand a program to IPOPT, through whichever driver is installed."""

import os
import time
from collections.abc import Callable, Mapping
from functools import cache, partial
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from epiopt.problem.definition import Array
from epiopt.problem.errors import InputError
from epiopt.problem.interrupts import check_interrupt, postponed_interrupt
from epiopt.problem.settings import Watch
from epiopt.transcription.nlp.program import INVALID_OPTION, Nlp, NlpResult, WarmStart

Options = Mapping[str, str | int | float]

DEFAULTS: Options = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # a stray ipopt.opt must not change an answer
    "bound_relax_factor": 0.0,  # a relaxed bound lets a tiny epidemic end for free
    "acceptable_iter": 8,
    "acceptable_tol": 1e-7,
    "check_derivatives_for_naninf": "yes",
    "max_iter": 1000,
    # Collocation matrices are nearly banded: the cheapest ordering does well, and matching gains nothing.
    "mumps_pivot_order": 6,
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 100,
}


@cache
def driver() -> ModuleType:
    """cyipopt wherever it imports. EPIOPT_DRIVER=casadi asks for the other."""
    if os.environ.get("EPIOPT_DRIVER") != "casadi":
        try:
            return import_module("epiopt.transcription.nlp.via_cyipopt")
        except ImportError:
            pass
    return import_module("epiopt.transcription.nlp.via_casadi")


class _Callbacks:
    """A program as IPOPT calls it: timed, and stopped by the first exception.

    Both drivers lose some exceptions that pass through IPOPT, so none does.
    """

    def __init__(self, nlp: Nlp, watch: Watch) -> None:
        self.seconds, self.calls = 0.0, 0
        self.error: BaseException | None = None
        self._nlp, self._watch = nlp, watch
        shapes = {
            "objective": (),
            "gradient": len(nlp.lower),
            "constraints": len(nlp.row_lower),
            "jacobian": len(nlp.jacobianstructure()[0]),
            "hessian": len(nlp.hessianstructure()[0]),
        }
        self._work = 1.5 + (len(nlp.jacobianstructure()[0]) + len(nlp.hessianstructure()[0])) / 2000
        for name, shape in shapes.items():
            setattr(self, name, partial(self._guarded, getattr(nlp, name), shape))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._nlp, name)

    def _guarded(self, evaluate: Callable[..., Any], shape: Any, *arguments: Any) -> Any:
        began = time.perf_counter()
        try:
            return evaluate(*arguments)
        except BaseException as error:
            self.error = self.error or error
            return np.zeros(shape)
        finally:
            self.seconds += time.perf_counter() - began

    def proceed(self) -> bool:
        """Called once at the start, and after each iteration."""
        self._watch.iterations += self.calls > 0
        self._watch.work += self._work
        self.calls += 1
        self._guarded(check_interrupt, ())
        return self.error is None


def solve_nlp(
    nlp: Nlp,
    guess: Array,
    watch: Watch,
    tol: float = 1e-8,
    options: Options | None = None,
    warm: WarmStart | None = None,
) -> NlpResult:
    """Run IPOPT once. OutOfTime, Ctrl-C and errors in the program are raised within an iteration."""
    check_interrupt()
    chosen = {
        **DEFAULTS,
        "tol": float(tol),
        "warm_start_init_point": "yes" if warm else "no",
        **(options or {}),
    }
    callbacks, began = _Callbacks(nlp, watch), time.perf_counter()
    with postponed_interrupt(), np.errstate(all="ignore"):
        result: NlpResult = driver().run(
            callbacks, np.array(guess, dtype=float), warm, chosen, callbacks.proceed
        )
    watch.work += 15  # of building the program, and of reading its solution
    watch.ipopt_seconds += time.perf_counter() - began - callbacks.seconds
    if callbacks.error is not None:
        raise callbacks.error
    if result.status == INVALID_OPTION:
        raise InputError(f"IPOPT refuses one of these options: {dict(options or {})}.")
    return result
