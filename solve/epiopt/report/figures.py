"""Plots of one Solution."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from epiopt.evidence.backdrop import Limit
from epiopt.evidence.records import ArcRecord, Arcs
from epiopt.evidence.solution import Solution
from epiopt.problem.definition import Array, Columns
from epiopt.problem.errors import InputError, suggest
from epiopt.problem.names import Members
from epiopt.problem.text import number, shortened
from epiopt.report import style
from epiopt.report.axes import Painter, Span, draw, legend, span_of, steady_scale, time_axis, together
from epiopt.report.sections import title_of
from epiopt.report.tiers.plots import mark_thresholds, paint_band
from epiopt.report.words import SIGNS

MOST_IN_OVERVIEW = 12
MOST_IN_LEGEND = 18
ARCS = {
    "min": ("#DCE9F5", "at minimum"),
    "max": ("#F3E3C3", "at maximum"),
    "constraint": ("#F6CFCB", "holds a limit"),
    "singular": ("#DDD0EE", "singular"),
    "interior": ("#D5EDDD", "interior"),
}


def overview(solution: Solution, names: Sequence[str] = ()) -> Figure:
    """The panels in one figure."""
    if not solution.trajectory:
        raise InputError(f"This result is {solution.status}, and has no trajectory to plot.")
    painters = panels(solution)
    for name in names:
        if name not in painters:
            known = [*painters, *list(solution.trajectory)[1:]]
            if name not in known:
                raise InputError(f"There is no '{name}' to plot.{suggest(name, known)}")
            painters[name] = partial(_paint, solution, name, {name: solution.trajectory[name]})
    chosen = [painters[name] for name in names] or list(painters.values())[:MOST_IN_OVERVIEW]
    verdict: str = solution.status
    if solution.objective is not None:
        verdict += f", objective {number(solution.objective, 7)}"
    verdict += ": the least bad policy" * solution.least_bad
    return together(chosen, f"{shortened(title_of(solution), 85)} ({verdict})")


def panels(solution: Solution) -> dict[str, Painter]:
    """By name: controls, whatever is limited, the other states, then outputs. A group shares a panel."""
    columns = {name: values for name, values in solution.trajectory.items() if name != "t"}
    limits = solution.backdrop.limits
    columns |= {limit.column: limit.body for limit in limits if limit.body is not None}
    limited = [limit.column for limit in limits if limit.body is None]
    formulas = [limit.column for limit in limits if limit.body is not None]
    watched = [trigger["watches"] for trigger in solution.triggers.values()]
    order = [*solution.controls, *watched, *limited, *solution.states, *formulas, *columns]
    members = solution.backdrop.members
    groups = members.families(name for name in dict.fromkeys(order) if name in columns)
    painters: dict[str, Painter] = {
        title: partial(_paint, solution, title, {name: columns[name] for name in names})
        for title, names in groups.items()
    }
    items, arcs = list(painters.items()), _free_arcs(solution)
    if len(arcs) > 1 and any(len(own) > 1 for own in arcs.values()):
        place = len(members.families(solution.controls))
        items.insert(place, ("arcs of the controls", partial(_paint_arcs, solution)))
    if solution.levels:
        items.insert(0, ("schedule of levels", partial(paint_band, solution)))
    return dict(items)


def _free_arcs(solution: Solution) -> Arcs:
    """A control in levels has its band instead."""
    return {name: arcs for name, arcs in solution.arcs.items() if name not in solution.levels}


def costate_panels(solution: Solution) -> dict[str, Painter]:
    groups = solution.backdrop.members.families(name for name in solution.costates if name != "t")
    return {
        f"d objective / d {title}": partial(_paint_costates, solution, title, names)
        for title, names in groups.items()
    }


def _colours(count: int) -> Sequence[Any]:
    return style.COLOURS[:count] if count <= 6 else list(colormaps["viridis"](np.linspace(0, 0.92, count)))


def _lines(
    axes: Axes, times: Array, columns: Columns, span: Span, label: str, members: Members
) -> list[tuple[Any, str]]:
    """Draw a group's members, and return their entries in the legend."""
    entries = []
    for (name, values), colour in zip(columns.items(), _colours(len(columns)), strict=True):
        line = draw(axes, times, values, span, color=colour, lw=1.9 if len(columns) < 4 else 1.2, zorder=3)
        entries.append((line, label if len(columns) == 1 else members[name].label))
    if len(entries) > MOST_IN_LEGEND:
        entries = [entries[round(index)] for index in np.linspace(0, len(entries) - 1, 6)]
    return [entry for entry in entries if entry[1]]


