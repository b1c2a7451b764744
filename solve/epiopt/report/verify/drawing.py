"""What a paper's figures.py is drawn with: our solve in colour, and the cross-check over it."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from epiopt.report import style

OURS = {"linewidth": 2.8, "alpha": 0.8}
CHECK = {"color": style.INK, "linewidth": 0.9, "linestyle": (0, (3, 2.5))}


def panels(count: int = 1, rows: int = 1, **sharing: Any) -> tuple[Figure, list[Any]]:
    """A figure with `count` panels in each row."""
    figure = style.figure(5.2 if count == 1 else 10.4, 1.2 + 2.0 * rows)
    return figure, list(figure.subplots(rows, count, squeeze=False, **sharing).flat)


def overlay(
    axes: Any, ours: tuple[Any, Any], check: tuple[Any, Any], label: str = "", colour: int = 0
) -> None:
    """Two (x, y) curves."""
    axes.plot(*ours, label=label, color=style.COLOURS[colour], **OURS)
    axes.plot(*check, **CHECK)


def dots(axes: Any, ours: tuple[Any, Any], check: tuple[Any, Any], label: str = "", colour: int = 0) -> None:
    """A dot for each solve, on the cross-check's curve."""
    axes.plot(*check, **(CHECK | {"color": style.COLOURS[colour], "linewidth": 1.2}))
    axes.plot(*ours, "o", label=label, color=style.COLOURS[colour], markersize=5)


def limit(axes: Any, level: float, label: str = "") -> None:
    axes.axhline(level, color=style.LIMIT, linewidth=0.9, linestyle=":", label=label)


def finish(figure: Figure, check: str = "closed form") -> Figure:
    """Add one legend for all the panels, which names the dashed lines."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    entries[check] = Line2D([], [], **CHECK)  # type: ignore[arg-type]
    columns = 8 if figure.get_figwidth() > 6 else 3
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
    return figure
