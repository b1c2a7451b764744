"""Restate a Problem so that a Newton method can solve it. The replay still runs the original."""

from epiopt.problem import Problem
from epiopt.smoothing.kinks import SMOOTHING, remove_kinks
from epiopt.smoothing.limits import add_shifts, drop_redundant, fold_bounds, unfold_moving_bounds
from epiopt.smoothing.probing import Probe

__all__ = ["SMOOTHING", "smooth"]


def smooth(problem: Problem, hopeful: bool = False) -> Problem:
    """An equivalent problem without kinks or algebraics, whose control bounds change only at knots.

    Controls, choices and parameters keep their places; slacks and hidden parameters follow them.
    If `hopeful`, kinks that are not known to be convex get a slack too. That only relaxes the problem, but a
    solution in which every slack is tight solves the original.
    """
    if (known := problem.memory.get((smooth, hopeful))) is not None:
        return known.with_values({parameter.name: parameter.value for parameter in problem.parameters})
    probe = Probe(problem)
    smoothed = remove_kinks(add_shifts(drop_redundant(problem, probe)), probe, hopeful)
    smoothed = unfold_moving_bounds(fold_bounds(smoothed))
    if not probe.consulted:  # so it holds at any values
        problem.memory[smooth, hopeful] = smoothed
    return smoothed
