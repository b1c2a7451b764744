"""The points of a sweep, and which of them are neighbours."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from epiopt.problem.errors import InputError

Build = Callable[[dict[str, Any]], object]

MOST_POINTS = 100_000
USAGE = "--over takes NAME=A:B:COUNT, NAME=A:B:COUNT:log, NAME=A,B,C or a table of rows"


@dataclass(frozen=True)
class Points:
    names: list[str]
    rows: list[list[Any]]
    shape: list[int] | None = None  # of a grid, whose last parameter varies fastest
    labels: list[str] | None = None  # from a table's own names for its rows
    notes: tuple[str, ...] = ()  # on the rows and columns of a table that are passed over

    def values(self, point: int) -> dict[str, Any]:
        return dict(zip(self.names, self.rows[point], strict=True))

    @cached_property
    def places(self) -> np.ndarray:
        """Each value's rank among its parameter's, from 0 to 1, so that no scale has to be guessed."""
        columns = []
        for column in zip(*self.rows, strict=True):
            keys = column if is_numeric(column) else [str(value) for value in column]
            ranks = np.unique(keys, return_inverse=True)[1]
            columns.append(ranks / max(int(ranks.max()), 1))
        return np.column_stack(columns)

    @cached_property
    def neighbours(self) -> list[list[int]]:
        pairs = self._along_axes(self.shape) if self.shape else self._spanning_tree()
        near: list[list[int]] = [[] for _ in self.rows]
        for one, other in pairs:
            near[one].append(other)
            near[other].append(one)
        return near

    def _along_axes(self, shape: list[int]) -> list[tuple[int, int]]:
        grid, pairs = np.lexsort(self.places.T[::-1]).reshape(shape), list[tuple[int, int]]()
        for axis in range(len(shape)):
            lines = np.moveaxis(grid, axis, 0)
            pairs += zip(lines[:-1].ravel().tolist(), lines[1:].ravel().tolist(), strict=True)
        return pairs

    def _spanning_tree(self) -> list[tuple[int, int]]:
        """The shortest links that join scattered rows, among each row's nearest few."""
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import minimum_spanning_tree
        from scipy.spatial import KDTree

        count = len(self.rows)
        near = min(count, 9)
        distances, others = KDTree(self.places).query(self.places, range(1, near + 1))
        links = distances.ravel() + 1e-9, (np.repeat(np.arange(count), near), others.ravel())
        ends = minimum_spanning_tree(csr_matrix(links, shape=(count, count))).nonzero()
        return list(zip(ends[0].tolist(), ends[1].tolist(), strict=True))

    def spread_out(self, count: int) -> list[int]:
        """So many points, each as far as can be from those before it. The ends come first."""
        chosen = [int(self.places.sum(axis=1).argmin())]
        gaps = np.full(len(self.rows), np.inf)
        while len(chosen) < min(count, len(self.rows)):
            gaps = np.minimum(gaps, self.distances(chosen[-1]))
            gaps[chosen[-1]] = -1
            chosen.append(int(gaps.argmax()))
        return chosen

    def distances(self, point: int) -> np.ndarray:
        return np.abs(self.places - self.places[point]).sum(axis=1)


def is_numeric(values: Sequence[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def parse_points(over: Sequence[str], parameters: Mapping[str, Any], build: Build | None = None) -> Points:
    """From the values of --over. The problem's parameters, and a way to build it, help to read a table."""
    tables = [item for item in over if "=" not in item or _is_file(item)]
    if not over or (tables and not (_is_file(tables[0]) or Path(tables[0]).suffix)):
        raise InputError(f"{USAGE}{f', not {tables[0]!r}' if tables else ''}.")
    if tables:
        if len(over) > 1:
            raise InputError(f"The rows of {tables[0]} are the whole sweep, so no other --over can be added.")
        return _from_table(tables[0], parameters, build)
    axes: dict[str, list[Any]] = {}
    for item in over:
        name, _, text = (part.strip() for part in item.partition("="))
        if not (name and text):
            raise InputError(f"{USAGE}, not '{item}'.")
        if name in axes:
            raise InputError(f"'{name}' is swept twice. List all its values in one --over.")
        axes[name] = _range(item, text) if ":" in text else _listed(item, text, parameters.get(name))
    shape = [len(values) for values in axes.values()]
    _require_few(math.prod(shape))
    return Points(list(axes), [list(row) for row in product(*axes.values())], shape)


def _is_file(text: str) -> bool:
    try:
        return Path(text).expanduser().is_file()
    except (OSError, ValueError, RuntimeError):
        return False


def _require_few(count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(f"The sweep has {count} points, and the limit is {MOST_POINTS}.")


def _from_table(path: str, parameters: Mapping[str, Any], build: Build | None) -> Points:
    from epiopt.studies.rows import read_rows

    table = read_rows(path, parameters, build=build, are_draws=False)
    _require_few(len(table.places))
    rows = [list(row) for row in zip(*table.columns.values(), strict=True)]
    return Points(
        list(table.columns), rows, labels=table.labels if any(table.labels) else None, notes=table.notes
    )


def _number(item: str, text: str) -> float:
    above, slash, below = text.strip().replace("\N{MINUS SIGN}", "-").partition("/")
    try:
        value = float(above) / (float(below) if slash else 1)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"--over {item}: '{text.strip()}' is not a finite number.")
    return value


def _range(item: str, text: str) -> list[float]:
    parts = [part.strip() for part in text.split(":")]
    if len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise InputError(f"{USAGE}, not '{item}'.")
    first, last, count = (_number(item, part) for part in parts[:3])
    if not count.is_integer() or count < 1:
        raise InputError(f"--over {item}: the third number is how many points there are, not the step.")
    _require_few(int(count))
    if (count == 1) != (first == last):
        raise InputError(
            f"--over {item}: {'one point cannot reach both ends' if count == 1 else 'the ends are equal'}."
        )
    if parts[3:] and not min(first, last) > 0:
        raise InputError(f"--over {item}: both ends of a logarithmic range must be above 0.")
    values = (np.geomspace if parts[3:] else np.linspace)(first, last, int(count))
    # 0.3, not 0.30000000000000004; and 0 where the ends cancel.
    noise = 0.0 if parts[3:] else 1e-15 * max(abs(first), abs(last))
    inner = [float(f"{value:.14g}") if abs(value) > noise else 0.0 for value in values[1:-1]]
    return list(dict.fromkeys([first, *inner, last]))


def _listed(item: str, text: str, default: Any) -> list[Any]:
    values: list[Any] = []
    for part in (part.strip() for part in text.split(",")):
        if not part:
            raise InputError(f"--over {item}: a value is missing between the commas.")
        if isinstance(default, str) or part.lower() in ("true", "false"):
            values.append(part if isinstance(default, str) else part.lower() == "true")
            continue
        try:
            values.append(_number(item, part))
        except InputError:
            if default is not None and not re.fullmatch(r"\d{4}-\d\d-\d\d", part):
                raise
            values.append(part)
    return list(dict.fromkeys(values))
