"""The arguments and options that commands share."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from epiopt.problem.errors import InputError

Problem = Annotated[
    str, typer.Argument(metavar="PROBLEM", help="A bundled name (see 'epiopt list'), a .toml or a .py file.")
]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter. May be repeated.")
]
Tol = Annotated[
    float, typer.Option("--tol", metavar="TOL", help="Relative accuracy of the objective and constraints.")
]
Starts = Annotated[
    int | None, typer.Option("--starts", metavar="N", help="How many starting policies to search from.")
]
Method = Annotated[
    str,
    typer.Option(
        "--method",
        metavar="NAME",
        help="adaptive chooses between collocation and condensed; uniform is Pyomo's own collocation.",
    ),
]
Elements = Annotated[
    int | None, typer.Option("--elements", metavar="N", help="Elements of the uniform, or first, mesh.")
]
TimeLimit = Annotated[
    float | None, typer.Option("--time-limit", metavar="SECONDS", help="Stop after this long.")
]
Ipopt = Annotated[
    list[str] | None,
    typer.Option("--ipopt", metavar="NAME=VALUE", help="Pass an option to IPOPT. May be repeated."),
]
POLICY = "NAME=EXPRESSION|FILE.csv|DIR"
Interpolate = Annotated[
    str,
    typer.Option("--interpolate", metavar="linear|step", help="How a table's controls run between its rows."),
]
Risk = Annotated[
    str | None,
    typer.Option(metavar="mean|worst|cvar[:LEVEL]", help="The objective of --ensemble.  [default: mean]"),
]
Fit = Annotated[
    Path | None, typer.Option("--fit", metavar="DIR", help="Set the estimates that 'epiopt fit' saved there.")
]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Write the results to this folder.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document instead of the summary.")]


def assignments(items: Iterable[str] | None, flag: str) -> dict[str, str]:
    """The NAME=VALUE items of a repeated option. The last value of a name counts."""
    found = {}
    for item in items or ():
        name, _, value = (part.strip() for part in item.partition("="))
        if not (name and value):
            raise InputError(f"{flag} takes NAME=VALUE, not '{item}'.")
        found[name] = value
    return found


def risk_of(risk: str | None, ensemble: Path | None) -> str:
    if risk is not None and ensemble is None:
        raise InputError("--risk says how to weigh the draws of an ensemble, so it needs --ensemble FILE.")
    return risk or "mean"


def parameters(items: Iterable[str] | None) -> dict[str, Any]:
    """The values of --set: numbers, fractions such as 1/18, true, false, [lists], or else text."""
    return {name: _value(name, text) for name, text in assignments(items, "--set").items()}


def ipopt_options(items: Iterable[str] | None) -> dict[str, Any]:
    """The values of --ipopt: numbers, or else text."""
    options = assignments(items, "--ipopt")
    return {name: text if (value := _number(text)) is None else value for name, text in options.items()}


def _value(name: str, text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if text.startswith("[") and text.endswith("]") and text.count("[") == 1:
        return [_value(name, item.strip()) for item in text[1:-1].split(",")]
    above, slash, below = text.partition("/")
    value, divisor = _number(above), _number(below) if slash else 1
    if value is None or divisor is None:
        return text
    if divisor == 0 or not math.isfinite(value / divisor):
        raise InputError(f"--set {name}={text}: the value must be a finite number.")
    return value / divisor if slash else value


def _number(text: str) -> int | float | None:
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    try:
        return int(text) if text.lstrip("+-").isdigit() and len(text) < 16 else float(text)
    except ValueError:
        return None