def _paint(solution: Solution, title: str, columns: Columns, axes: Axes) -> None:
    span, times, backdrop = span_of([solution]), solution.trajectory["t"], solution.backdrop
    first = next(iter(columns))
    label = "optimal" if solution.status == "optimal" else "this policy"
    entries = _lines(axes, times, columns, span, label, backdrop.members)
    own = axes.dataLim.intervaly.copy()

    if (baseline := backdrop.baseline) and (
        shared := [name for name in columns if name in baseline.trajectory]
    ):
        idle, width = baseline.trajectory, 1.4 if len(shared) == 1 else 0.6
        look = {"color": style.BASELINE, "lw": width, "ls": (0, (4, 2)), "zorder": 2}
        lines = [draw(axes, idle["t"], idle[name], span, **look) for name in shared]
        entries.append((lines[0], "doing nothing" if baseline.evident else baseline.label))
        _keep_in_view(axes, own)

    low, high = axes.get_ylim()
    reach = 3 * max(high - low, abs(high))  # a limit further off than this would flatten the lines
    marked = {}
    for limit in backdrop.limits:
        near = np.any((limit.values > low - reach) & (limit.values < high + reach))
        if limit.column not in columns or not near:
            continue
        bound = limit.restricts is not None and limit.restricts.variable == limit.column
        look = {"color": style.INK, "lw": 0.9} if bound else {"color": style.LIMIT, "lw": 1.3}
        line = draw(axes, times, limit.values, span, ls=":" if bound else "--", zorder=4, **look)
        marked["bounds" if bound else _limit_label(limit, backdrop.members, len(columns) == 1)] = line
    entries += [(line, text) for text, line in list(marked.items())[:4]]
    entries += mark_thresholds(axes, solution, title)

    role = " (control)" if first in solution.controls else ""
    axes.set_title(shortened(first if len(columns) == 1 else title, 36) + role)
    time_axis(axes, solution.time, span)
    steady_scale(axes)
    legend(axes, entries + _mark_past(axes, solution) + _mark_arcs(axes, solution, list(columns)))


def _mark_past(axes: Axes, solution: Solution) -> list[tuple[Any, str]]:
    if not solution.past:
        return []
    look: dict[str, Any] = {"facecolor": "#F1F2F4", "edgecolor": "#D5D8DE", "hatch": "///", "lw": 0}
    return [(axes.axvspan(solution.time["start"], solution.past["until"], zorder=0, **look), "the past")]


def _keep_in_view(axes: Axes, own: Array) -> None:
    """An unchecked epidemic can dwarf a managed one. Then let it leave the plot, and say how far it goes."""
    low, high = axes.dataLim.intervaly
    if own[1] > own[0] >= 0 and low >= 0 and high > 12 * own[1]:
        axes.set_ylim(-0.1 * own[1], 3 * own[1])
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
        place: dict[str, Any] = {"transform": axes.transAxes, "ha": "right", "va": "top", "zorder": 5}
        axes.text(
            0.99, 0.99, f"grey line peaks at {number(high, 3)}", color="#555D69", size=8.5, bbox=box, **place
        )


def _limit_label(limit: Limit, members: Members, with_value: bool) -> str:
    values = limit.values[np.isfinite(limit.values)]
    name = shortened(members[limit.name].stem, 24)
    return (
        f"{name} ({SIGNS[limit.relation]} {number(values[0], 4)})"
        if with_value and not np.ptp(values)
        else name
    )


def _mark_arcs(axes: Axes, solution: Solution, names: list[str]) -> list[tuple[Any, str]]:
    """Shade a lone control by its arcs, and rule the switches of a problem's only control on every panel."""
    shaded = len(names) == 1 and names[0] in _free_arcs(solution)
    owner = names[0] if shaded else solution.controls[0] if len(solution.controls) == 1 else ""
    arcs = solution.arcs.get(owner, [])
    for arc in arcs[1:] if len(arcs) <= 12 else []:
        axes.axvline(arc["start"], color=style.BASELINE, lw=0.7, zorder=1)
    if not shaded or len(arcs) < 2:
        return []
    for arc in arcs:
        axes.axvspan(arc["start"], arc["end"], color=_look(arc["kind"])[0], alpha=0.6, lw=0, zorder=0)
    return _arc_entries(arcs)


