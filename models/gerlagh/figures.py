"""The paper's one figure is a flow diagram, so these draw Proposition 1, Table 3 and Results 7 to 9."""

import numpy as np
from matplotlib.figure import Figure

from epiopt.report import style
from epiopt.report.verify.drawing import dots, finish, limit, overlay, panels

from .claims import COUNTRIES, LOW, TABLE, late_costs, prevalence
from .methods import CONTACTS, HEALTH, TRANSMISSION, Collocation, Conditions

METHODS = Collocation(), Conditions()


def saddle() -> Figure:
    figure, (left, middle, right) = panels(3)
    for colour, s1B0 in enumerate((LOW, 1e-3, prevalence(max(COUNTRIES["infections"])))):
        ours, exact = (method.solve(s1B0) for method in METHODS)
        for axes, x, y in ((left, "t", "n"), (middle, "t", "s1B"), (right, "s1B", "n")):
            overlay(axes, (ours[x], ours[y]), (exact[x], exact[y]), f"from {s1B0:.2g}", colour)
    for axes, level in ((left, TABLE.n_star), (middle, TABLE.s1B_star), (right, TABLE.n_star)):
        limit(axes, level, "steady state")
    left.set(title="Contacts n", xlabel="month", xlim=(0, 12))
    middle.set(title="Diagnosed share", xlabel="month", xlim=(0, 12))
    right.set(title="The saddle path: n", xlabel="diagnosed share")
    style.log_scale(middle)
    style.log_scale(right, "x")
    return finish(figure)


def late_start() -> Figure:
    figure, (axes,) = panels()
    daily = np.geomspace(0.1, 5, 30)
    exact = [TABLE.value(prevalence(x)) - TABLE.steady_value for x in daily]
    dots(axes, (COUNTRIES["infections"], late_costs(METHODS[0])), (daily, exact), "solves")
    stated = np.array(COUNTRIES["costs"], float)
    axes.plot(COUNTRIES["infections"], stated, "x", color=style.COLOURS[1], label="printed")
    style.log_scale(axes, "x")
    axes.set(xlabel="daily infections per thousand", ylabel="extra cost, months of GDP")
    return finish(figure)


def differentiation() -> Figure:
    figure, (axes,) = panels()
    populations = CONTACTS, HEALTH, TRANSMISSION
    places = np.array([0, 1, 2.5, 3.5, 5, 6, 7])
    for colour, uniform in enumerate((True, False)):
        ours, check = (
            np.concatenate([m.groups(groups, uniform).n for groups in populations]) for m in METHODS
        )
        x, label = places + 0.38 * (colour - 0.5), "uniform" if uniform else "differentiated"
        axes.bar(x, ours, 0.36, color=style.COLOURS[colour], alpha=0.8, label=label)
        axes.hlines(check, x - 0.22, x + 0.22, color=style.INK, linewidth=0.9, linestyle=(0, (3, 2.5)))
    axes.set_xticks(places, [name for groups in populations for name in groups.names])
    axes.secondary_xaxis("top").set_xticks([0.5, 3, 6], [groups.problem for groups in populations])
    axes.set(ylabel="contacts in the long run")
    axes.grid(axis="x", visible=False)
    return finish(figure, "first-order conditions")


FIGURES = {
    "Proposition 1. Paths from below and above the steady state; the highest is Italy's.": saddle,
    "Table 3. The cost of starting late, for twelve countries.": late_start,
    "Results 7 to 9. One rule for all, against a rule for each group.": differentiation,
}
