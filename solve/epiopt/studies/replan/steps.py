"""Controls that are held in steps, across the beginning of a re-plan.

The step that is under way runs its course. A limit on changes counts from the level that is in force, which
the future's own first step does not know.
"""

from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
from scipy.interpolate import BPoly

from epiopt.evidence.schedule import changes_in, stretches
from epiopt.problem.definition import Array, Constraint, Control, Problem, Signal, stack
from epiopt.problem.levels import Levels
from epiopt.problem.symbols import rewrite, substitute
from epiopt.reading.conditions import select
from epiopt.reading.reports import Named
from epiopt.studies.replan.made import hair_of
from epiopt.studies.whatif.run import Plan


def with_step_in_force(problem: Problem, past: Plan, knots: Array) -> Problem:
    """`past` has a curve for each held control and its rate, and `knots` are the times of the problem's."""
    for steps in dict.fromkeys(item.steps for item in problem.controls if item.steps is not None):
        problem = _across(problem, past, knots, steps)
    return problem


def _across(problem: Problem, past: Plan, knots: Array, steps: tuple[int, ...]) -> Problem:
    until, hair = problem.start, hair_of(past.problem, problem.start)
    # One that a choice still sets may come at once, but has not passed.
    is_open = {k: problem.depends(problem.knots[k], "choices") for k in steps}
    ahead = sorted((k for k in steps if knots[k] > until + hair or is_open[k]), key=lambda k: knots[k])
    begins_now = any(abs(knots[k] - until) <= hair and not is_open[k] for k in steps)
    began = max((knots[k] for k in steps if knots[k] < until - hair), default=past.problem.start)
    signals = list(problem.signals)

    def before(place: int) -> ca.SX:
        """1 until so many of the steps ahead have begun."""
        if place >= len(ahead):
            return ca.SX(1)
        signals.append(Signal(ca.SX.sym("before"), (ahead[place],), (1.0, 0.0)))
        return signals[-1].symbol

    def last(name: str) -> float:
        return float(past.courses[name](until - hair))

    under_way = ca.SX(0) if begins_now else before(0)
    own = {item.name: item for item in problem.controls if item.steps == steps}
    rates = [item for item in own.values() if item.rate_of is not None]
    early = before(0 if begins_now else 1) if rates else ca.SX(0)
    length = (problem.knots[ahead[0]] if ahead and not begins_now else until) - began
    changes = [
        (item.symbol, (own[str(item.rate_of)].symbol - last(str(item.rate_of))) / length) for item in rates
    ]

    def restated(item: Control) -> Control:
        if item in rates:
            return replace(
                item,
                lower=select(early, ca.SX(-np.inf), item.lower),
                upper=select(early, ca.SX(np.inf), item.upper),
            )
        level = ca.SX(last(item.name))
        return replace(
            item,
            lower=select(under_way, level, item.lower),
            upper=select(under_way, level, item.upper),
            levels=item.levels and _in_force(item, item.levels, past.courses[item.name]),
        )

    path = [part for item in problem.path for part in _split(problem, item, own, changes, early, under_way)]
    for bound in (
        bound
        for item in rates
        for bound in item.bounds
        if not bound.limit.is_constant() or np.isfinite(float(bound.limit))
    ):
        path += _split(problem, bound, own, changes, early, under_way)[:1]
    records: dict[str, list[Any]] = {
        role: list(getattr(problem, role)) for role in ("states", "integrals", "choices")
    }
    outputs = [Named(*pair) for pair in problem.outputs.items()]
    true_rates = [
        (item.symbol, select(under_way, last(item.name), select(early, change, item.symbol)))
        for item, (_, change) in zip(rates, changes, strict=True)
    ]
    rewrite([*records.values(), outputs], true_rates)
    return replace(
        problem,
        controls=tuple(restated(item) if item.name in own else item for item in problem.controls),
        signals=tuple(signals),
        path=tuple(path),
        outputs={item.name: item.value for item in outputs},
        **{role: tuple(items) for role, items in records.items()},  # type: ignore[arg-type]
    )


def _in_force(control: Control, levels: Levels, course: BPoly) -> Levels:
    """With the level that the past ends on, the time when that began, and the changes that are left."""
    own = stretches(control, {"t": course.x.repeat(2)[1:-1], control.name: course.c[0].repeat(2)})
    left = max(levels.most_changes - changes_in(levels, own), 0)
    return replace(levels, before=own[-1]["value"], since=own[-1]["start"], most_changes=left)


def _split(
    problem: Problem,
    item: Constraint,
    own: dict[str, Control],
    changes: list[tuple[ca.SX, ca.SX]],
    early: ca.SX,
    under_way: ca.SX,
) -> list[Constraint]:
    """In two parts if it limits a rate, so that each can still become a bound. The early one comes first."""
    if not ca.depends_on(item.excess, stack(control.symbol for control in own.values())):
        return [item]
    others = stack(control.symbol for control in problem.controls if control.name not in own)
    if not (
        problem.depends(item.excess, "states", "algebraics", "choices") or ca.depends_on(item.excess, others)
    ):
        item = replace(item, active=item.active * (1 - under_way))  # for which the past answers
    if not ca.depends_on(item.excess, stack(symbol for symbol, _ in changes)):
        return [item]
    body, limit = (substitute(side, changes) for side in (item.body, item.limit))
    return [
        replace(item, body=body, limit=limit, active=item.active * early),
        replace(item, active=item.active * (1 - early)),
    ]
