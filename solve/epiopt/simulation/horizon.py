"""Lengthen the cut of an infinite horizon."""

from epiopt.problem.definition import Problem


def lengthened(problem: Problem, growth: float) -> Problem:
    """The problem, cut so many times as far from its start. A finite one is left as it is."""
    return problem if growth == 1 else problem.cut_at(problem.start + growth * (problem.cut - problem.start))
