"""The draws of an ensemble, each as a problem of its own."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from epiopt.problem.definition import Array, Problem
from epiopt.problem.errors import InputError
from epiopt.problem.settings import Watch
from epiopt.reading.sources.source import Loaded
from epiopt.studies.rows import Rows, read_rows

WEIGHT = "weight"
MOST_DRAWS = 5000


@dataclass(frozen=True, eq=False)
class Draws:
    """Rows with the same values are one draw, which has the sum of their weights."""

    rows: Rows
    row_weights: Array  # they add up to one
    draw_of: Array  # per row
    problems: list[Problem]
    first: Loaded

    @property
    def weights(self) -> Array:
        return np.bincount(self.draw_of, self.row_weights)

    def row(self, draw: int) -> int:
        """The first row that holds a draw."""
        return int(np.argmax(self.draw_of == draw))

    def place(self, draw: int) -> str:
        return self.rows.places[self.row(draw)]


def read_draws(loaded: Loaded, ensemble: Any, watch: Watch) -> Draws:
    table = read_rows(ensemble, loaded.parameters, [WEIGHT])
    if len(table.places) > MOST_DRAWS:
        raise InputError(f"{table.origin} has {len(table.places)} draws. Thin them to at most {MOST_DRAWS}.")
    columns = {name: column for name, column in table.columns.items() if name != WEIGHT}
    rows, weights = Rows(table.origin, columns, table.labels, table.places), _weights(table)
    known: dict[str, int] = {}
    draw_of, problems, first = [], [], loaded
    for row, place in enumerate(rows.places):
        values = rows.values(row)
        key = repr([float(value) if isinstance(value, Real) else value for value in values.values()])
        if key not in known:
            watch.say(f"reading draw {row + 1} of {len(rows.places)}")
            known[key], drawn = len(known), _load(loaded, values, place)
            problems.append(drawn.problem)
            first = drawn if row == 0 else first
        draw_of.append(known[key])
    return Draws(rows, weights, np.array(draw_of), problems, first)


def _load(loaded: Loaded, values: dict[str, Any], place: str) -> Loaded:
    try:
        drawn = loaded.source.load({**loaded.overrides, **values})
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if not drawn.problem.symbolic:
        raise InputError(
            f"An ensemble needs a model that can be read with symbolic time. {' '.join(drawn.problem.notes)}"
        )
    return drawn


def _weights(table: Rows) -> Array:
    given = table.columns.get(WEIGHT, [1.0] * len(table.places))
    for weight, place in zip(given, table.places, strict=True):
        if not (isinstance(weight, Real) and 0 <= float(weight) < np.inf):
            raise InputError(f"{place}: a weight must be a number, 0 or more, not {weight!r}.")
    if not max(given) > 0:
        raise InputError(f"{table.origin}: every weight is 0.")
    weights = np.array(given, dtype=float) / max(given)
    return weights / weights.sum()
