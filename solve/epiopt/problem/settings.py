"""How hard to try, and for how long."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real

from epiopt.problem.errors import InputError, suggest
from epiopt.problem.interrupts import check_interrupt

METHODS = ("adaptive", "uniform")
TIGHTEST = 1e-12


@dataclass(frozen=True)
class Settings:
    tol: float = 1e-6
    starts: int | None = None
    method: str = "adaptive"
    elements: int | None = None
    time_limit: float | None = None
    ipopt: Mapping[str, str | int | float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not (isinstance(self.tol, Real) and TIGHTEST <= self.tol <= 0.1):
            raise InputError(f"tol must lie between {TIGHTEST:g} and 0.1, not {self.tol!r}.")
        if self.method not in METHODS:
            raise InputError(f"Unknown method '{self.method}'.{suggest(str(self.method), METHODS)}")
        for name, most in (("starts", 1000), ("elements", 100_000)):
            count = getattr(self, name)
            if count is not None and not (isinstance(count, Integral) and 1 <= int(count) <= most):
                raise InputError(f"{name} must be a whole number from 1 to {most}, not {count!r}.")
        limit = self.time_limit
        if limit is not None and not (isinstance(limit, Real) and limit > 0):
            raise InputError(f"The time limit must be a positive number of seconds, not {limit!r}.")


class OutOfTime(Exception):
    """The time limit has passed."""


class Watch:
    """The clock of one solve, its count of IPOPT's work, and its channel for progress."""

    def __init__(self, limit: float | None = None, progress: Callable[[str], None] | None = None) -> None:
        self._began = time.perf_counter()
        self._limit = limit or math.inf
        self._progress = progress
        self.iterations = 0
        self.ipopt_seconds = 0.0  # inside IPOPT, without the evaluations that it asks for

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def expired(self) -> bool:
        return self.seconds > self._limit

    def check(self) -> None:
        check_interrupt()
        if self.expired:
            raise OutOfTime

    def say(self, message: str) -> None:
        self.check()
        if self._progress is not None:
            self._progress(message)
