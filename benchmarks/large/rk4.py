"""What the scripts share: classical Runge-Kutta steps, and a cubic through the ends of each."""

from collections.abc import Callable
from typing import Any

import numpy as np


def step(rates: Callable[[Any], Any], x: Any, first: Any, h: Any) -> Any:
    second = rates(x + h / 2 * first)
    third = rates(x + h / 2 * second)
    return x + h / 6 * (first + 2 * second + 2 * third + rates(x + h * third))


def hermite(points: int, h: float) -> np.ndarray:
    """[point, the value and the slope at a step's start and then at its end]."""
    s = np.linspace(0, 1, points + 1)[1:]
    return np.column_stack(
        [(1 + 2 * s) * (1 - s) ** 2, s * (1 - s) ** 2 * h, s * s * (3 - 2 * s), s * s * (s - 1) * h]
    )


def remembered(function: Callable[[np.ndarray], Any]) -> Callable[[np.ndarray], Any]:
    """SLSQP asks for values and derivatives apart, and one run gives both."""
    known: dict[bytes, Any] = {}

    def call(z: np.ndarray) -> Any:
        if z.tobytes() not in known:
            known.clear()
            known[z.tobytes()] = function(z)
        return known[z.tobytes()]

    return call
