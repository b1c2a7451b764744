"""Cells that hold times: numbers, dates, weeks, or a spreadsheet's serial numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from epiopt.formats.tables.dates import Calendar, is_date, parse_dates, week_of
from epiopt.formats.tables.grid import Grid, Row
from epiopt.formats.tables.numbers import NotANumber, as_text, readings
from epiopt.problem.errors import InputError
from epiopt.problem.text import shown


@dataclass(frozen=True)
class TimeCells:
    grid: Grid
    cells: Sequence[tuple[Row, int]]
    heading: str  # empty if the cells are the header

    @property
    def _what(self) -> str:
        return f"column '{shown(self.heading)}'" if self.heading else "the header"

    @property
    def _first(self) -> str:
        row, position = self.cells[0]
        return as_text(row[position])

    def are_dates(self, near: datetime | None = None) -> bool:
        """Near the problem's date, a spreadsheet's serial numbers count as dates too."""
        if not readings(self._first) or re.fullmatch(r"(19|20)(\d{4}|\d{6})", self._first):
            return is_date(self._first, self.heading)
        serial = (near - self.grid.epoch).days if near else 0
        return serial > 20_000 and bool(np.all(abs(self._numbers() - serial) < 10_000))

    def times(self, calendar: Calendar) -> NDArray[np.float64]:
        """Numbers as they are, and dates in the calendar's time."""
        if not self.are_dates(calendar.date):
            return self._numbers()
        days = self.days()
        if calendar.date is None:
            raise self.grid.error(
                self.cells[0][0],
                f"{self._what} holds dates, so the problem must say on which date it starts, "
                f"such as date = {min(days):%Y-%m-%d} under [time].",
            )
        try:
            times = {day: calendar.time_of(day) for day in set(days)}
        except InputError as error:
            raise self.grid.error(None, str(error)) from None
        return np.array([times[day] for day in days])

    def days(self) -> list[datetime]:
        if not self.are_dates():
            return [self.grid.epoch + timedelta(days=serial) for serial in self._numbers()]
        try:
            return parse_dates([row[position] for row, position in self.cells], self.heading)
        except NotANumber as error:
            raise self.grid.error(self.cells[error.position][0], f"in {self._what}, {error.reason}") from None

    @property
    def notes(self) -> tuple[str, ...]:
        """On a spelling that could mean either weeks or months."""
        if not re.fullmatch(r"[\d\W_]{6,7}", self._first) or not self.are_dates():
            return ()
        where = f"in {self._what} of {self.grid.place()}, '{self._first}' is read as"
        if week_of(self._first, self.heading):
            return (f"{where} an ISO week, which starts on Monday {self.days()[0]:%Y-%m-%d}.",)
        if re.match(r"\d{4}-", self._first) and "month" not in self.heading.lower():
            return (f"{where} a month. For a week, write 2021-W01, or put 'week' in the heading.",)
        return ()

    def _numbers(self) -> NDArray[np.float64]:
        return np.array(self.grid.numbers(self.cells, self._what))
