"""The folder of a fit: its data, its draws, its plot and its page."""

import shlex
from pathlib import Path
from typing import Any

import numpy as np

from epiopt.evidence.fit import CURVE, Fit
from epiopt.formats.writing import csv_text
from epiopt.problem.text import listed, number
from epiopt.report import bundle, style
from epiopt.report.document import MOST_PANELS, images, problem_word
from epiopt.report.fit import plots, sections
from epiopt.report.page import render
from epiopt.report.section import Section
from epiopt.report.sections import title_of
from epiopt.report.words import day_at


def save(fit: Fit, directory: Path) -> bundle.Saved:
    bundle.check(directory, fit.method)
    files: dict[str, str | bytes] = {**fit.files(), bundle.PAGE: _page(fit)}
    if fit.curves:
        files |= {bundle.PLOT: style.png(plots.overview(fit)), bundle.FITTED: _table(fit)}
    if fit.draws:
        files[bundle.DRAWS] = csv_text(list(fit.draws), np.column_stack(list(fit.draws.values())).tolist())
    return bundle.replace_in(directory, fit.method, fit.status, files)


def fragment(fit: Fit) -> str:
    """For a notebook's cell."""
    return render("cell.html", **_opening(fit, 4))


def _page(fit: Fit) -> str:
    fixed = [(name, number(value, 12)) for name, value in fit.parameters.items() if name not in fit.estimates]
    record = [Section("Fixed parameters", fixed, most=16), Section("Versions", list(fit.versions.items()))]
    record = [table for table in record if table.rows]
    return render("fit.html", **_opening(fit, MOST_PANELS), command=_command(fit), record=record)


def _opening(fit: Fit, most: int) -> dict[str, Any]:
    painters = plots.panels(fit)
    caption = "The bands assume that the model is right, and that its parameters stay as they are."
    if len(painters) > most:
        caption += f" Not drawn here: {listed(list(fit.curves)[most // 2 :])}."
    return {
        "title": title_of(fit),
        "result": fit,
        "tone": sections.TONES[fit.status],
        "meaning": sections.MEANINGS.get(fit.status, ""),
        "cards": sections.figures_of_merit(fit),
        "leading": sections.leading(fit),
        "subject": "The model over the data",
        "plots": images(painters, most),
        "caption": caption,
        "later": sections.later(fit),
    }


def _table(fit: Fit) -> str:
    rows = []
    for name, curve in fit.curves.items():
        for time, *values in np.column_stack([curve[column] for column in CURVE]).tolist():
            day = day_at(time, fit.time)
            rows.append(
                [name, day and day.date().isoformat(), time, *(None if np.isnan(x) else x for x in values)]
            )
    return csv_text(["series", "date", *CURVE], rows)


def _command(fit: Fit) -> str:
    """A command line that repeats the fit."""
    settings: dict[str, Any] = dict(fit.settings)
    flags = [("policy", item) for item in settings.pop("policy", ())]
    flags += [("set", f"{name}={value}") for name, value in fit.overrides.items()]
    flags += [
        (name.replace("_", "-"), value)
        for name, value in settings.items()
        if value not in (None, 0, "linear")
    ]
    words = (word for name, value in flags for word in (f"--{name}", str(value)))
    return shlex.join(["epiopt", "fit", problem_word(fit.problem), *words])
