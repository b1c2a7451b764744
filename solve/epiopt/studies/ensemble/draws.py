"""The draws of an ensemble, each as a problem of its own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from numbers import Real
from typing import Any

import casadi as ca
import numpy as np
from pyomo.core import Param

from epiopt.modelling.internals import has_validation
from epiopt.modelling.naming import settable
from epiopt.problem.batch import Batch, Cases
from epiopt.problem.compiled import tabulate
from epiopt.problem.definition import RUNNING, Array, Problem, stack
from epiopt.problem.errors import InputError
from epiopt.problem.form import form_of, in_symbols_of
from epiopt.problem.risk import Risk
from epiopt.problem.settings import Watch
from epiopt.problem.smoothing.plausible import control_bounds, default_choices, finite_range, initial_function
from epiopt.reading.sources.source import Loaded
from epiopt.studies.rows import Rows, read_rows

WEIGHT = "weight"
LOG_WEIGHT = ".log_weight"  # as R's posterior package keeps them
MOST_DRAWS = 5000
MOST_STATES = 60_000  # of all the draws together


@dataclass(frozen=True, eq=False)
class Draws:
    """Rows with the same values are one draw, which has the sum of their weights."""

    rows: Rows
    row_weights: Array  # they add up to one
    draw_of: Array  # per row
    problems: list[Problem]
    first: Loaded
    batch: Batch | None  # if they differ only in values, and have the same knots

    @property
    def weights(self) -> Array:
        return np.bincount(self.draw_of, self.row_weights)

    def row(self, draw: int) -> int:
        """The first row that holds a draw."""
        return int(np.argmax(self.draw_of == draw))

    def place(self, draw: int) -> str:
        return self.rows.places[self.row(draw)]

    def cases(self, risk: Risk) -> Cases:
        groups = [(self.problems[0], self.batch)] if self.batch else [(own, Batch()) for own in self.problems]
        return Cases(groups, self.weights, risk)

    def changed(self, change: Callable[[Problem], Problem]) -> "Draws":
        """Draws that differ only in values still share what is compiled."""
        if self.batch:
            first, columns = change(self.problems[0]), self.batch.columns.items()
            problems = [
                first.with_values({name: float(own[k]) for name, own in columns})
                for k in range(len(self.batch))
            ]
        else:
            problems = list(map(change, self.problems))
        return replace(self, problems=problems, first=replace(self.first, closed_form=None))

    def with_columns(self, columns: Mapping[str, Array]) -> "Draws":
        """With a value of some more parameters for each draw."""
        own = (
            {name: float(column[draw]) for name, column in columns.items()}
            for draw in range(len(self.problems))
        )
        batch = self.batch and replace(self.batch, columns={**self.batch.columns, **columns})
        return replace(self, problems=list(map(Problem.with_values, self.problems, own)), batch=batch)

    def among(self, draws: Array, weights: Array) -> "Draws":
        """Some of them, with new weights. Their rows are numbered anew."""
        firsts = [self.row(draw) for draw in draws]
        rows = replace(
            self.rows,
            columns={name: [column[k] for k in firsts] for name, column in self.rows.columns.items()},
            labels=[self.rows.labels[k] for k in firsts],
            places=[self.rows.places[k] for k in firsts],
        )
        batch = self.batch and Batch({name: own[draws] for name, own in self.batch.columns.items()}, weights)
        return Draws(
            rows, weights, np.arange(len(draws)), [self.problems[k] for k in draws], self.first, batch
        )


def read_draws(loaded: Loaded, ensemble: Any, watch: Watch) -> Draws:
    table = read_rows(
        ensemble,
        loaded.parameters,
        [WEIGHT, LOG_WEIGHT],
        lambda values: loaded.source.build({**loaded.overrides, **values}),
    )
    if len(table.places) > MOST_DRAWS:
        raise InputError(f"{table.origin} has {len(table.places)} draws. Thin them to at most {MOST_DRAWS}.")
    columns = {name: column for name, column in table.columns.items() if name not in (WEIGHT, LOG_WEIGHT)}
    rows, weights = replace(table, columns=columns), _weights(table)
    known: dict[str, int] = {}
    values = [rows.values(row) for row in range(len(rows.places))]
    keys = (repr([float(v) if isinstance(v, Real) else v for v in own.values()]) for own in values)
    draw_of = np.array([known.setdefault(key, len(known)) for key in keys])
    firsts = np.unique(draw_of, return_index=True)[1].tolist()
    if len(firsts) * len(loaded.problem.states) > MOST_STATES:
        most = MOST_STATES // len(loaded.problem.states)
        raise InputError(
            f"{table.origin} has {len(firsts)} draws of {len(loaded.problem.states)} states, past the "
            f"limit of {MOST_STATES:,} states in all. Thin them to at most {most}."
        )

    @cache
    def load(row: int) -> Loaded:
        watch.say(f"reading draw {row + 1} of {len(rows.places)}")
        return _load(loaded, values[row], rows.places[row])

    first = load(0)
    problems = _presumed(first, [values[row] for row in firsts], lambda draw: load(firsts[draw]).problem)
    problems = problems or _shared([load(row).problem for row in firsts])
    return Draws(rows, weights, draw_of, problems, first, _batch(problems, np.bincount(draw_of, weights)))


def _presumed(first: Loaded, values: list[dict[str, Any]], load: Callable[[int], Problem]) -> list[Problem]:
    """The first draw's problem at each one's values, without building each model. Empty if that is unsound.

    It is sound if the model keeps those parameters as symbols or has no use for them, as for the noise of a
    fit, and never looks at their values. The draws at their extremes are built all the same, so that a value
    out of its range is refused as ever.
    """
    problem, names = first.problem, list(values[0])
    hidden = {item.name for item in problem.parameters if item.hidden}
    symbolic = {*settable(first.model), *(item.name for item in problem.parameters)} - hidden - first.valued
    if not symbolic.issuperset(names) or not all(isinstance(v, Real) for own in values for v in own.values()):
        return []
    if any(map(has_validation, first.model.component_objects(Param))):  # a range may depend on other values
        return []
    problems = [problem.with_values({name: float(value) for name, value in own.items()}) for own in values]
    table = np.array([list(own.values()) for own in values], dtype=float)
    form, extremes = form_of(problem), [*table.argmin(axis=0), *table.argmax(axis=0)]
    for draw in dict.fromkeys([*extremes, *_suspects(problem, np.array([own.values for own in problems]))]):
        if form_of(built := load(draw)) != form or not np.array_equal(built.values, problems[draw].values):
            return []
    return problems


def _suspects(problem: Problem, values: Array) -> list[int]:
    """One draw for each way in which the start has negative states, or something undefined."""
    choices, start = default_choices(problem), np.array([problem.start])
    (initial,) = tabulate(initial_function(problem), len(values), choices, values)
    lower, upper = control_bounds(
        problem, start, signals := problem.signal_values(problem.timing(choices)[0], start)
    )
    controls = np.mean(
        finite_range(lower[0], upper[0], [control.guess for control in problem.controls]), axis=0
    )
    parts = [
        *(s.rate for s in problem.states),
        *(i.integrand for i in problem.integrals),
        *(c.excess for c in problem.path),
    ]
    running = start, initial, controls, np.ones(len(problem.algebraics)), signals[0], choices, values
    (found,) = tabulate(problem.function("start", RUNNING, [stack(parts)]), len(values), *running)
    signs = np.hstack([initial < 0, ~np.isfinite(initial), ~np.isfinite(found)])
    return np.unique(signs, axis=0, return_index=True)[1].tolist()


def _shared(problems: list[Problem]) -> list[Problem]:
    """In the first one's symbols, if all have its form."""
    form = form_of(problems[0])
    is_alike = all(form_of(problem) == form for problem in problems[1:])
    return [in_symbols_of(problems[0], problem) for problem in problems] if is_alike else problems


def _batch(problems: list[Problem], weights: Array) -> Batch | None:
    first = problems[0]
    if any(problem.memory is not first.memory for problem in problems):
        return None
    table = np.array([problem.values for problem in problems])
    varied = np.flatnonzero(np.ptp(table, axis=0)).tolist()
    if ca.depends_on(stack([first.end, *first.knots]), stack(first.parameters[k].symbol for k in varied)):
        return None
    return Batch({first.parameters[k].name: table[:, k] for k in varied}, weights)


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
    if logs := table.columns.get(LOG_WEIGHT):
        if WEIGHT in table.columns or not all(isinstance(log, Real) for log in logs):
            raise InputError(f"{table.origin}: give one column of weights, with a number in each row.")
        given = np.exp(np.subtract(logs, max(logs))).tolist()
    for weight, place in zip(given, table.places, strict=True):
        if not (isinstance(weight, Real) and 0 <= float(weight) < np.inf):
            raise InputError(f"{place}: a weight must be a number, 0 or more, not {weight!r}.")
    if not max(given) > 0:
        raise InputError(f"{table.origin}: every weight is 0.")
    weights = np.array(given, dtype=float) / max(given)
    return weights / weights.sum()
