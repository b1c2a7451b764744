"""Figures 1 to 3, and the optimum above the threshold."""

import numpy as np
from matplotlib.figure import Figure

import epiopt
from epiopt.report.verify.drawing import dots, finish, limit, overlay, panels

from . import closed_form
from .claims import HERD, LATE, SLACK
from .methods import GAMMA, ClosedForm, Collocation, flat_level

METHODS = Collocation(), ClosedForm()


def orbits() -> Figure:
    figure, (axes,) = panels()
    for colour, (label, parameters) in enumerate({"optimal": {}, "no measures": {"gamma": SLACK}}.items()):
        ours, exact = (method.solve(**parameters) for method in METHODS)
        overlay(axes, (ours["x1"], ours["x2"]), (exact["x1"], exact["x2"]), label, colour)
    limit(axes, GAMMA, "ICU cap")
    axes.set(xlabel="susceptible x1", ylabel="infected x2", xlim=(0, 1), ylim=(0, None))
    return finish(figure)


def policies() -> Figure:
    figure, (left, right) = panels(2, sharex=True)
    runs = {
        "filling the box (optimal)": [method.solve() for method in METHODS],
        "flattening the curve": [method.flatten(flat_level(), LATE) for method in METHODS],
    }
    for colour, (label, (ours, exact)) in enumerate(runs.items()):
        for axes, name in ((left, "x2"), (right, "b")):
            overlay(axes, (ours["t"], ours[name]), (exact["t"], exact[name]), label, colour)
    limit(left, GAMMA, "ICU cap")
    left.set(title="Infected x2", xlabel="time", xlim=(0, 25), ylim=(0, 0.23))
    right.set(title="Transmission b", xlabel="time", ylim=(0, 1.08))
    return finish(figure)


def free_orbits() -> Figure:
    figure, (axes,) = panels()
    x1 = np.linspace(0.005, 1, 400)
    for seed in (0.01, 0.15, 0.3):
        ours = epiopt.simulate("miclo", {"b": "beta"}, {"epsilon": seed, "gamma": 0.9}).trajectory
        exact = HERD * np.log(x1 / (1 - seed)) - x1 + 1
        overlay(axes, (ours["x1"], ours["x2"]), (x1[x1 <= 1 - seed], exact[x1 <= 1 - seed]), "no measures", 1)
    box = METHODS[0].solve()
    after = box["t"] >= box.switches[1]
    touching = HERD * np.log(x1 / HERD) - x1 + HERD + GAMMA
    overlay(axes, (box["x1"][after], box["x2"][after]), (x1, touching), "highest orbit under the cap")
    limit(axes, GAMMA, "ICU cap")
    axes.set(xlabel="susceptible x1", ylabel="infected x2", xlim=(0, 1), ylim=(0, 0.5))
    return finish(figure)


def above_threshold() -> Figure:
    figure, (left, right) = panels(2)
    for colour, a in enumerate((15, 20)):
        ours, exact = (method.solve(a=a) for method in METHODS)
        overlay(left, (ours["t"], ours["b"]), (exact["t"], exact["b"]), f"a = {a}", colour)
    left.set(title="Transmission b", xlabel="time", xlim=(0, 25))

    def lockdown(a: float) -> float:
        switches = METHODS[0].solve(a=a).switches
        return switches[-1] - switches[1]

    solved, costs = [15, 16, 20], np.linspace(14, 21, 500)
    lengths = [getattr(closed_form.optimum(a=a), "lockdown", np.nan) for a in costs]
    dots(right, (solved, [lockdown(a) for a in solved]), (costs, lengths), "solves", 2)
    right.set(title="Length of the full lockdown", xlabel="infection cost a")
    return finish(figure)


FIGURES = {
    "Figure 2. The optimal policy against flattening the curve, which is released at t = 15.": policies,
    "Figure 1. The orbit under the optimal policy, and without measures.": orbits,
    "Figure 3. Orbits without measures, from three seeds, and the highest that keeps the cap.": free_orbits,
    "Beyond the paper: above the threshold, a full lockdown follows the box.": above_threshold,
}
