"""Add to a Solution what its report needs to know of the problem."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from epiopt.problem import Problem
from epiopt.result.solution import Context, Deferred, Solution

if TYPE_CHECKING:
    from epiopt.sources import Loaded


def with_context(solution: Solution, loaded: "Loaded") -> Solution:
    """Costs nothing until a report is drawn or saved. Only the Problem is kept, which cannot change."""
    overrides = dict(loaded.overrides) | solution.overrides
    others = [
        replace(other, overrides=overrides, context=Deferred(partial(_context, other, loaded.problem, False)))
        for other in solution.alternatives
    ]
    context = Deferred(partial(_context, solution, loaded.problem, True))
    return replace(solution, overrides=overrides, alternatives=others, context=context)


def _context(solution: Solution, problem: Problem, with_baseline: bool) -> Context:
    from epiopt.report.equations import equations
    from epiopt.report.formulas import Writer
    from epiopt.report.marks import baseline, limits
    from epiopt.studies.whatif.levers import with_horizon

    write = Writer(problem)
    if not solution.trajectory:
        return Context(equations(problem, write))
    problem = with_horizon(problem, float(solution.trajectory["t"][-1]))
    idle = baseline(solution, problem) if with_baseline else None
    return Context(equations(problem, write), limits(solution, problem, write), idle)
