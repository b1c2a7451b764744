"""What plots of runs over time share: the span that is worth showing, the time axis, and the grid."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import offset_copy

from epiopt.evidence.records import TimeRecord
from epiopt.evidence.solution import Solution
from epiopt.problem.text import number, shortened
from epiopt.report import style
from epiopt.report.words import date_at, unit_of

Painter = Callable[[Axes], None]
Span = tuple[float, float]
CELL, LEFT, RIGHT, ABOVE, TALL = 4.8, 0.72, 0.36, 0.32, 2.1  # inches: a panel's width, margins and height


def span_of(solutions: Iterable[Solution]) -> Span:
    """The horizons; but an infinite one only until the last switch has passed and the states have settled."""
    spans = [_span(solution) for solution in solutions]
    return min(start for start, _ in spans), max(end for _, end in spans)


def _span(solution: Solution) -> Span:
    times = solution.trajectory["t"]
    start, end = float(times[0]), float(times[-1])
    if not solution.time.get("infinite"):
        return start, end
    events = [arc["start"] for arcs in solution.arcs.values() for arc in arcs]
    for name in {*solution.states, *solution.controls} & set(solution.trajectory):
        values = solution.trajectory[name]
        events += times[np.abs(values - values[-1]) > 0.02 * np.ptp(values)][-1:].tolist()
    settled = start + 1.2 * (max(events, default=end) - start)
    return start, settled if start < settled < end else end


def time_axis(axes: Axes, time: TimeRecord, span: Span) -> None:
    axes.set_xlim(*span)
    unit = unit_of(time)
    axes.set_xlabel(shortened(f"t ({unit})", 30) if unit else "t")
    if date_at(span[1], time):
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        label = FuncFormatter(lambda when, _: f"{number(when)}\n{date_at(when, time) or ''}")
        axes.xaxis.set_major_formatter(label)
        axes.tick_params("x", labelsize=8)


def draw(axes: Axes, times: Any, values: Any, span: Span, **look: Any) -> Any:
    """One line, cut to the span so that what lies beyond does not set the scale."""
    shown = np.searchsorted(times, span[1]) + 1
    return axes.plot(times[:shown], values[:shown], **look)[0]


def legend(axes: Axes, entries: Sequence[tuple[Any, str]]) -> None:
    """A legend below the axes, where it hides no line. Labels are passed apart, so "_x" shows too."""
    if not entries:
        return
    labels = [shortened(label, 52) for _, label in entries]
    figure: Any = axes.figure
    axes.legend(
        [handle for handle, _ in entries],
        labels,
        ncols=_across(labels),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=offset_copy(axes.transAxes, figure, y=-_drop(axes), units="points"),
        borderaxespad=0,
        borderpad=0,
        columnspacing=1.2,
        handlelength=1.6,
    )


def steady_scale(axes: Axes) -> None:
    """Keep rounding noise on a constant line from filling the plot."""
    low, high = axes.get_ylim()
    if 0 < high - low < 1e-5 * abs(high):
        axes.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))


def alone(paint: Painter) -> Figure:
    return _grid([paint], 1, "")


def together(painters: Sequence[Painter], title: str, across: int | None = None) -> Figure:
    across = across or (len(painters) if len(painters) < 4 else 2 if len(painters) == 4 else 3)
    return _grid(painters, across, shortened(title, 62 * across))


def _grid(painters: Sequence[Painter], across: int, title: str) -> Figure:
    """Margins are set by hand: measuring the labels would double the time that a report takes."""
    with style.styled():
        figure = style.Plot(figsize=(CELL * across, 3))
        grid = figure.add_gridspec(math.ceil(len(painters) / across), across)
        panels = [figure.add_subplot(grid[index]) for index in range(len(painters))]
        for axes, paint in zip(panels, painters, strict=True):
            paint(axes)
        rows = [panels[first : first + across] for first in range(0, len(panels), across)]
        depths = [max(map(_depth, row)) for row in rows]
        top = 0.35 if title else 0.0
        width, height = CELL * across, top + sum(ABOVE + TALL + depth for depth in depths)
        figure.set_size_inches(width, height)
        for row, depth in zip(rows, depths, strict=True):
            top += ABOVE + TALL
            for column, axes in enumerate(row):
                left, wide = CELL * column + LEFT, CELL - LEFT - RIGHT
                axes.set_position((left / width, 1 - top / height, wide / width, TALL / height))
            top += depth
        if title:
            figure.suptitle(title, x=0.15 / width, y=1 - 0.1 / height, ha="left", fontsize=10.5)
    return figure


def _depth(axes: Axes) -> float:
    """The inches that the time axis and the legend take below the axes."""
    labels = [text.get_text() for text in found.get_texts()] if (found := axes.get_legend()) else []
    return _drop(axes) / 72 + 0.19 * math.ceil(len(labels) / _across(labels)) + 0.12


def _drop(axes: Axes) -> float:
    """The points that the time axis takes, which has a second line if it shows dates."""
    return 44 if isinstance(axes.xaxis.get_major_formatter(), FuncFormatter) else 34


def _across(labels: Sequence[str]) -> int:
    """As many columns as fit below a panel, whose width is about 66 characters."""
    widths = np.array([len(label) + 7 for label in labels])
    counts = range(2, min(len(labels), 6) + 1)
    return max((n for n in counts if sum(part.max() for part in np.array_split(widths, n)) <= 66), default=1)
