"""epiopt solve"""

from pathlib import Path
from typing import Annotated

import typer

from epiopt.cli import options
from epiopt.cli.console import working
from epiopt.cli.outcome import check_out, finish
from epiopt.studies.startup import import_quickly


def command(
    problem: options.Problem,
    set_: options.Set = None,
    tol: options.Tol = 1e-6,
    starts: options.Starts = None,
    global_search: Annotated[
        bool, typer.Option("--global", help="Also estimate the global optimum on a grid, for up to 3 states.")
    ] = False,
    method: options.Method = "adaptive",
    elements: options.Elements = None,
    time_limit: options.TimeLimit = None,
    ipopt: options.Ipopt = None,
    ensemble: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Find one policy for all these draws of parameters.")
    ] = None,
    risk: options.Risk = None,
    fit: options.Fit = None,
    from_: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="Plan from this time or date, after the past."),
    ] = None,
    past: Annotated[
        list[str] | None,
        typer.Option(metavar=options.POLICY, help="What was done until --from, as simulate's --policy."),
    ] = None,
    interpolate: options.Interpolate = "linear",
    verbose: Annotated[bool, typer.Option("--verbose", help="Print each step of the search.")] = False,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Find the best policy, and check it."""
    with working() as say:
        measure = options.risk_of(risk, ensemble)
        values, ipopt_options = options.parameters(set_), options.ipopt_options(ipopt)
        check_out(out, method)
        import_quickly("epiopt.studies.solve")
        from epiopt.api import solve

        solution = solve(
            problem,
            values,
            tol=tol,
            starts=starts,
            method=method,
            elements=elements,
            time_limit=time_limit,
            ipopt=ipopt_options,
            ensemble=ensemble,
            risk=measure,
            progress=say,
            verbose=verbose,
            global_search=global_search,
            fit=fit,
            from_=from_,
            past=past or None,
            interpolate=interpolate,
        )
    finish(solution, out, as_json)
