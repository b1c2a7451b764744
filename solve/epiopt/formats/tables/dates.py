"""Calendar dates in common spellings. A column that fits both day-first and month-first is refused."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta

from epiopt.formats.tables.numbers import Ambiguous, Cell, NotANumber
from epiopt.formats.text import PLAIN, fold
from epiopt.problem.errors import InputError, suggest
from epiopt.problem.text import shown

_DAYS = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0, "week": 7.0}
_DAYS |= {"month": 365.25 / 12, "year": 365.25}
_SHORT = {"": "day", "d": "day", "h": "hour", "w": "week", "wk": "week", "y": "year", "yr": "year"}
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:[T ,]+(.+))?")


def unit_length(unit: str | None) -> timedelta:
    """The length of one unit of time. Without a unit, dates count in days."""
    name = fold(unit or "").removesuffix(".").removesuffix("s")
    name = _SHORT.get(name, name)
    if name not in _DAYS:
        raise InputError(f"dates cannot be counted in the unit '{shown(unit)}'.{suggest(name, _DAYS)}")
    return timedelta(days=_DAYS[name])


def as_datetime(day: date | str) -> datetime:
    if isinstance(day, str):
        return datetime.fromisoformat(day).replace(tzinfo=None)
    return day.replace(tzinfo=None) if isinstance(day, datetime) else datetime(day.year, day.month, day.day)


def _spelt(text: str) -> datetime | None:
    """A date that states its own year and month; the day may be left out for the first."""
    from dateutil import parser

    try:
        one, other = (
            parser.parse(text, default=datetime(year, month, 1), ignoretz=True)
            for year, month in ((2000, 1), (2004, 3))
        )
    except (ValueError, OverflowError, ArithmeticError):
        return None
    return one if one == other else None


def _readings(cell: Cell) -> dict[str, datetime]:
    """The cell's date under each order of day and month that fits."""
    if isinstance(cell, datetime):
        return {"day": cell, "month": cell}
    text = f"{cell:.15g}" if isinstance(cell, float) else cell.translate(PLAIN)[:100]
    spellings: dict[str, str] = {}
    if match := _NUMERIC.fullmatch(text):
        first, separator, second, third, clock = match.groups("")
        if len(first) == 4:
            spellings = dict.fromkeys(("day", "month"), f"{first}-{second:0>2}-{third:0>2} {clock}")
        elif len(third) in (2, 4) and len(first) <= 2:
            year = third if len(third) == 4 else f"{'20' if third < '69' else '19'}{third}"
            spellings["day"] = f"{year}-{second:0>2}-{first:0>2} {clock}"
            if separator != ".":  # nobody puts the month first with dots
                spellings["month"] = f"{year}-{first:0>2}-{second:0>2} {clock}"
        spellings = {order: iso for order, iso in spellings.items() if "01" <= iso[5:7] <= "12"}
    elif re.search(r"[A-Za-z]{3}", text) or re.fullmatch(r"\d{4}-\d\d", text):
        spellings = dict.fromkeys(("day", "month"), text)
    else:
        try:
            return dict.fromkeys(("day", "month"), as_datetime(text))  # 20200301, 2020-W10-1
        except ValueError:
            return {}
    return {order: found for order, spelling in spellings.items() if (found := _spelt(spelling))}


def is_date(cell: Cell) -> bool:
    return bool(_readings(cell))


def parse_dates(cells: Sequence[Cell]) -> list[datetime]:
    options, orders = [], {"day", "month"}
    for position, cell in enumerate(cells):
        found = _readings(cell)
        if not found:
            problem = "a date is missing" if cell == "" else f"'{shown(cell)}' is not a date"
            raise NotANumber(position, f"{problem}. Write dates as 2020-03-31.")
        orders &= set(found)
        if not orders:
            raise Ambiguous(position, f"'{cell}' has day and month in another order than the dates above it.")
        options.append(found)
    if len(orders) == 2:
        for position, found in enumerate(options):
            if found["day"] != found["month"]:
                either = f"{found['day']:%d %B} or {found['month']:%d %B}"
                raise Ambiguous(
                    position, f"'{cells[position]}' could be {either}. Write dates as 2020-03-31."
                )
    order = orders.pop()
    return [found[order] for found in options]
