"""What every kind of result is. A new kind is a subclass with fields of its own, which the store can save."""

from dataclasses import dataclass, fields
from typing import Any

from epiopt.formats.writing import plain

FORMAT = 1
# Metadata for the fields that are not in result.json.
AS_TABLE = {"saved": "table"}  # Columns, in a CSV file of the field's name
APART = {"saved": "apart"}  # left to the code that saves this kind


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    status: str
    message: str

    def to_dict(self) -> dict[str, Any]:
        """The contents of result.json."""
        return {"format": FORMAT} | {name: plain(getattr(self, name)) for name in saved_as(type(self))}


def saved_as(kind: type[Result], way: dict[str, str] | None = None) -> list[str]:
    """The names of the fields that are saved in one way; by default, in result.json."""
    return [item.name for item in fields(kind) if item.metadata == (way or {})]
