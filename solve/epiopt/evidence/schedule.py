"""What each control in steps does, as a trajectory shows it; and the rules of its levels that it breaks."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from epiopt.evidence.records import ArcKind, ArcRecord, StretchRecord
from epiopt.evidence.solution import Solution
from epiopt.evidence.violations import Violation
from epiopt.problem.definition import Columns, Control, Problem
from epiopt.problem.levels import SAME, Levels
from epiopt.problem.names import LevelRule, Restriction


def stretches(control: Control, trajectory: Columns) -> list[StretchRecord]:
    """Steps that have one value are one stretch."""
    times, values, levels = trajectory["t"], trajectory[control.name], control.levels
    jumps = np.flatnonzero(np.abs(np.diff(values)) > SAME * np.abs(values).max())
    edges, firsts = times[[0, *jumps, -1]].tolist(), values[[0, *jumps + 1]].tolist()
    return [
        StretchRecord(start=start, end=end, value=value, level=levels.name_of(value) if levels else None)
        for (start, end), value in zip(pairwise(edges), firsts, strict=True)
    ]


def changes_in(levels: Levels, own: list[StretchRecord]) -> int:
    before = own[0]["value"] if levels.before is None else levels.before
    return len(own) - 1 + (abs(own[0]["value"] - before) > SAME * max(map(abs, levels.values)))


def broken_rules(problem: Problem, trajectory: Columns) -> list[Violation]:
    """Of durations and changes. A value that is no level has no least duration."""
    found = []
    for control in problem.controls:
        if (levels := control.levels) is None:
            continue
        own = stretches(control, trajectory)
        changes, earlier = changes_in(levels, own), list(own)
        if levels.since is not None and levels.before is not None:
            if changes == len(own):
                earlier.insert(0, own[0] | {"end": own[0]["start"], "level": levels.name_of(levels.before)})
            earlier[0] = earlier[0] | {"start": levels.since}
        ended = [(item["end"] - item["start"], item["end"]) for item in earlier[:-1] if item["level"]]
        if ended and not levels.has_lasted((briefest := min(ended))[0]):
            short = levels.least_duration - briefest[0]
            found.append(broken(control, "least_duration", briefest[1], short, levels.least_duration))
        if changes > levels.most_changes:
            found.append(
                broken(control, "most_changes", None, changes - levels.most_changes, levels.most_changes)
            )
    return found


def broken(control: Control, rule: LevelRule, time: float | None, amount: float, size: float) -> Violation:
    restriction = Restriction(control.name, rule)
    return Violation(restriction.name, time, amount, amount / (size or 1), restriction)


def with_schedule(solution: Solution, problem: Problem) -> Solution:
    """The arcs of a control in levels are its stretches, so that each change of level is a switch."""
    held = [
        c for c in problem.controls if c.steps is not None and not c.rate_of and c.name in solution.trajectory
    ]
    schedule, arcs = {c.name: stretches(c, solution.trajectory) for c in held}, dict(solution.arcs)
    for control in held:
        if control.levels and arcs.get(control.name):
            begins, names = arcs[control.name][0]["start"], control.levels.names
            kinds: dict[str | None, ArcKind] = {names[0]: "min", names[-1]: "max"}
            arcs[control.name] = [
                ArcRecord(kind=kinds.get(x["level"], "interior"), start=max(x["start"], begins), end=x["end"])
                for x in schedule[control.name]
                if x["end"] > begins + SAME * (x["end"] - x["start"])
            ]
    levels = {c.name: dict(zip(c.levels.names, c.levels.values, strict=True)) for c in held if c.levels}
    return replace(solution, schedule=schedule, arcs=arcs, levels=levels)
