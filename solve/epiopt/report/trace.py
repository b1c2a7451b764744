"""The steps of a search, as a table."""

import sys
import time
from collections.abc import Callable

from epiopt.evidence.records import TraceRecord
from epiopt.evidence.solution import Solution
from epiopt.report.section import Section

_HEADER = "", "Step", "From", "Rule", "Iter.", "Elements", "Arcs", "Objective", "Error", ""
_LINE = "{:>7} {:>4}  {:<8} {:>4}  {:<16} {:>5} {:>8} {:>4}  {:<16} {:<7}  {}"


def _cells(record: TraceRecord) -> tuple[str, ...]:
    objective, error = record["objective"], record["error"]
    return (
        str(record["number"]),
        record["step"],
        str(record["source"] or ""),
        record["rule"].replace("_", " "),
        *(str(count or "") for count in (record["iterations"], record["elements"], record["arcs"])),
        "" if objective is None else f"{objective:.10g}",
        "" if error is None else f"{error:.1e}",
        record["remark"],
    )


def table(solution: Solution) -> Section | None:
    rows = [_cells(record) for record in solution.trace]
    return Section("The search", rows, _HEADER, most=8) if rows else None


def printer() -> Callable[[TraceRecord], None]:
    """Prints each record to standard error, under one header."""
    began = time.perf_counter()

    def show(record: TraceRecord) -> None:
        rows = ("Seconds", *_HEADER), (f"{time.perf_counter() - began:.2f}", *_cells(record))
        for row in rows[record["number"] > 1 :]:
            print(_LINE.format(*row).rstrip(), file=sys.stderr, flush=True)

    return show
