"""epiopt new"""

from pathlib import Path
from typing import Annotated

import typer

from epiopt.cli.console import working


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE.toml", help="The file to write. It must not exist yet.")
    ],
    parent: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="PROBLEM", help="Extend this problem: a bundled name, a .toml or a .py file."
        ),
    ] = None,
) -> None:
    """Write a commented problem file that runs as it is."""
    with working():
        from epiopt.problem.text import shown
        from epiopt.report.starter import write_new

        write_new(file, parent)
    name = shown(file, 500)
    typer.echo(f"Wrote {name}. Edit it, then run: epiopt solve {repr(name) if ' ' in name else name}")
