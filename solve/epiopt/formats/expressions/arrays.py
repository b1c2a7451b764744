"""Operations over groups."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epiopt.formats.expressions.terms import FIXED, Index, Point, Term, count, derive, indices, numbers, shape
from epiopt.problem.errors import InputError


def add_up(values: list[Any]) -> Any:
    """A sum in halves, since Pyomo nests sums of Params one level for each term."""
    if len(values) <= 16:
        return sum(values)
    return add_up(values[: len(values) // 2]) + add_up(values[len(values) // 2 :])


def _along(term: Term, gone: Sequence[int], combine: Callable[[list[Any]], Any]) -> Term:
    """The term without the axes at some positions, along which its values are combined."""
    kept = [k for k in range(len(term.axes)) if k not in gone]
    order, over = np.argsort([*kept, *gone]).tolist(), tuple(term.axes[k] for k in gone)

    def element(point: Point, index: Index) -> Any:
        places = ((*index, *each) for each in indices(over))
        return combine([point(term, tuple(place[k] for k in order)) for place in places])

    return derive(element, tuple(term.axes[k] for k in kept), [term], count(over)) if gone else term


def total(term: Term, gone: Sequence[int] | None = None) -> Term:
    """The sum along the axes at some positions, or along all."""
    return _along(term, range(len(term.axes)) if gone is None else gone, add_up)


def extreme(term: Term, gone: Sequence[int], pick: Callable[..., Any]) -> Term:
    """The least or the greatest value along the axes at some positions."""
    return _along(term, gone, lambda values: pick(*values))


def transpose(term: Term) -> Term:
    return derive(lambda point, index: point(term, index[::-1]), term.axes[::-1], [term])


def diagonal(term: Term) -> Term:
    if len(term.axes) != 1:
        raise InputError(f"wrong shape: diag takes a vector, not {shape(term.axes)}.")
    matrix = derive(lambda point, at: point(term, at[:1]) if at[0] == at[1] else 0.0, term.axes * 2, [term])
    return replace(matrix, diagonal=term)


def matrix_product(left: Term, right: Term) -> Term:
    if not (left.axes and right.axes and left.axes[-1] == right.axes[0]):
        hint = "" if left.axes and right.axes else " Use * to multiply by a number."
        raise InputError(f"wrong shape: '@' cannot join {shape(left.axes)} to {shape(right.axes)}.{hint}")
    split, inner = len(left.axes) - 1, range(len(right.axes[0].members))

    def element(point: Point, index: Index) -> Any:
        before, after = index[:split], index[split:]
        ks = before if left.diagonal else after if right.diagonal else inner
        pairs = ((point(left, (*before, k)), (k, *after)) for k in ks)
        return add_up([a * point(right, at) for a, at in pairs if not (type(a) is float and a == 0)])

    repeats = 1 if left.diagonal or right.diagonal else len(inner)
    return derive(element, left.axes[:-1] + right.axes[1:], [left, right], repeats)


def spectral_radius(term: Term, m: Any) -> Term:
    """The largest absolute eigenvalue, as l'Mr for its eigenvectors at the present parameters.

    That is exact in value and in first derivatives, which is all that sensitivities need.
    """
    if len(term.axes) != 2 or term.axes[0] != term.axes[1]:
        raise InputError(f"wrong shape: spectral_radius takes a square matrix, not {shape(term.axes)}.")
    if not term.uses <= FIXED:
        raise InputError("spectral_radius takes a matrix of parameters, not of states, controls or choices.")
    matrix = np.reshape(numbers(term, m), (len(term.axes[0].members), -1))
    if not np.isfinite(matrix).all():
        raise InputError("this matrix has an entry that is not a finite number.")
    values, vectors = np.linalg.eig(matrix)
    top = max(range(len(values)), key=lambda k: (abs(values[k]), values[k].real))
    radius = float(abs(values[top]))
    if "parameter" not in term.uses or radius == 0:
        return Term(lambda point, index: radius, uses=frozenset({"data"}), hazards=term.hazards)
    left = np.linalg.svd(matrix - values[top] * np.eye(len(matrix)))[0][:, -1].conj()
    right = vectors[:, top]
    if abs(left @ right) > 1e-8:
        weights = (np.outer(left, right) / (left @ right) * radius / values[top]).real
    else:  # a repeated eigenvalue has no derivative, but still scales with the matrix
        weights = matrix * radius / np.sum(matrix**2)
    weights *= radius / np.sum(weights * matrix)

    def element(point: Point, index: Index) -> Any:
        return add_up(
            [float(weights[each]) * point(term, each) for each in indices(term.axes) if weights[each]]
        )

    result = derive(element, (), [term], matrix.size)
    return replace(result, uses=result.uses | {"data"})
