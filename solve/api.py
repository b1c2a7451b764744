"""The one call that solves a problem."""

from collections.abc import Callable, Mapping
from typing import Any

from epiopt.errors import InputError
from epiopt.nlp.options import checked_options
from epiopt.pipeline import run
from epiopt.report.context import with_context
from epiopt.result.solution import Solution
from epiopt.settings import Settings, Watch
from epiopt.sources import resolve


def solve(
    problem: Any,
    parameters: Mapping[str, Any] | None = None,
    *,
    tol: float = 1e-6,
    starts: int | None = None,
    method: str = "adaptive",
    elements: int | None = None,
    time_limit: float | None = None,
    ipopt: Mapping[str, Any] | None = None,
    ensemble: Any = None,
    risk: str = "mean",
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Find the best policy, and check it. Look at the Solution's `status` before using it.

    Args:
        problem: A bundled name, the path of a .toml or .py file, or a Pyomo model, which is left unchanged.
        parameters: Values to set, by name.
        tol: The relative accuracy of the objective and of the constraints.
        starts: How many simulated policies the search starts from.
        method: "adaptive", or "uniform" for Pyomo's own collocation.
        elements: The size of the uniform mesh, or of the adaptive method's first one.
        time_limit: In seconds.
        ipopt: Options for IPOPT.
        ensemble: A table of parameter draws, for all of which one policy is wanted.
        risk: What to optimise over the draws: "mean", "worst", or "cvar:0.9".
        progress: Called with a few words at each stage.

    Raises:
        InputError: The problem or a setting is at fault.
    """
    settings = Settings(tol, starts, method, elements, time_limit, dict(ipopt or {}))
    loaded = resolve(problem).load({} if parameters is None else parameters)
    watch = Watch(time_limit, progress)
    if ensemble is not None:
        from epiopt.studies.ensemble import solve_ensemble

        return solve_ensemble(loaded, ensemble, risk, settings, watch)
    if risk != "mean":
        raise InputError("A risk measure needs an ensemble of draws.")
    checked_options(settings.ipopt)  # a fault in these is not the file's
    try:
        return with_context(run(loaded, settings, watch).solution, loaded)
    except InputError as error:
        raise loaded.explain(error) from error.__cause__
