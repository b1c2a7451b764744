"""A comparison of runs, in a terminal and as a folder."""

from pathlib import Path

from rich.console import Group, RenderableType

from epiopt.formats.folder import Layout, check_folder, publish
from epiopt.formats.writing import csv_text, json_text
from epiopt.problem.text import listed, number
from epiopt.report import sections, terminal
from epiopt.report.section import Section
from epiopt.report.tiers import sections as tiers
from epiopt.studies.compare import Comparison, broken_by

LAYOUT = Layout("comparison.json", r"comparison\.(json|csv|png|html)")
_COLUMNS = ("run", "problem", "status", "objective", "difference", "max_violation")


def summary(compared: Comparison) -> RenderableType:
    return Group(*map(terminal.block, _tables(compared) + _policies(compared)), "")


def save(compared: Comparison, directory: Path) -> Path:
    """Write the table, the figure and a page of both. Returns the page's path."""
    from epiopt.report import axes, document, figures, page, style

    check_folder(directory, LAYOUT)
    record, differing = compared.to_dict(), compared.differing
    rows = [
        [*(run[name] for name in _COLUMNS), "; ".join(run["broken"]), *map(_cell, run["parameters"].values())]
        for run in record["runs"]
    ]
    painters, title = figures.overlay_panels(compared.runs), f"Comparison of {listed(compared.runs, 4)}"
    files: dict[str, str | bytes] = {
        "comparison.json": json_text(record),
        "comparison.csv": csv_text([*_COLUMNS, "broken", *differing], rows),
        "comparison.html": page.render(
            "comparison.html",
            title=title,
            leading=_tables(compared),
            plots=document.images(painters, document.MOST_PANELS),
            later=_policies(compared),
        ),
    }
    if painters:
        chosen = list(painters.values())[: figures.MOST_IN_OVERVIEW]
        files["comparison.png"] = style.png(axes.together(chosen, title))
    publish(directory, LAYOUT, files)
    return directory / "comparison.html"


def _cell(value: object) -> object:
    return value if value is None or isinstance(value, int | float) else str(value)


def _signed(value: float, digits: int) -> str:
    return f"+{number(value, digits)}" if value > 0 else number(value, digits)


def _tables(compared: Comparison) -> list[Section]:
    runs = compared.runs
    first = next(iter(runs.values()))
    rows = []
    for label, run in runs.items():
        change = None if run is first else compared.difference(run)
        against = "–" if change is None else _signed(change, 5)
        if change and first.objective:
            against += f" ({_signed(100 * change / abs(first.objective), 3)}%)"
        broken = listed(broken_by(run), 3)
        rows.append(
            (label, run.status, number(run.objective, sections.OBJECTIVE_DIGITS), against, broken or "–")
        )
    header = ("Run", "Status", "Objective", "Against the first", "Breaks")
    tables = [Section("Runs", rows, header, note=" ".join(compared.notes), most=len(rows))]
    differences = [
        (name, *(number(run.parameters.get(name)) for run in runs.values())) for name in compared.differing
    ]
    if len({run.problem for run in runs.values()}) > 1:
        differences.insert(0, ("problem", *(run.problem for run in runs.values())))
    chosen = dict.fromkeys(name for run in runs.values() for name in run.choices)
    choices = [(name, *(number(run.choices.get(name)) for run in runs.values())) for name in chosen]
    for title, lines in (("What differs", differences), ("Choices", choices)):
        table = [("", *runs), *lines]
        if len(runs) > len(lines):  # the longer side goes down the page
            table = list(zip(*table, strict=True))
        if lines:
            tables.append(Section(title, table[1:], table[0], most=max(16, len(runs))))
    return tables


def _policies(compared: Comparison) -> list[Section]:
    return [
        Section(f"{found.title}: {label}", found.rows, found.header, found.text, most=8)
        for label, run in compared.runs.items()
        for make in (tiers.rule, tiers.schedule, sections.policy)
        if (found := make(run))
    ]
