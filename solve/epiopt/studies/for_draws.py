"""Solve for an ensemble: first at the problem's own parameters, and then for its draws."""

import math
from dataclasses import replace
from typing import Any

from epiopt.evidence.provenance import ensemble_settings, settings_record, with_subject
from epiopt.evidence.solution import Solution
from epiopt.problem.errors import InputError
from epiopt.problem.interrupts import OutOfTime
from epiopt.problem.risk import Risk, parse_risk
from epiopt.problem.settings import Settings, Watch
from epiopt.reading.sources.source import Loaded
from epiopt.studies.ensemble.chance import for_the_draws
from epiopt.studies.ensemble.combine import narrowed
from epiopt.studies.ensemble.draws import Draws, read_draws
from epiopt.studies.ensemble.nominal import nominal_trials
from epiopt.studies.ensemble.present import present
from epiopt.studies.ensemble.robust import study_of
from epiopt.studies.ensemble.together import narrowed_in
from epiopt.studies.pipeline import run


def solve_ensemble(loaded: Loaded, ensemble: Any, risk: str, settings: Settings, watch: Watch) -> Solution:
    """The best policy that keeps the constraints in the draws. `loaded` has the nominal parameters."""
    measure = parse_risk(risk)
    if settings.method == "uniform":
        raise InputError("An ensemble cannot be solved by the uniform method. Leave out the method.")
    try:
        draws = ensemble if isinstance(ensemble, Draws) else read_draws(loaded, ensemble, watch)
        if loaded.problem.has_levels:
            from epiopt.studies.tiers.over_draws import ensemble_in_levels  # seldom wanted

            solution = ensemble_in_levels(loaded, draws, measure, settings, watch)
        else:
            solution = _continuous(loaded, draws, measure, settings, watch)
    except OutOfTime:
        problem, message = loaded.problem, f"The time limit of {settings.time_limit:g} s ran out."
        if any(control.steps is None for control in problem.controls):
            message += " An ensemble is quickest with controls that are held in steps."
        failed = Solution(
            "failed", message, title=problem.title, problem=loaded.source.name, sense=problem.sense
        )
        solution = with_subject(
            replace(failed, parameters=dict(loaded.parameters)), problem, loaded.overrides
        )
    recorded, solver = settings_record(settings) | ensemble_settings(ensemble, risk), solution.solver.copy()
    if solver:
        solver["iterations"] = watch.iterations
    return replace(solution, seconds=watch.seconds, solver=solver, settings=recorded, trace=watch.trace)


def _continuous(loaded: Loaded, draws: Draws, risk: Risk, settings: Settings, watch: Watch) -> Solution:
    study = study_of(loaded, draws, risk, settings, watch)
    watch.say("solving at the nominal parameters")
    alone = run(loaded, replace(settings, method="adaptive"), watch).solution
    nominal = nominal_trials(alone, loaded.problem, draws, study.members, watch)
    found = for_the_draws(study, nominal)
    with watch.in_force(math.inf):
        tightened = narrowed_in(draws.problems[0], study.batch) if study.batch else narrowed(study.members)
        return present(found, nominal, loaded, draws, tightened, risk, settings.tol)
