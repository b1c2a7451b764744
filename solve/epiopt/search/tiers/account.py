"""Steps of a search in levels, as the trace shows them."""

from epiopt.evidence.records import TraceRecord
from epiopt.problem.settings import Watch


def note(watch: Watch, step: str, rule: str, objective: float | None, remark: str) -> None:
    record = TraceRecord(
        number=len(watch.trace) + 1,
        step=step,
        rule=rule,
        source=None,
        iterations=0,
        elements=0,
        arcs=0,
        objective=objective,
        error=None,
        remark=remark,
    )
    watch.note(record)
