"""Hand a program to IPOPT, through whichever driver is installed."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from epiopt.errors import InputError
from epiopt.nlp.program import Nlp, NlpResult, WarmStart
from epiopt.problem import Array
from epiopt.settings import Watch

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
            return import_module("epiopt.nlp.via_cyipopt")
        except ImportError:
            pass
    return import_module("epiopt.nlp.via_casadi")


@contextmanager
def _deferred_interrupt() -> Iterator[list[int]]:
    """Turn Ctrl-C into a flag while IPOPT runs, since both drivers mishandle exceptions in callbacks."""
    caught: list[int] = []
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield caught
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if caught:
        raise KeyboardInterrupt


class _Timed:
    """A program that counts the time spent in its evaluations."""

    def __init__(self, nlp: Nlp) -> None:
        self.seconds = 0.0
        self._nlp = nlp
        for name in ("objective", "gradient", "constraints", "jacobian", "hessian"):
            setattr(self, name, self._timed(getattr(nlp, name)))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._nlp, name)

    def _timed(self, evaluate: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            began = time.perf_counter()
            value = evaluate(*arguments)
            self.seconds += time.perf_counter() - began
            return value

        return timed


def solve_nlp(
    nlp: Nlp,
    guess: Array,
    watch: Watch,
    tol: float = 1e-8,
    options: Options | None = None,
    warm: WarmStart | None = None,
) -> NlpResult:
    """Run IPOPT once. Raises OutOfTime or KeyboardInterrupt within an iteration of either."""
    watch.check()
    chosen = {
        **DEFAULTS,
        "tol": float(tol),
        "warm_start_init_point": "yes" if warm else "no",
        **(options or {}),
    }
    timed, calls, began = _Timed(nlp), 0, time.perf_counter()
    with _deferred_interrupt() as interrupts, np.errstate(all="ignore"):

        def proceed() -> bool:
            nonlocal calls
            calls += 1
            return not (interrupts or watch.expired)

        result: NlpResult = driver().run(timed, np.array(guess, dtype=float), warm, chosen, proceed)
    watch.iterations += max(calls - 1, 0)
    watch.ipopt_seconds += time.perf_counter() - began - timed.seconds
    watch.check()
    if result.status == -12:
        raise InputError(f"IPOPT refuses one of these options: {dict(options or {})}.")
    return result
