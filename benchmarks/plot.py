"""Time against true error, a panel for each problem."""

from math import inf
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from benchmarks.bench import ACCURACY, PEERS, PROBLEMS
from benchmarks.parts import Groups
from benchmarks.tables import middle

FLOOR, CEILING = 1e-10, 1e-1
STYLES = {
    "epiopt": ("epiopt, one start", "#0072B2", "o"),
    "casadi": (PEERS["casadi"], "#D55E00", "s"),
    "pyomo": (PEERS["pyomo"], "#009E73", "^"),
    "yapss": (PEERS["yapss"], "#CC79A7", "D"),
}


def draw(groups: Groups, path: Path) -> None:
    figure = Figure(figsize=(12, 6.4), layout="constrained")
    panels = figure.subplots(2, 4, sharex=True, sharey=True)
    for axes, (problem, title) in zip(panels.flat, PROBLEMS.items(), strict=True):
        axes.axhspan(FLOOR / 3, ACCURACY, color="0.94", linewidth=0)
        for tool, (label, colour, marker) in STYLES.items():
            chosen = middle(groups[f"{problem}/{tool}"])
            runs = [
                chosen,
                *(run for run in groups[f"curve/{problem}/{tool}"] if run.setting != chosen.setting),
            ]
            runs.sort(key=lambda run: run.setting.get("mesh") or -run.setting["tol"])
            points = [(run.seconds, min(max(run.error, FLOOR), CEILING)) for run in runs if run.error < inf]
            style = {"color": colour, "marker": marker, "linewidth": 1}
            axes.plot([x for x, _ in points], [y for _, y in points], label=label, markersize=3.5, **style)
            if chosen.reached:
                axes.plot(
                    chosen.seconds, max(chosen.error, FLOOR), markersize=9, markeredgecolor="k", **style
                )
        axes.set(title=title, xscale="log", yscale="log", ylim=(FLOOR / 3, CEILING * 3))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(color="0.85", linewidth=0.5)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("Seconds from the stated model to the answer")
    figure.supylabel("True error (shaded: accurate enough)")
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(path, dpi=110)
