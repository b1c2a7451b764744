"""The shell of every page: one file, no scripts, nothing fetched, and all values escaped."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from epiopt import __version__
from epiopt.report.words import printable

TEMPLATES = Path(__file__).parent / "templates"


def render(template: str | Path, **values: Any) -> str:
    """Fill a template of this package, by name, or one elsewhere, by path. It may extend "base.html"."""
    path = TEMPLATES / template
    return _environment(path.parent).get_template(path.name).render(version=__version__, **values)


@cache
def _environment(folder: Path) -> Environment:
    return Environment(
        loader=FileSystemLoader([folder, TEMPLATES]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
