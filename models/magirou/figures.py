"""Figures 1 to 5, and the suppression policy of scenario 3."""

from functools import partial

from matplotlib.figure import Figure

from epiopt.report.verify.drawing import finish, overlay, panels

from .methods import Case, Collocation, Pontryagin, scenario


def paths(case: Case) -> Figure:
    figure, (axes,) = panels()
    ours, check = Collocation().solve(case), Pontryagin().solve(case)
    for colour, (name, label) in enumerate(
        {"s": "susceptible", "v": "infected / capacity", "u": "measures"}.items()
    ):
        unit = case.capacity if name == "v" else 1
        # At the very end the cost has no weight, and so u means nothing.
        curves = [(run["t"][:-1], run[name][:-1] / unit) for run in (ours, check)]
        overlay(axes, curves[0], curves[1], label, colour)
    axes.set(xlabel="year")
    return finish(figure, "Pontryagin's equations")


CAPTIONS = (
    "ample hospitals and cheap measures",
    "the same, with reinfection",
    "few beds. The optimum lets the epidemic run at capacity",
    "few beds and costly measures",
    "more beds and a milder disease",
)
FORCED = (
    "Scenario 3 when 80% must stay susceptible: suppression, like the paper's. "
    "The last rise in u costs almost nothing, as the vaccine has almost surely come."
)
FIGURES = {
    f"Figure {number}. Scenario {number}: {caption}.": partial(paths, scenario(number))
    for number, caption in enumerate(CAPTIONS, 1)
} | {FORCED: partial(paths, scenario(3, spared=0.8))}
