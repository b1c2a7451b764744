"""Operations over groups."""

from collections.abc import Callable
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


def total(term: Term) -> Term:
    def element(point: Point, index: Index) -> Any:
        return add_up([point(term, each) for each in indices(term.axes)])

    return derive(element, (), [term], count(term.axes)) if term.axes else term


def extreme(term: Term, pick: Callable[..., Any]) -> Term:
    """The least or the greatest of the groups' values."""

    def element(point: Point, index: Index) -> Any:
        return pick(*(point(term, each) for each in indices(term.axes)))

    return derive(element, (), [term], count(term.axes))


def transpose(term: Term) -> Term:
    return derive(lambda point, index: point(term, index[::-1]), term.axes[::-1], [term])


def diagonal(term: Term) -> Term:
    if len(term.axes) != 1:
        raise InputError(f"wrong shape: diag takes a vector, not {shape(term.axes)}.")
    return derive(lambda point, at: point(term, at[:1]) if at[0] == at[1] else 0.0, term.axes * 2, [term])


def matrix_product(left: Term, right: Term) -> Term:
    if not (left.axes and right.axes and left.axes[-1] == right.axes[0]):
        hint = "" if left.axes and right.axes else " Use * to multiply by a number."
        raise InputError(f"wrong shape: '@' cannot join {shape(left.axes)} to {shape(right.axes)}.{hint}")
    split, inner = len(left.axes) - 1, len(right.axes[0].members)

    def element(point: Point, index: Index) -> Any:
        before, after = index[:split], index[split:]
        return add_up([point(left, (*before, k)) * point(right, (k, *after)) for k in range(inner)])

    return derive(element, left.axes[:-1] + right.axes[1:], [left, right], inner)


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
