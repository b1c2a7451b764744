"""Verdicts as a JSON document, as text and as a page."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rich.console import Group
from rich.padding import Padding
from rich.text import Text

from epiopt.formats.folder import check_folder
from epiopt.problem.errors import InputError
from epiopt.problem.text import number, printable, small
from epiopt.report.page import render
from epiopt.studies.verify.papers import Review
from epiopt.studies.verify.verdict import Finding, is_numeral, tally

COLOURS = {"confirmed": "green", "corrected": "yellow", "failed": "bold red"}


def findings_of(reviews: Iterable[Review]) -> list[Finding]:
    return [finding for review in reviews for finding in review.findings]


def document(reviews: list[Review]) -> dict[str, Any]:
    return {"format": 1, "claims": [finding.document() for finding in findings_of(reviews)]}


def shown(value: Any, separator: str = ", ", rough: bool = False) -> str:
    """Printed numbers keep their digits, except that 3e2, which marks a rough figure, reads "about 300"."""
    if isinstance(value, list):
        return separator.join(shown(item, rough=rough) for item in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if is_numeral(value) and "e" in value and 10 <= abs(float(value)) < 1e4:
        return f"about {float(value):g}"
    if isinstance(value, float) and abs(value) < (0.01 if rough else 1e-7):
        return small(value)
    return number(value, 7)


def values(finding: Finding, separator: str = ", ") -> dict[str, str]:
    """Of a value that should be zero, only the size is shown."""
    rough = finding.printed in (0, "> 0")
    named = {"printed": finding.printed, "computed": finding.computed, "cross-check": finding.cross_check}
    return {name: shown(value, separator, rough) for name, value in named.items()}


def count(findings: Iterable[Finding]) -> str:
    return ", ".join(f"{many} {verdict}" for verdict, many in tally(findings).items())


def text(reviews: list[Review]) -> Group:
    lines: list[Any] = []
    for review in reviews:
        lines += [Text(printable(review.title), style="bold"), ""]
        for finding in review.findings:
            row = "   ".join(f"{name} {value}" for name, value in values(finding).items())
            heading = ": ".join(filter(None, [finding.source, finding.statement]))
            lines.append(
                Text.assemble((f"{finding.verdict:11}", COLOURS[finding.verdict]), printable(heading))
            )
            lines += [
                Padding(Text(printable(line), style=style), (0, 0, 0, 11), expand=False)
                for line, style in ((row, "dim"), (finding.note, ""))
                if line
            ]
        lines.append("")
    lines += [Text(f"{review.paper:11}{count(review.findings)}") for review in reviews]
    if len(reviews) > 1:
        lines.append(Text(f"{'in all':11}{count(findings_of(reviews))}", style="bold"))
    return Group(*lines)


def page(reviews: list[Review]) -> str:
    return render(
        "verify.html",
        title="The papers, claim by claim",
        reviews=reviews,
        total=tally(findings_of(reviews)),
        tally=tally,
        values=values,
    )


def check_page(path: Path) -> None:
    """Refuse, before any work is done, a place that cannot take the page or that holds another's file."""
    check_folder(path.parent)
    try:
        ours = not path.exists() or b'name="generator" content="epiopt' in path.read_bytes()[:2000]
    except OSError:
        ours = False
    if not ours:
        raise InputError(f"{path} is not a page that epiopt wrote. Move it, or choose another folder.")
