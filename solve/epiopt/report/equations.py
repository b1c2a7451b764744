"""A Problem's equations as lines of text."""

from collections.abc import Callable, Iterable

import casadi as ca

from epiopt.problem.definition import Problem
from epiopt.problem.levers import levers_of
from epiopt.problem.text import number, shortened
from epiopt.report.formulas import LONGEST, Writer
from epiopt.report.words import SIGNS


def equations(problem: Problem, write: Writer) -> dict[str, list[str]]:
    """Lines under headings. Of a large group, only the first members are written."""

    def some(names: Iterable[str], lines: Callable[[str], list[str]]) -> list[str]:
        shown = []
        for title, members in problem.members.families(dict.fromkeys(names)).items():
            shown += [line for name in members[: 1 if len(members) > 3 else 3] for line in lines(name)]
            if len(members) > 3:
                shown.append(f"and so on, for the other {len(members) - 1} of {title}")
        return shown

    states = {item.name: item for item in problem.states if not item.steered}
    levers = {item.name: item for item in levers_of(problem)}
    choices = {item.name: item for item in problem.choices if item.peak_of is None}
    constraints: dict[str, list[str]] = {}
    for item in (*problem.path, *problem.summary):
        of_a_control = item.origin == "bound" and item.restricts and item.restricts.variable in levers
        if item.origin != "peak" and not of_a_control and not item.is_floor:
            when = "" if item.active.is_one() else f"  while {write(item.active)}"
            line = f"{item.name}:  {write(item.body)} {SIGNS[item.relation]} {write(item.limit)}{when}"
            constraints.setdefault(item.name, []).append(line)

    def state(name: str) -> list[str]:
        initial = states[name].initial
        start = f"{name}({number(problem.start)}) " + (
            "is free" if initial is None else f"= {write(initial)}"
        )
        return [f"d{name}/dt = {write(states[name].rate)}", start]

    def between(name: str, lower: ca.SX, upper: ca.SX) -> str:
        sides = [write(lower), name, write(upper)]
        kept = [side for side in sides if side not in ("∞", "−∞")]
        return (
            f"{name} = {sides[0]}"
            if sides[0] == sides[2]
            else " ≤ ".join(kept)
            if kept[1:]
            else f"{name} is free"
        )

    def lever(name: str) -> list[str]:
        item = levers[name]
        bounds, held = ca.vertcat(item.lower, item.upper), "" if item.steps is None else ", held in steps"
        switches = [signal for signal in problem.signals if ca.depends_on(bounds, signal.symbol)]
        if len(switches) != 1 or switches[0].values != (0, 1, 0):
            return [between(name, item.lower, item.upper) + held]
        inside, outside = (
            between(name, *ca.vertsplit(ca.substitute(bounds, switches[0].symbol, ca.SX(on))))
            for on in (1, 0)
        )
        return [f"{inside}{held}  while {write(switches[0].symbol)}", f"{outside}  at other times"]

    end = "→ ∞" if problem.horizon else f"= {write(problem.end)}"
    horizon = f"{number(problem.start)} ≤ t ≤ {write.end}"
    if end != f"= {write.end}":
        horizon += f", and {write.end} {end}"
    found = {
        "Objective": [f"{problem.sense.removesuffix('ze')}se  {write(problem.objective)}"],
        "States": some(states, state) + [f"0 = {write(item.residual)}" for item in problem.algebraics[:20]],
        "Controls": some(levers, lever),
        "Choices": some(choices, lambda name: [between(name, choices[name].lower, choices[name].upper)]),
        "Constraints": some(constraints, constraints.__getitem__),
        "Where": [
            *some(problem.outputs, lambda name: [f"{name} = {shortened(write.definitions[name], LONGEST)}"]),
            *write.signals[:20],
            horizon,
        ],
    }
    return {heading: lines for heading, lines in found.items() if lines}
