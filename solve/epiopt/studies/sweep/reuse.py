"""Recognise a rebuilt problem as the last one at other values, so that nothing is compiled again."""

from epiopt.problem.definition import Problem
from epiopt.problem.form import form_of, in_symbols_of

_last: list[tuple[object, Problem]] = []


def in_known_symbols(problem: Problem) -> Problem:
    """The same problem, in the symbols of the one before if it differs from that only in its values."""
    form = form_of(problem)
    if not (_last and _last[0][0] == form):
        _last[:] = [(form, problem)]
    return in_symbols_of(_last[0][1], problem)
