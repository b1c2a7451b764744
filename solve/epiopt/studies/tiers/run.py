"""Solve a problem that has levels, by the search that suits it."""

from dataclasses import replace

import numpy as np

from epiopt.evidence.schedule import with_schedule
from epiopt.evidence.solution import Solution
from epiopt.evidence.verdict import unfinished
from epiopt.problem.errors import InputError
from epiopt.problem.interrupts import OutOfTime
from epiopt.problem.settings import Settings, Watch
from epiopt.reading.sources.source import Loaded
from epiopt.search.tiers.posing import is_mixed
from epiopt.studies.ensemble.present import Found
from epiopt.studies.pipeline import described, effort, single_threaded
from epiopt.studies.tiers.endless import without_end
from epiopt.studies.tiers.fixed import best_schedule
from epiopt.studies.tiers.mixed import best_mixed
from epiopt.studies.tiers.rule import best_rule
from epiopt.studies.tiers.task import Task


def _best_plan(task: Task) -> Found:
    if is_mixed(task.problem):
        return best_mixed(task)
    return without_end(task) if task.problem.horizon else best_schedule(task)


def in_levels(task: Task) -> Found:
    problem, settings, watch = task.problem, task.settings, task.watch
    if settings.method == "uniform" or not problem.symbolic:
        cause = (
            "the method cannot be uniform" if problem.symbolic else "it must be readable with symbolic time"
        )
        raise InputError(" ".join([f"The problem has a control in levels, so {cause}.", *problem.notes]))
    try:
        with single_threaded(), watch.in_force(), np.errstate(all="ignore"):
            found = best_rule(task, _best_plan) if problem.has_triggers else _best_plan(task)
    except OutOfTime:
        found = Found(unfinished(None, settings), None, [0])
    solution = described(found.solution, task.loaded, effort(settings.method, settings, watch))
    return replace(found, solution=replace(with_schedule(solution, problem), trace=list(watch.trace)))


def solve_in_levels(loaded: Loaded, settings: Settings, watch: Watch, compares: bool = True) -> Solution:
    return in_levels(Task(loaded, settings, watch, compares=compares)).solution
