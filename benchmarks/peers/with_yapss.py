"""YAPSS: Radau pseudospectral collocation with automatic second derivatives."""

from typing import Any

import numpy as np
import yapss
import yapss.math

from benchmarks.peers.cases import Case
from benchmarks.peers.shared import IPOPT, export, simulate

POINTS = {"polynomials": 6, "cells": 3}


def _problem(case: Case) -> yapss.Problem:
    n, count = len(case.initial), len(case.fixed)
    problem = yapss.Problem(
        name="case",
        nx=[n] * count,
        nu=[case.controls if fixed is None else 0 for fixed in case.fixed],
        nq=[1] * count,
        nh=[int(case.path is not None)] * count,
        ns=1,
        nd=(count - 1) * n + 2 * count,
    )

    def continuous(arg: Any) -> None:
        for k in arg.phase_list:
            phase, fixed = arg.phase[k], case.fixed[k]
            u = phase.control if fixed is None else [fixed]
            *rates, flow = case.rates(yapss.math, k, phase.time, phase.state, u)
            phase.dynamics[:], phase.integrand[:] = rates, [flow]
            if case.path:
                phase.path[:] = [case.path(yapss.math, phase.state)]

    def objective(arg: Any) -> None:
        final = case.final_cost(yapss.math, arg.phase[count - 1].final_state)
        arg.objective = sum(arg.phase[k].integral[0] for k in range(count)) + final

    def discrete(arg: Any) -> None:
        edges, gaps = case.edges(arg.parameter[0]), []
        for k in range(count):
            gaps += [arg.phase[k].initial_time - edges[k], arg.phase[k].final_time - edges[k + 1]]
            if k:
                gaps += list(arg.phase[k].initial_state - arg.phase[k - 1].final_state)
        arg.discrete[:] = gaps

    problem.functions.continuous, problem.functions.objective = continuous, objective
    problem.functions.discrete = discrete
    return problem


def solve(case: Case, mesh: int, form: str) -> dict:
    problem, points, grid = _problem(case), POINTS[form], np.linspace(0, 1, 101)
    problem.bounds.parameter.lower[0], start, problem.bounds.parameter.upper[0] = case.start
    problem.guess.parameter = [start]
    problem.bounds.discrete.lower[:] = problem.bounds.discrete.upper[:] = 0
    first = problem.bounds.phase[0].initial_state
    first.lower[:] = first.upper[:] = case.initial
    edges = case.edges(start)
    for k, simulated in enumerate(simulate(case)):
        bounds, guess = problem.bounds.phase[k], problem.guess.phase[k]
        bounds.state.upper[:] = case.ceiling()
        bounds.final_state.upper[:] = case.ceiling(final=k == len(case.fixed) - 1)
        bounds.control.lower[:], bounds.control.upper[:] = case.bounds
        bounds.path.upper[:] = 1
        guess.time = edges[k] + (edges[k + 1] - edges[k]) * grid
        guess.state, controls = simulated(grid)
        if case.fixed[k] is None:
            guess.control = controls
        problem.scale.phase[k].time = float(edges[k + 1] - edges[k])
        problem.mesh.phase[k].collocation_points = [points] * mesh
        problem.mesh.phase[k].fraction = [1 / mesh] * mesh
    problem.spectral_method = "lgr"
    problem.derivatives.method, problem.derivatives.order = "auto", "second"
    for name, value in IPOPT.items():
        setattr(problem.ipopt_options, name, value)
    solution = problem.solve()

    values = [
        phase.control.T if fixed is None else np.full((mesh * points, 1), fixed)
        for phase, fixed in zip(solution.phase, case.fixed, strict=True)
    ]
    phase = solution.phase[0]
    positions = (phase.time_c[:points] - phase.initial_time) / phase.duration * mesh
    pieces = np.concatenate(values).reshape(-1, points, case.controls)
    return export(case, float(solution.parameter[0]), positions.tolist(), pieces, cells=form == "cells")
