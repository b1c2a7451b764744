"""Numbers, times and names, as they are shown to people."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

# Control characters, overrides of the writing direction, and code points that no encoding can write.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
SIGNS = {"<=": "≤", ">=": "≥", "==": "="}
_DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


def printable(text: str) -> str:
    """Text that cannot steer a terminal or break a page."""
    return _UNPRINTABLE.sub(" ", text)


def shortened(text: str, most: int) -> str:
    """One printable line of at most so many characters."""
    line = printable(text).replace("\n", " ")
    return line if len(line) <= most else line[: most - 1] + "…"


def number(value: Any, digits: int = 6) -> str:
    """So many significant digits, without trailing zeros, and without an exponent below a billion."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    text = f"{value + 0.0:.{digits}g}"
    if "e+" in text and abs(value) < 1e9:
        return f"{float(text):.0f}"
    return re.sub(r"e\+?(-?)0*", r"e\1", text)


def small(value: float | None) -> str:
    """An error or a residual, of which only the size matters."""
    if value is None or not math.isfinite(value) or value == 0 or abs(value) >= 0.01:
        return number(value, 2)
    return re.sub(r"e-0", "e-", f"{value:.1e}")


def listed(names: Iterable[str], most: int = 6) -> str:
    items = list(names)
    if len(items) > most:
        return f"{', '.join(items[: most - 1])} and {len(items) - most + 1} more"
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def family(name: str) -> str:
    """The name that the members of a group share: "I" for "I[75+]"."""
    return name.partition("[")[0] if name.endswith("]") and not name.startswith("[") else name


def families(names: Iterable[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(family(name), []).append(name)
    return groups


def unit_of(time: Mapping[str, Any]) -> str:
    """The unit in the singular, given a Solution's `time`. A problem with a date and no unit is in days."""
    unit = str(time.get("unit") or ("day" if time.get("date") else ""))
    return unit.lower().removesuffix("s") if unit.lower().removesuffix("s") in _DAYS else unit


def instant(text: str, time: Mapping[str, Any]) -> str:
    """A written time in a sentence: "day 5", or "t = 5" where the unit is not a calendar's."""
    return f"{unit_of(time)} {text}" if unit_of(time) in _DAYS else f"t = {text}"


def date_at(when: float, time: Mapping[str, Any]) -> str | None:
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
                day = first + part * (last - first)
            else:
                day = start + timedelta(days=elapsed * _DAYS[unit], seconds=1)
            return f"{day.day} {day:%b %Y}"
    return None


def dated(when: float, time: Mapping[str, Any], digits: int = 4) -> str:
    """Such as "day 5.008 (6 Mar 2020)"."""
    date = date_at(when, time)
    return instant(number(when, digits), time) + (f" ({date})" if date else "")
