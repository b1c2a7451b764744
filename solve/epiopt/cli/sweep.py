"""epiopt sweep"""

import logging
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from epiopt.cli import options
from epiopt.cli.console import print_json, remark, show, working
from epiopt.problem.settings import Settings


def command(
    problem: options.Problem,
    over: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=A:B:COUNT|NAME=A,B,C|FILE",
            help="A parameter's values; repeat it for a grid. Or a table with a row per point.",
        ),
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="A new folder, or that of this sweep, which then resumes.")
    ],
    set_: options.Set = None,
    tol: options.Tol = 1e-6,
    starts: options.Starts = None,
    method: options.Method = "adaptive",
    elements: options.Elements = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Give up on a point's solve after this long.")
    ] = None,
    ipopt: options.Ipopt = None,
    jobs: Annotated[int, typer.Option(metavar="N", help="How many local processes solve points.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Solve on the Dask cluster at this address.")
    ] = None,
    fit: options.Fit = None,
    as_json: options.Json = False,
) -> None:
    """Solve over a grid of parameters, or the rows of a table."""
    if scheduler:
        logging.disable(logging.ERROR)  # Dask logs tracebacks for failures that each get one message from us
    with working() as say:
        from epiopt.studies.sweep.records import Job
        from epiopt.studies.sweep.results import TABLE
        from epiopt.studies.sweep.run import sweep

        settings = Settings(tol, starts, method, elements, time_limit, options.ipopt_options(ipopt))
        job = Job(problem, options.parameters(set_), settings, fit=str(fit) if fit else None)
        done = sweep(job, over, out, jobs, scheduler, say, lambda: import_module("epiopt.report.sweep.plots"))

        from epiopt.report.sweep import page

        say("drawing the results")
        report = page.save(done, out)
        answer = done.to_dict() if as_json else page.summary(done)
    for note in done.notes:
        remark(note)
    if done.table != TABLE:
        remark(f"{out / TABLE} is open in another program, so the finished table is {out / done.table}.")
    if as_json:
        print_json(answer)
    else:
        show(answer, f"Saved {out / done.table}. Open {report}")
    raise typer.Exit(0 if set(done.counts) == {"optimal"} else 1)
