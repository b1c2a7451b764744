"""epiopt fit"""

from typing import Annotated

import typer

from epiopt.cli import options
from epiopt.cli.console import working
from epiopt.cli.outcome import check_out, hand_over
from epiopt.problem.errors import InputError
from epiopt.studies.startup import import_quickly


def command(
    problem: options.Problem,
    until: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Hold out the rows after this time or date, to test the forecast."),
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar=options.POLICY, help="What was in force during the data, as simulate takes it."),
    ] = None,
    interpolate: options.Interpolate = "linear",
    draws: Annotated[
        int | None, typer.Option(metavar="N", help="Write N draws from the posterior to draws.csv in --out.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the draws and the bands.")] = 0,
    set_: options.Set = None,
    time_limit: options.TimeLimit = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Estimate parameters from data, with their intervals."""
    with working() as say:
        if draws is not None and out is None:
            raise InputError("--draws writes the file draws.csv, so it needs --out DIR.")
        values = options.parameters(set_)
        check_out(out, "fit")
        import_quickly("epiopt.studies.fit.run")
        from epiopt.api import fit

        result = fit(
            problem,
            values,
            until=until,
            policy=policy or [],
            interpolate=interpolate,
            draws=draws,
            seed=seed,
            time_limit=time_limit,
            progress=say,
        )
    from epiopt.api import save_fit
    from epiopt.report.fit.sections import summary

    hand_over(result, save_fit, summary, out, as_json)
