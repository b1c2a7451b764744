"""Find the bundled papers, and judge each claim of one.

A paper is a folder of epiopt.models with a claims.py, which defines `QUANTITIES`, and a figures.py, which
defines `FIGURES`. What it prints is in epiopt.data, in <paper>.toml, under the ids of those quantities.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from importlib import import_module
from importlib.resources import files
from string import Formatter
from typing import Any

from epiopt.problem.errors import InputError, suggest
from epiopt.studies.verify.claims import Quantity, Unsettled, forget, printed
from epiopt.studies.verify.verdict import Finding, Verdict, agree, judge, plain

Say = Callable[[str], None]
DISAGREEMENT = "Our two computations disagree, so nothing follows about the paper."


@dataclass(frozen=True)
class Picture:
    caption: str
    image: str  # a data URI
    wide: bool


@dataclass(frozen=True)
class Review:
    """All that was found about one paper."""

    paper: str
    title: str
    citation: str
    findings: list[Finding]
    pictures: list[Picture] = field(default_factory=list)


Draw = Callable[[str, Say], tuple[list[Picture], list[Finding]]]  # a paper's figures, and what went wrong


def choose(names: Iterable[str] = ()) -> list[str]:
    """The named papers, each once; or all of them."""
    folders = files("epiopt.models").iterdir()
    known = sorted(folder.name for folder in folders if folder.joinpath("claims.py").is_file())
    for name in (wanted := list(dict.fromkeys(names))):
        if name not in known:
            raise InputError(f"Unknown paper '{name}'.{suggest(name, known)}")
    return wanted or known


def review(paper: str, draw: Draw | None = None, say: Say = lambda _: None) -> Review:
    """Judge every claim, and redraw the figures if asked. Whatever goes wrong becomes a failed claim."""
    forget()
    try:
        record = printed(paper)
        quantities = import_module(f"epiopt.models.{paper}.claims").QUANTITIES
    except Exception as error:
        return broken(paper, explain(error))
    findings = []
    for number, (id, entry) in enumerate(record["claims"].items(), 1):
        say(f"{paper} {number}/{len(record['claims'])}")
        findings.append(examine(paper, id, entry, quantities))
    pictures, mishaps = draw(paper, say) if draw else ([], [])
    forget()
    return Review(paper, record["title"], record["citation"], findings + mishaps, pictures)


def broken(paper: str, cause: str) -> Review:
    return Review(paper, paper, "", [mishap(paper, "claims", "The paper's claims can be checked", cause)])


def examine(paper: str, id: str, entry: dict[str, Any], quantities: dict[str, Quantity]) -> Finding:
    """Judge one entry of a paper's data file."""
    stated, computed, cross_check = entry.get("printed"), None, None
    verdict: Verdict
    try:
        quantity = quantities[id]
        if quantity.printed is not None:
            stated = plain(quantity.printed())
        computed = plain(quantity.computed())
        cross_check = plain(quantity.cross_check())
        verdict = judge(stated, computed, cross_check, quantity.tolerance)
        note = DISAGREEMENT if verdict == "failed" else _note(entry, verdict, quantities)
    except Exception as error:
        verdict, note = "failed", explain(error)
    return Finding(
        paper, id, entry["source"], entry["statement"], stated, computed, cross_check, verdict, note
    )


def _note(entry: dict[str, Any], verdict: Verdict, quantities: dict[str, Quantity]) -> str:
    """A note may quote other quantities, as {id:.3f}. Each must pass its own cross-check."""
    cause = (
        entry.get("if_corrected", "Both computations give another value.") if verdict == "corrected" else ""
    )
    template = f"{cause} {entry.get('remark', '')}".strip()
    values = {}
    for id in {name.partition("[")[0] for _, name, _, _ in Formatter().parse(template) if name}:
        values[id], other = plain(quantities[id].computed()), plain(quantities[id].cross_check())
        if not agree(values[id], other, quantities[id].tolerance):
            raise Unsettled(f"Our two computations of '{id}' disagree: {values[id]} and {other}.")
    return template.format_map(values)


def mishap(paper: str, id: str, statement: str, cause: str) -> Finding:
    return Finding(paper, id, "", statement, None, None, None, "failed", cause)


def explain(error: Exception) -> str:
    if isinstance(error, Unsettled | InputError):
        return str(error)
    return f"The check broke down ({type(error).__name__}: {error})."
