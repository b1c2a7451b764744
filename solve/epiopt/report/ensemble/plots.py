"""The ensemble's plots: the fan of trajectories, and each draw's objective."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epiopt.evidence.records import EnsembleRecord
from epiopt.evidence.solution import Solution
from epiopt.problem.text import shortened
from epiopt.report import style
from epiopt.report.axes import alone, legend, span_of, steady_scale, time_axis
from epiopt.report.tiers.plots import mark_thresholds

MOST_FANS = 10
_PARTS = ("min", "25%", "median", "75%", "max", "nominal min", "nominal max", "limit")
OURS, THEIRS = style.COLOURS[:2]


def plots(solution: Solution) -> list[tuple[str, Figure]]:
    record = solution.ensemble
    if not (record and solution.fan and solution.trajectory) or len(record.get("members", [])) < 2:
        return []
    fan, shown = solution.fan, list[str]()
    for name in [*_constraints(solution), *solution.trajectory]:
        if f"{name}: max" not in fan:
            continue
        # A limited state already has its constraint's panel.
        if not any(np.array_equal(fan[f"{name}: max"], fan[f"{other}: max"]) for other in shown):
            shown.append(name)
    figures = [
        (_caption(solution, name), alone(partial(_paint_fan, solution, name))) for name in shown[:MOST_FANS]
    ]
    return [*figures, ("The objective in each draw.", alone(partial(_paint_objectives, record)))]


def _constraints(solution: Solution) -> dict[str, str]:
    """By the name of its curves in the fan, each constraint that has some."""
    curves = {f"{limit.name} {limit.relation}": limit.name for limit in solution.backdrop.limits}
    return {curve: name for curve, name in curves.items() if f"{curve}: limit" in solution.fan}


def _title(solution: Solution, name: str) -> str:
    if (constraint := _constraints(solution).get(name)) is None:
        return name
    column = _column(solution, name)
    return f"constraint {constraint}" if column == name else f"{column} (limited by {constraint})"


def _column(solution: Solution, name: str) -> str:
    """The column of the trajectory that a constraint's curves repeat, if there is one."""
    fan = solution.fan
    others = (other for other in solution.trajectory if f"{other}: max" in fan)
    return next(
        (other for other in others if np.array_equal(fan[f"{other}: max"], fan[f"{name}: max"])), name
    )


def _caption(solution: Solution, name: str) -> str:
    return f"The spread of {_title(solution, name)} over the draws."


def _paint_fan(solution: Solution, name: str, axes: Axes) -> None:
    span = span_of([solution])
    rows = slice(np.searchsorted(solution.fan["t"], span[1]) + 1)
    times, columns = solution.fan["t"][rows], {part: f"{name}: {part}" for part in _PARTS}
    curves = {part: solution.fan[column][rows] for part, column in columns.items() if column in solution.fan}
    band = partial(axes.fill_between, times, color=OURS, lw=0)
    entries: list[tuple[Any, str]] = [
        (axes.plot(times, curves["median"], color=OURS, zorder=4)[0], "median"),
        (band(curves["25%"], curves["75%"], alpha=0.35), "middle half"),
        (band(curves["min"], curves["max"], alpha=0.16), "all draws"),
    ]
    if "nominal max" in curves:
        edges = [
            axes.plot(times, curves[f"nominal {side}"], color=THEIRS, lw=1, ls=":")[0]
            for side in ("min", "max")
        ]
        entries.append((edges[0], "range, nominal optimum"))
    if "limit" in curves:
        entries.append(
            (axes.plot(times, curves["limit"], color=style.LIMIT, lw=1.3, ls="--")[0], "tightest limit")
        )
    entries += mark_thresholds(axes, solution, _column(solution, name))
    axes.set_title(shortened(_title(solution, name), 48))
    time_axis(axes, solution.time, span)
    steady_scale(axes)
    legend(axes, entries)


def _paint_objectives(record: EnsembleRecord, axes: Axes) -> None:
    members, name = record["members"], record["parameters"][0]
    places = [member["parameters"][name] for member in members]
    if len(record["parameters"]) > 1 or not all(isinstance(place, int | float) for place in places):
        name, places = "draw", [member["draw"] for member in members]
        axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    theirs = [member["nominal"] for member in members]
    entries = []
    for label, colour, outcomes in (("this policy", OURS, members), ("nominal optimum", THEIRS, theirs)):
        for broken, marker in ((False, "o"), (True, "x")):
            points = [
                (place, outcome["objective"])
                for place, outcome in zip(places, outcomes, strict=True)
                if outcome and outcome["objective"] is not None and bool(outcome["broken"]) == broken
            ]
            if points:
                line = axes.plot(*zip(*points, strict=True), marker, color=colour, ms=4.5)[0]
                entries.append((line, f"{label}, breaking a limit" if broken else label))
    axes.set_title("objective")
    axes.set_xlabel(shortened(name, 40))
    steady_scale(axes)
    legend(axes, entries)
