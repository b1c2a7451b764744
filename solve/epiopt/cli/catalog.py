"""epiopt list"""

from epiopt.cli import options
from epiopt.cli.console import print_json, show, working


def command(as_json: options.Json = False) -> None:
    """List the bundled problems."""
    with working():
        from epiopt.reading.sources.bundled import catalog
        from epiopt.report.terminal import grid

        entries = catalog()
    if as_json:
        print_json({"format": 1, "problems": [{"name": item.name, "title": item.title} for item in entries]})
    else:
        show(grid([(item.name, item.title) for item in entries]))
