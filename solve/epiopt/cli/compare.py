"""epiopt compare"""

from pathlib import Path
from typing import Annotated

import typer

from epiopt.cli import options
from epiopt.cli.console import print_json, show, working


def command(
    runs: Annotated[list[Path], typer.Argument(metavar="DIR DIR...", help="Saved solves or simulations.")],
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Lay saved runs over each other, in a table and a figure."""
    with working():
        from epiopt.report import comparison
        from epiopt.studies.compare import compare

        compared = compare(runs)
        page = None if out is None else comparison.save(compared, out)
        answer = compared.to_dict() if as_json else comparison.summary(compared)
    if as_json:
        print_json(answer)
    else:
        show(answer, f"Saved. Open {page}" if page else "Add --out DIR for the figure.")
