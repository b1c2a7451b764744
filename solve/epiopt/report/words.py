"""Times and relations, as they are shown to people."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from epiopt.problem.text import number

SIGNS = {"<=": "≤", ">=": "≥", "==": "="}
_DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


def unit_of(time: Mapping[str, Any]) -> str:
    """The unit in the singular, given a Solution's `time`. A problem with a date and no unit is in days."""
    unit = str(time.get("unit") or ("day" if time.get("date") else ""))
    return unit.lower().removesuffix("s") if unit.lower().removesuffix("s") in _DAYS else unit


def is_calendar(time: Mapping[str, Any]) -> bool:
    return unit_of(time) in _DAYS


def instant(text: str, time: Mapping[str, Any]) -> str:
    """A written time in a sentence: "day 5", or "t = 5" where the unit is not a calendar's."""
    return f"{unit_of(time)} {text}" if is_calendar(time) else f"t = {text}"


def date_at(when: float, time: Mapping[str, Any]) -> str | None:
    day = day_at(when, time)
    return f"{day.day} {day:%b %Y}" if day else None


def day_at(when: float, time: Mapping[str, Any]) -> datetime | None:
    """The calendar date on which a time falls, if the problem has dates."""
    unit = unit_of(time)
    if time.get("date") and unit in _DAYS:
        with suppress(OverflowError, ValueError):
            from dateutil.relativedelta import relativedelta

            # A switch that is solved as 6.9999999 falls on the seventh day.
            elapsed = round(when - time.get("start", 0.0), 6)
            start = datetime.fromisoformat(time["date"])
            if unit in ("month", "year"):
                months, part = divmod(round(elapsed * (12 if unit == "year" else 1), 5), 1)
                first, last = (start + relativedelta(months=int(months) + step) for step in (0, 1))
                return first + part * (last - first)
            return start + timedelta(days=elapsed * _DAYS[unit], seconds=1)
    return None


def dated(when: float, time: Mapping[str, Any], digits: int = 4) -> str:
    """Such as "day 5.008 (6 Mar 2020)"."""
    date = date_at(when, time)
    return instant(number(when, digits), time) + (f" ({date})" if date else "")
