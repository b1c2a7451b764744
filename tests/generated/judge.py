"""Solve a generated model, and try to show that the verdict is wrong."""

import tempfile
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from generated.integrate import run
from generated.models import DAYS, toml

import epiopt

TOL = 1e-6


def replay(m, solution):
    """The objective, and the worst relative violation, of the exported polynomials."""
    edges, names, pieces, broken = solution.policy.edges, list(solution.controls), [], {}
    level, grid, slew = float(solution.trajectory["u"][0]), np.linspace(0, 1, 41), m.values.get("slew")
    for k, block in enumerate(solution.policy.coefficients):
        piece = dict(zip(names, block.tolist(), strict=False))  # the rates of held controls follow
        if m.gradual and not m.weekly:  # the policy holds the rate
            steepest = np.abs(casteljau(piece["u"], grid)).max()
            broken["rate"] = max(broken.get("rate", -1), steepest / slew - 1)
            rises = np.cumsum([0, *piece["u"]]) * (edges[k + 1] - edges[k]) / len(piece["u"])
            piece["u"] = (level + rises).tolist()
            level = piece["u"][-1]
        for c, most in m.controls.items():
            seen = np.asarray(casteljau(piece[c], grid))
            broken[c] = max(broken.get(c, -1), seen.max() / most - 1, -seen.min() / most)
        pieces.append(piece)
    if m.weekly:
        week = 7 / DAYS[m.unit]
        held = solution.policy(
            (np.arange(round(m.days / 7))[:, None] * week + [0.01 * week, 0.99 * week]).ravel()
        )
        broken["steps"] = np.abs(held[::2] - held[1::2]).max()
        if m.gradual:
            broken["rate"] = np.abs(np.diff(held[::2, names.index("u")])).max() / week / slew - 1

    def control(k, t):
        s = float((t - edges[k]) / (edges[k + 1] - edges[k]))
        return {c: casteljau(pieces[k][c], s) for c in m.controls}

    seen = run(m, edges, control, [e for e in (m.capped, m.peak) if e])
    if m.capped:
        broken["cap"] = seen["peaks"][m.capped] / m.values["cap"] - 1
    if m.budget:
        broken["budget"] = seen["spent"] / m.values["budget"] - 1
    worst = max(broken, key=broken.get)
    return seen["objective"], float(broken[worst]), worst


def casteljau(points, s):
    while len(points) > 1:
        points = [a + s * (b - a) for a, b in pairwise(points)]
    return points[0]


def faults(m, solution):
    """What an independent integration holds against the verdict."""
    if solution.status == "optimal":
        objective, violation, worst = replay(m, solution)
        if abs(objective - solution.objective) > 1.05 * TOL * max(abs(objective), 1e-4 * m.factor):
            yield f"the replay gives {objective:.9g}, not {solution.objective:.9g}"
        if violation > 1.05 * TOL:
            yield f"the replay breaks {worst} by {violation:.1e}"
    for share in np.linspace(1, 0.1, 10) if solution.status == "infeasible" else ():
        levels, watch = {c: share * most for c, most in m.controls.items()}, [m.capped] if m.capped else []
        seen = run(m, [0, m.days / DAYS[m.unit]], lambda k, t, levels=levels: levels, watch, 1e-8)
        over = any(peak > m.values["cap"] for peak in seen["peaks"].values())
        if not (over or m.budget and seen["spent"] > m.values["budget"]):
            yield f"{share:.0%} of every control's maximum is feasible"


def solve(m, limit=20, **options):
    """The status, the objective in days and shares, the processor's seconds, and the faults."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.toml")
        path.write_text(toml(m))
        began = time.process_time()
        solution = epiopt.solve(path, time_limit=limit, **options)
        seconds = time.process_time() - began
    objective = None if solution.objective is None else solution.objective / m.factor
    return {
        "status": solution.status,
        "objective": objective,
        "seconds": seconds,
        "faults": list(faults(m, solution)),
    }


def in_other_units(m):
    unit = "year" if m.unit == "day" else "day"
    return replace(m, unit=unit, people=6.7e7 if m.people == 1 else 1.0, scale=1e6 if m.scale == 1 else 1.0)
