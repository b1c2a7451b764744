"""The best policy for one problem, or for an ensemble of its draws."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from epiopt.evidence.provenance import with_subject
from epiopt.evidence.solution import Solution
from epiopt.problem.errors import InputError
from epiopt.problem.settings import Settings, Watch
from epiopt.reading.sources.source import resolve
from epiopt.search.pipeline import run
from epiopt.transcription.nlp.options import checked_options


def solve(
    problem: Any,
    parameters: Mapping[str, Any],
    settings: Settings,
    progress: Callable[[str], None] | None = None,
    ensemble: Any = None,
    risk: str = "mean",
) -> Solution:
    loaded = resolve(problem).load(parameters)
    if ensemble is None and risk != "mean":
        raise InputError("A risk measure needs an ensemble of draws.")
    settings = replace(settings, ipopt=checked_options(settings.ipopt))  # a fault in these is not the file's
    watch = Watch(settings.time_limit, progress)
    if ensemble is not None:
        from epiopt.studies.ensemble.robust import solve_ensemble  # slow, and seldom wanted

        return solve_ensemble(loaded, ensemble, risk, settings, watch)
    try:
        return with_subject(run(loaded, settings, watch).solution, loaded.problem, loaded.overrides)
    except InputError as error:
        raise loaded.explain(error) from error.__cause__
