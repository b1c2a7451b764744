"""What a paper's claims.py is written with: a register of quantities, and solves that are done once."""

import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from importlib.resources import files
from typing import Any, ParamSpec, TypeVar

from epiopt.evidence.solution import Solution
from epiopt.problem.settings import Settings
from epiopt.reading.sources.source import resolve
from epiopt.studies.solve import solve
from epiopt.studies.verify.curves import Run
from epiopt.studies.verify.verdict import Tolerance
from epiopt.studies.whatif.simulate import simulate

P = ParamSpec("P")
R = TypeVar("R")
Measure = Callable[[Any], Any]
Edit = Callable[[Any], None]

USUAL = Tolerance()

_remembered: dict[tuple[Any, str], Any] = {}


class Unsettled(Exception):
    """A computation cannot be relied on. The message is a sentence that says which."""


@dataclass(frozen=True)
class Quantity:
    computed: Callable[[], Any]
    cross_check: Callable[[], Any]
    tolerance: Tolerance
    printed: Callable[[], Any] | None = None  # evaluates what the paper prints, where that is a formula


class Quantities(dict[str, Quantity]):
    """Quantities by id, each of which is computed in two ways."""

    def __init__(self, collocation: Any, independent: Any) -> None:
        """Takes two ways to solve the paper's problems, which offer the same things by the same names."""
        self._methods = collocation, independent

    def pair(
        self,
        id: str,
        computed: Callable[[], Any],
        cross_check: Callable[[], Any],
        printed: Callable[[], Any] | None = None,
        tol: Tolerance = USUAL,
    ) -> None:
        if id in self:
            raise ValueError(f"'{id}' is defined twice")
        self[id] = Quantity(computed, cross_check, tol, printed)

    def add(
        self,
        id: str,
        measure: Measure,
        printed: Callable[[], Any] | None = None,
        tol: Tolerance = USUAL,
    ) -> None:
        """A quantity that is measured alike on the results of both methods."""
        first, second = self._methods
        self.pair(id, lambda: measure(first), lambda: measure(second), printed, tol)


def printed(paper: str) -> dict[str, Any]:
    """What a paper prints: its title, citation, claims and tables."""
    return tomllib.loads(files("epiopt.data").joinpath(f"{paper}.toml").read_text(encoding="utf-8"))


def shared(function: Callable[P, R]) -> Callable[P, R]:
    """Remember a function's results, and its errors, until `forget` is called."""

    @wraps(function)
    def once(*arguments: P.args, **keywords: P.kwargs) -> R:
        key = function, repr((arguments, sorted(keywords.items())))
        if key not in _remembered:
            try:
                _remembered[key] = function(*arguments, **keywords)
            except Exception as error:
                _remembered[key] = error
        if isinstance(_remembered[key], Exception):
            raise _remembered[key]
        return _remembered[key]

    return once


def forget() -> None:
    _remembered.clear()


def optimal(
    problem: str, parameters: Mapping[str, Any], edit: Edit | None = None, tol: float = 1e-6
) -> Solution:
    """Solve a bundled problem, after an edit to its Pyomo model if one is given."""
    values = {name: value if isinstance(value, bool) else float(value) for name, value in parameters.items()}
    return _optimal(problem, dict(sorted(values.items())), edit, tol)


@shared
def _optimal(problem: str, parameters: dict[str, Any], edit: Edit | None, tol: float) -> Solution:
    if edit is None:
        solution = solve(problem, parameters, Settings(tol))
    else:
        model = resolve(problem).build(parameters)
        edit(model)
        solution = solve(model, {}, Settings(tol))
    if solution.status != "optimal":
        settings = "".join(f" {name}={value}" for name, value in parameters.items())
        raise Unsettled(f"The solve of {problem}{settings} is {solution.status}: {solution.message}")
    return solution


def simulated(problem: str, policy: Mapping[str, str], parameters: Mapping[str, Any] | None = None) -> Run:
    """Run a given policy in a bundled problem."""
    solution = simulate(problem, policy, parameters)
    if solution.objective is None:
        raise Unsettled(f"The simulation of {problem} is {solution.status}: {solution.message}")
    return Run(solution.objective, solution.trajectory)
