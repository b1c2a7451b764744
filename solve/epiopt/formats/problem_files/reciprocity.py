"""Whether a contact matrix fits a population: two groups must report the same contacts with each other."""

import numpy as np
from numpy.typing import NDArray

from epiopt.formats.expressions.terms import FIXED, Term, numbers
from epiopt.formats.problem_files.document import Item
from epiopt.formats.problem_files.quantities import quantity, restricted
from epiopt.formats.problem_files.scope import Scope

# Surveys differ from reciprocity by sampling alone, so only a larger share of unmatched contacts is told.
TOLERATED = 0.1


def check_reciprocity(scope: Scope, name: str, item: Item, contacts: Term) -> None:
    entry, axes = item.value["population"], contacts.axes
    if len(axes) != 2 or axes[0] != axes[1]:
        raise entry.error('this belongs on a contact matrix, which is over one group twice: ["age", "age"].')
    people = np.array(numbers(restricted(scope, quantity(scope, entry, axes[:1]), entry, FIXED), scope.m))
    if not np.all(np.isfinite(people) & (people >= 0)):
        raise entry.error("a population is a number, 0 or more, for each group.")
    matrix = np.reshape(numbers(contacts, scope.m), (len(people), -1))
    totals = people[:, None] * matrix
    share, transposed = _unmatched(totals), _unmatched(people[:, None] * matrix.T)
    fits_transposed = transposed < share / 2 and share > TOLERATED / 5
    if share <= TOLERATED and not fits_transposed:
        return
    i, j = np.unravel_index(np.argmax(totals - totals.T), totals.shape)
    one, other = axes[0].labels[i], axes[0].labels[j]
    if fits_transposed:
        advice = f"Its transpose fits better ({transposed:.0%}): row i should hold one person's contacts."
    else:
        advice = f"Transposing it would not mend that ({transposed:.0%})."
    scope.note(
        item,
        f"{name} is far from reciprocal: {share:.0%} of the contacts between groups are unmatched. In all, "
        f"'{one}' has {totals[i, j]:.3g} with '{other}', which has {totals[j, i]:.3g} with it. {advice}",
    )


def _unmatched(totals: NDArray[np.float64]) -> float:
    """The share of the contacts between different groups that the other side does not report."""
    between = np.abs(totals).sum() - np.abs(np.diag(totals)).sum()
    return float(np.abs(totals - totals.T).sum() / (2 * between)) if between else 0.0
