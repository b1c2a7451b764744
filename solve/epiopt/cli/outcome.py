"""How solve and simulate hand over a result."""

from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer

from epiopt.cli.console import INTERRUPTED, print_json, remark, show, working

if TYPE_CHECKING:
    from epiopt.evidence.solution import Solution


def check_out(out: Path | None, *, simulation: bool) -> None:
    """Refuse an unusable --out before any work is done."""
    if out is not None:
        from epiopt.report.bundle import check

        check(out, simulation)


def finish(solution: "Solution", out: Path | None, as_json: bool) -> NoReturn:
    """Save, print and exit. The answer is printed even if it cannot be saved."""
    saved, status = None, 0 if solution.status in ("optimal", "simulated") else 1
    if out is not None:
        try:
            with working() as say:
                from epiopt.api import save

                say("writing the report")
                saved = save(solution, out)
        except typer.Exit as stop:
            if stop.exit_code == INTERRUPTED:
                raise
            status = stop.exit_code
    if as_json:
        print_json(solution.to_dict())
    else:
        from epiopt.report.terminal import summary

        show(summary(solution), f"Saved. Open {saved.report}\n" if saved else "")
    if saved and saved.previous:
        remark(f"The earlier result is kept in {saved.previous}")
    raise typer.Exit(status)