def _look(kind: str) -> tuple[str, str]:
    return ARCS.get(kind, ("#EEEEEE", kind))


def _arc_entries(arcs: list[ArcRecord]) -> list[tuple[Any, str]]:
    looks = dict(_look(arc["kind"]) for arc in arcs)
    return [(Patch(color=colour), label) for colour, label in looks.items()]


def _paint_arcs(solution: Solution, axes: Axes) -> None:
    every = _free_arcs(solution)
    for row, arcs in enumerate(every.values()):
        bars = [(arc["start"], arc["end"] - arc["start"]) for arc in arcs]
        colours = [_look(arc["kind"])[0] for arc in arcs]
        axes.broken_barh(bars, (row - 0.42, 0.84), facecolors=colours, edgecolor=style.BASELINE, lw=0.3)
    members = solution.backdrop.members
    one_group = len(members.families(every)) == 1
    names = [shortened(members[name].label if one_group else name, 9) for name in every]
    stride = -(-len(names) // 16)
    axes.set_yticks(range(0, len(names), stride), names[::stride], size=9 if len(names) < 9 else 6.5)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(False)
    axes.set_title("Arcs of the controls")
    time_axis(axes, solution.time, span_of([solution]))
    legend(axes, _arc_entries([arc for arcs in every.values() for arc in arcs]))


def _paint_costates(solution: Solution, title: str, names: list[str], axes: Axes) -> None:
    span, costates = span_of([solution]), solution.costates
    entries = _lines(
        axes, costates["t"], {name: costates[name] for name in names}, span, "", solution.backdrop.members
    )
    axes.set_title(shortened(f"d objective / d {title}", 40))
    time_axis(axes, solution.time, span)
    steady_scale(axes)
    _mark_arcs(axes, solution, [])
    legend(axes, entries)


def overlay_panels(runs: dict[str, Solution]) -> dict[str, Painter]:
    """By name, each column that two or more runs share, with one line per run."""
    drawn = {label: run for label, run in runs.items() if run.trajectory}
    order = [
        name
        for role in ("controls", "states", "trajectory")
        for run in drawn.values()
        for name in getattr(run, role)
    ]
    shared = [
        name
        for name in dict.fromkeys(order)
        if name != "t" and sum(name in run.trajectory for run in drawn.values()) > 1
    ]
    names = shared or [name for name in dict.fromkeys(order) if name != "t"]
    members = Members(item for run in drawn.values() for item in run.backdrop.members.items())
    return {
        title: partial(_paint_overlay, drawn, title, group)
        for title, group in members.families(names).items()
    }


def _paint_overlay(runs: dict[str, Solution], title: str, names: list[str], axes: Axes) -> None:
    """A large group is shown by the mean and the range of its members."""
    span, entries, limits = span_of(runs.values()), [], {}
    for index, ((label, run), colour) in enumerate(zip(runs.items(), _colours(len(runs)), strict=True)):
        times, members = (
            run.trajectory["t"],
            [run.trajectory[name] for name in names if name in run.trajectory],
        )
        if not members:
            continue
        dashes = ("-", (0, (5, 1.5)), (0, (2, 1)))[index % 3]  # so that lines which coincide all show
        entries.append(
            (draw(axes, times, np.mean(members, axis=0), span, color=colour, ls=dashes, zorder=3), label)
        )
        if len(members) > 1:
            axes.fill_between(
                times, np.min(members, axis=0), np.max(members, axis=0), color=colour, alpha=0.15, lw=0
            )
        for limit in run.backdrop.limits:
            if [limit.column] == names and limit.restricts is None:
                limits[run.backdrop.members[limit.name].stem] = draw(
                    axes, times, limit.values, span, color=style.LIMIT, lw=1, ls=":"
                )
    axes.set_title(
        shortened(names[0], 40)
        if len(names) == 1
        else f"{shortened(title, 20)}: mean and range of {len(names)}"
    )
    time_axis(axes, next(iter(runs.values())).time, span)
    steady_scale(axes)
    legend(axes, entries[:MOST_IN_LEGEND] + [(line, name) for name, line in limits.items()])
