"""What version 0.1.0 saved only as text. Nowhere else is a result's name or label taken apart."""

from collections.abc import Iterable, Mapping
from typing import Any

from epiopt.problem.names import SIDES, Member, Members


def members_from(names: Iterable[str]) -> Members:
    parts = {name: name[:-1].partition("[") for name in names if name.endswith("]")}
    return Members(
        {name: Member(stem, (label,)) for name, (stem, bracket, label) in parts.items() if stem and bracket}
    )


def with_parts_of_names(context: Mapping[str, Any], columns: Iterable[str]) -> Mapping[str, Any]:
    """The "context" of details.json, in today's form."""
    if "members" in context:
        return context
    limits, names = [], list(columns)
    for limit in context["limits"]:
        variable, _, side = limit["name"].rpartition(".")
        limits.append({**limit, "restricts": (variable, side) if variable and side in SIDES else None})
        names += [limit["name"], limit["column"]]
    baseline = context["baseline"]
    return {
        **context,
        "limits": limits,
        "baseline": baseline and {**baseline, "evident": baseline["label"].startswith("Doing nothing")},
        "members": members_from(names),
    }
