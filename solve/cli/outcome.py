"""How solve and simulate hand over a result."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer

from epiopt.cli.console import print_json, remark, show, working
from epiopt.errors import InputError

if TYPE_CHECKING:
    from epiopt.report.bundle import Saved
    from epiopt.result.solution import Solution


def check_out(out: Path | None, *, simulation: bool) -> None:
    """Refuse an unusable --out before any work is done."""
    if out is not None:
        from epiopt.report.bundle import check

        check(out, simulation)


def finish(solution: "Solution", out: Path | None, as_json: bool) -> NoReturn:
    """Save, print and exit. The answer is printed even if it cannot be saved."""
    saved: Saved | None = None
    refusal: InputError | None = None
    with working() as say:
        from epiopt.report.terminal import summary

        answer = solution.to_dict() if as_json else summary(solution)
        if out is not None:
            from epiopt.report.bundle import save

            say("Writing the report")
            try:
                saved = save(solution, out)
            except InputError as error:
                refusal = error
    (print_json if as_json else show)(answer)
    if saved is not None:
        tell: Callable[[str], None] = remark if as_json else show
        if saved.previous is not None:
            tell(f"The earlier result is kept in {saved.previous}")
        if not as_json:
            show(f"Saved. Open {saved.report}\n")
    if refusal is not None:
        remark(f"Error: {refusal}")
        raise typer.Exit(2)
    raise typer.Exit(0 if solution.status in ("optimal", "simulated") else 1)
