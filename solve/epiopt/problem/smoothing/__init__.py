"""Restate a Problem so that a Newton method can solve it. The replay still runs the original."""

from epiopt.problem.definition import Problem
from epiopt.problem.smoothing.graph import without_idle_states
from epiopt.problem.smoothing.kinks import SMOOTHING, remove_kinks
from epiopt.problem.smoothing.limits import add_shifts, drop_redundant, fold_bounds, unfold_moving_bounds
from epiopt.problem.smoothing.plausible import PlausiblePoints

__all__ = ["SMOOTHING", "smooth"]


def smooth(
    problem: Problem, relaxed_kinks: bool = False, pruned: bool = False, slacks: bool = True
) -> Problem:
    """An equivalent problem without kinks or algebraics, whose control bounds change only at knots.

    Controls, choices and parameters keep their places; slacks and hidden parameters follow them. If
    `relaxed_kinks`, kinks that are not known to be convex get a slack too. That only relaxes the problem, but
    a solution in which every slack is tight solves the original. If `pruned`, the states that only keep
    count, as the recovered often do, are left to the replay. Without `slacks`, a kink that would need one at
    each time is rounded instead.
    """
    general = smooth, relaxed_kinks, pruned, slacks
    particular = *general, problem.values.tobytes()
    if (known := problem.memory.get(general)) is not None:
        return known.with_values({parameter.name: parameter.value for parameter in problem.parameters})
    if (last := problem.memory.get(smooth)) is not None and last[0] == particular:
        return last[1]
    plausible = PlausiblePoints(problem)
    smoothed = remove_kinks(add_shifts(drop_redundant(problem, plausible)), plausible, relaxed_kinks, slacks)
    smoothed = unfold_moving_bounds(fold_bounds(smoothed))
    smoothed = without_idle_states(smoothed) if pruned else smoothed
    if plausible.consulted:  # so it may hold at these values only
        problem.memory[smooth] = particular, smoothed
    else:
        problem.memory[general] = smoothed
    return smoothed
