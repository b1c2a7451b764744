"""Steps of a search in levels, as the trace shows them."""

from epiopt.evidence.records import TraceRecord
from epiopt.problem.settings import Watch


def note(watch: Watch, step: str, rule: str, objective: float | None, remark: str) -> None:
    nothing = {"source": None, "iterations": 0, "elements": 0, "arcs": 0, "error": None}
    number = len(watch.trace) + 1
    watch.note(
        TraceRecord(number=number, step=step, rule=rule, objective=objective, remark=remark, **nothing)
    )  # type: ignore[typeddict-item]
