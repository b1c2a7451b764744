"""Restate a smoothed problem so that all which is open is a choice, or a coefficient of a control."""

from dataclasses import replace

import casadi as ca
import numpy as np

from epiopt.problem.batch import Batch
from epiopt.problem.definition import Choice, Constraint, Control, Problem, stack
from epiopt.problem.risk import THRESHOLD, Risk
from epiopt.problem.smoothing import smooth

FREE = ca.SX(-np.inf), ca.SX(np.inf)
MOST_COLLOCATED = 400  # states, for which collocation is tried unasked


def smoothed(problem: Problem) -> Problem:
    """A slack at each time would be one more free control, so such kinks are rounded."""
    return smooth(problem, pruned=True, slacks=False)


def is_held_rate(control: Control) -> bool:
    """Such a control is no decision: it follows from the steps of another."""
    return control.rate_of is not None and control.steps is not None


def own_choices(problem: Problem, batch: Batch) -> list[bool]:
    """Per choice: whether each draw has its own."""
    return [len(batch) > 1 and (choice.own or choice.peak_of is not None) for choice in problem.choices]


def must_condense(problem: Problem, batch: Batch, method: str) -> bool:
    """Whether collocation may not take over where the condensed transcription falls short."""
    return method == "condensed" or len(problem.states) * len(batch) > MOST_COLLOCATED


def obstacle(problem: Problem, batch: Batch) -> str | None:
    """Why a smoothed problem cannot be condensed, if it cannot."""
    if any(control.follows is not None and control.steps is None for control in problem.controls):
        return "an equation defines one of its variables only implicitly"
    if problem.depends(stack([problem.end, *problem.knots]), "choices"):
        return "the optimiser chooses a time in it, such as the start of a window"
    equalities = stack(item.excess for item in problem.path if item.relation == "==")
    is_stepped = all(control.steps is not None for control in problem.controls)
    if equalities.numel() and (problem.depends(equalities, "states", "time") or not is_stepped):
        return "an equality must hold at all times in it, and not just between controls in steps"
    if not (problem.controls or problem.choices):
        return "it has nothing to decide"
    own = stack(
        c.symbol for c, flag in zip(problem.choices, own_choices(problem, batch), strict=True) if flag
    )
    uses = stack([problem.objective, *(item.excess for item in (*problem.path, *problem.summary))])
    if own.numel() and (
        ca.depends_on(stack(item.integrand for item in problem.integrals), own)
        or ca.depends_on(stack(state.rate for state in problem.states), own)
        or problem.depends(ca.jacobian(uses, own), "states", "controls", "choices", "integrals", "samples")
    ):
        return "a peak is used in it other than in a weighted sum"
    return None


def _with_risk(problem: Problem, risk: Risk) -> Problem:
    """A problem whose mean cost over the draws is that risk (after Rockafellar and Uryasev)."""
    total = limit = ca.SX.sym("threshold")
    choices = [Choice(THRESHOLD, total, *FREE, hidden=True)]
    if risk.level < 1:
        beyond = ca.SX.sym("beyond")
        choices.append(Choice("excess", beyond, ca.SX(0), FREE[1], hidden=True, own=True))
        limit, total = limit + beyond, total + beyond / (1 - risk.level)
    floor = Constraint(THRESHOLD, problem.sign * problem.objective, "<=", limit, origin="slack")
    return replace(
        problem,
        objective=problem.sign * total,
        choices=(*problem.choices, *choices),
        summary=(*problem.summary, floor),
    )


def posed(problem: Problem, batch: Batch) -> Problem:
    """Choices and constraints keep their places. After them come the open initial values, then the risk's."""
    opened = {
        s.name: Choice(s.name, ca.SX.sym("start"), *FREE, hidden=True)
        for s in problem.states
        if s.initial is None
    }
    problem = replace(
        problem,
        states=tuple(
            replace(s, initial=opened[s.name].symbol) if s.name in opened else s for s in problem.states
        ),
        choices=(*problem.choices, *opened.values()),
        path=(*problem.path, *(bound for c in problem.controls if is_held_rate(c) for bound in c.bounds)),
    )
    return _with_risk(problem, batch.risk) if batch.risk.level and len(batch) > 1 else problem
