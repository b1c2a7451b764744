"""Refuse a problem that reads well but cannot mean anything."""

import math

import casadi as ca

from epiopt.problem.definition import Problem, stack
from epiopt.problem.errors import InputError
from epiopt.problem.symbols import keys


def check_problem(problem: Problem) -> None:
    _check_initial_values(problem)
    _check_sample_times(problem)
    _check_triggers(problem)
    _check_chances(problem)


def _at_values(problem: Problem, expressions: list[ca.SX]) -> list[float]:
    """Expressions of parameters as numbers, and NaN for those that use choices too."""
    function = problem.function("constants", ("choices", "parameters"), [stack(expressions)])
    return function([math.nan] * len(problem.choices), problem.values).full().ravel().tolist()


def _check_initial_values(problem: Problem) -> None:
    choices = problem.symbols("choices")
    given = [s for s in problem.states if s.initial is not None and not ca.depends_on(s.initial, choices)]
    for state, value in zip(given, _at_values(problem, [state.initial for state in given]), strict=True):
        if not math.isfinite(value):
            raise InputError(f"The initial value of '{state.name}' is {value}.", about=state.name)


def _check_sample_times(problem: Problem) -> None:
    *knots, end = _at_values(problem, [*problem.knots, problem.end])
    for sample in problem.samples:
        if isinstance(sample.at, int) and (knots[sample.at] < problem.start or knots[sample.at] > end):
            raise InputError(
                f"'{problem.states[sample.state].name}' is asked for at t = {knots[sample.at]:g}, "
                f"outside the horizon from {problem.start:g} to {end:g}.",
                about=problem.states[sample.state].name,
            )


def _check_triggers(problem: Problem) -> None:
    for control in (control for control in problem.controls if control.trigger is not None):
        known = problem.symbols("time", "states", "algebraics", "signals", "parameters")
        if not set(keys(control.trigger)) <= set(keys(known)):
            raise InputError(
                f"The trigger of '{control.name}' may use only states, parameters and time, since it is "
                "read before the controls are set.",
                about=control.name,
            )


def _check_chances(problem: Problem) -> None:
    for item in (*problem.path, *problem.summary) if problem.chances else ():
        if item.relation == "==" and problem.members[item.name].stem in problem.chances:
            raise InputError(
                f"'{item.name}' is an equation, so it cannot have a probability. Give it a range.",
                about=item.name,
            )
