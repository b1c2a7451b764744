"""Stand in for a slow function of time with polynomials, wherever they match it to rounding."""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from epiopt.reading.translate import Fingerprint

DEGREE = 12
WITNESSES = 16  # exact values that a cell must hold before a polynomial is tried on it
MATCH = 2e-14  # of a number's size on the cell
MARGIN = 1e-7  # of a cell; a jump at its edge is known no better
NODES = chebyshev.chebpts2(DEGREE + 1)
ORDERS = np.arange(DEGREE + 1)


class Curves:
    """Calls `exact` until a cell has been asked often, and goes on calling it where the fit fails."""

    def __init__(
        self,
        exact: Callable[[float], Fingerprint],
        edges: Iterable[float],
        known: Iterable[tuple[float, Fingerprint]],
    ) -> None:
        self._exact, self._edges = exact, sorted(set(edges))
        self._witnesses: list[list[tuple[float, Fingerprint]]] = [[] for _ in self._edges]
        self._fits: dict[int, tuple[Any, Any, Any] | None] = {}
        for time, reading in known:
            if (place := self._locate(time)) is not None:
                self._witnesses[place[0]].append((place[1], reading))

    def __call__(self, time: float) -> Fingerprint:
        if (place := self._locate(time)) is None:
            return self._exact(time)
        cell, position = place
        if cell not in self._fits:
            self._witnesses[cell].append((position, reading := self._exact(time)))
            if len(self._witnesses[cell]) >= WITNESSES:
                self._fits[cell] = self._fit(cell)
            return reading
        if (fit := self._fits[cell]) is None:
            return self._exact(time)
        form, base, coefficients = fit
        return form, tuple((base + np.cos(ORDERS * np.arccos(position)) @ coefficients).tolist())

    def _locate(self, time: float) -> tuple[int, float] | None:
        """The cell, and the position in it from -1 to 1, unless the time is at an edge or outside."""
        cell = bisect_right(self._edges, time) - 1
        if not 0 <= cell < len(self._edges) - 1:
            return None
        low, high = self._edges[cell : cell + 2]
        position = (2 * (time - low) / (high - low) - 1) / (1 - MARGIN)
        return (cell, position) if abs(position) <= 1 else None

    def _fit(self, cell: int) -> tuple[Any, Any, Any] | None:
        low, high = self._edges[cell : cell + 2]
        times = low + (high - low) * (1 + NODES * (1 - MARGIN)) / 2
        positions, witnesses = zip(*self._witnesses[cell], strict=True)
        forms, numbers = zip(*map(self._exact, times.tolist()), *witnesses, strict=True)
        if any(form != forms[0] for form in forms):
            return None
        table = np.array(numbers).reshape(len(forms), -1)
        # Counted from the first value, a constant stays exactly constant, and so does an infinite bound.
        with np.errstate(invalid="ignore"):
            changes = np.where(table == table[0], 0.0, table - table[0])
        if not np.isfinite(changes).all():
            return None
        coefficients = np.linalg.solve(chebyshev.chebvander(NODES, DEGREE), changes[: DEGREE + 1])
        errors = chebyshev.chebvander(np.array(positions), DEGREE) @ coefficients - changes[DEGREE + 1 :]
        is_exact = np.abs(np.vstack([errors, coefficients[-2:]])) <= MATCH * np.abs(table).max(axis=0)
        return (forms[0], table[0], coefficients) if is_exact.all() else None
