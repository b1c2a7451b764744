"""Figures 1 to 3, the free budget, and the problems of Propositions 2 to 5."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from epiopt.report import style
from epiopt.report.verify.drawing import dots, finish, limit, overlay, panels
from epiopt.studies.verify.curves import Run

from .claims import PRICE, eta, prevented
from .methods import BASE, LINEAR, NO_CURE, QUADRATIC, RANDOM, Collocation, Search

OURS, SEARCH = Collocation(), Search()
METHODS: tuple[Any, Any] = OURS, SEARCH
SOLVED = np.array([1, 25, 50, 100, 200, 300, 330])
LENGTHS = np.array(
    [1, 10, 18, 25, 33, 42, 50, 75, 100, 150, 190, 200, 225, 250, 275, 300, 310, 320, 330, 359]
)


def _curves(axes: Any, name: str, runs: dict[str, list[Run]], first_colour: int = 0) -> None:
    for colour, (label, (ours, check)) in enumerate(runs.items(), first_colour):
        overlay(axes, (ours["t"], ours[name]), (check["t"], check[name]), label, colour)


def timing() -> Figure:
    figure, (left, right) = panels(2)
    runs = {
        "best 100 days": [method.window(100) for method in METHODS],
        "none": [method.given(0, 0) for method in METHODS],
        "days 0–100": [method.given(0, 100) for method in METHODS],
    }
    _curves(left, "i", runs)
    limit(left, BASE.kink, "hospitals full")
    left.set(title="Infected", xlabel="day")
    ours = np.array([OURS.window(days).switches for days in SOLVED.tolist()])
    check = np.array([SEARCH.window(days).switches for days in LENGTHS.tolist()])
    for side, label in enumerate(("start", "end")):
        dots(right, (SOLVED, ours[:, side]), (LENGTHS, check[:, side]), label, 3 + side)
    right.set(title="The best window", xlabel="days of distancing", ylabel="day")
    return finish(figure, "search")


def value() -> Figure:
    figure, (left, right) = panels(2)
    deaths = [
        [100 * method.window(days).cost for days in lengths.tolist()]
        for method, lengths in zip(METHODS, (SOLVED, LENGTHS), strict=True)
    ]
    dots(left, (SOLVED, deaths[0]), (LENGTHS, deaths[1]), "best timing")
    early, fine = [0, 100, 200, 250, 300, 360], np.linspace(0, BASE.T, 121)
    simulated = [100 * OURS.given(0, days).cost for days in early]
    dots(left, (early, simulated), (fine, 100 * BASE.deaths(0 * fine, fine)), "from day 0", 1)
    left.set(title="Deaths, %", xlabel="days of distancing")
    windows = {f"days {start}–100": [method.given(start, 100) for method in METHODS] for start in (0, 50)}
    _curves(right, "i", windows, 2)
    limit(right, BASE.kink, "hospitals full")
    right.set(title="Infected", xlabel="day")
    return finish(figure, "search")


def efficacy() -> Figure:
    figure, (axes,) = panels()
    ours, check = (
        (lengths, [prevented(method, days) / days for days in lengths.tolist()])
        for method, lengths in zip(METHODS, (SOLVED, LENGTHS), strict=True)
    )
    dots(axes, ours, check, "solves")
    limit(axes, 100 * PRICE, "break-even")
    style.log_scale(axes)
    axes.set(title="Deaths prevented per day, %", xlabel="days of distancing")
    return finish(figure, "search")


def budget() -> Figure:
    figure, (axes,) = panels()
    runs = {"one window": [m.window(100) for m in METHODS], "any policy": [m.budget(100) for m in METHODS]}
    _curves(axes, "beta", runs)
    axes.set(title="Transmission β", xlabel="day", xlim=(0, 220))
    return finish(figure, "search")


def propositions() -> Figure:
    figure, grid = panels(4, 2, sharex="col")
    for column, case in enumerate((LINEAR, QUADRATIC, RANDOM, NO_CURE)):
        ours, check = (method.variant(case) for method in METHODS)
        overlay(grid[column], (ours["t"], ours["beta"]), (check["t"], check["beta"]), "transmission β")
        overlay(grid[column + 4], (ours["t"], eta(ours)), (check["t"], eta(check)), "η, from the costates", 1)
        grid[column].set(title=case.problem)
        grid[column + 4].set(xlabel="day")
    return finish(figure, "Pontryagin's equations")


FIGURES = {
    "Figure 1. Infections under three policies, and the best window for each length.": timing,
    "Figure 2. Deaths by the length of distancing, and how a later, shorter window does better.": value,
    "Figure 3. Deaths prevented per day of well-timed distancing, on average.": efficacy,
    "Beyond the paper: the same 100 days, spent freely, first hold infections at the kink.": budget,
    "Propositions 1 to 5. The policy and the multiplier η in four problems with v = i.": propositions,
}
