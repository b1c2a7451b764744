"""What one solve is given, whichever way it transcribes the problem, and how it fails."""

from dataclasses import dataclass
from typing import Any

from epiopt.problem.batch import Batch
from epiopt.problem.definition import Columns
from epiopt.problem.settings import Watch
from epiopt.simulation.guess import Proposal
from epiopt.transcription.nlp.driver import Options

LARGE = 24  # states, beyond which factorising them all takes most of the time


class NotSolved(Exception):
    """IPOPT did not converge on a mesh. `reached` is that mesh as it left it, if its knots can move."""

    def __init__(
        self, message: str, infeasible: bool = False, diverged: bool = False, reached: Any = None
    ) -> None:
        super().__init__(message)
        self.infeasible, self.diverged, self.reached = infeasible, diverged, reached


class TooLarge(NotSolved):
    """The program is past a limit of size, which no other start would change."""


@dataclass(frozen=True)
class Effort:
    """One call of IPOPT."""

    tol: float
    barrier: float  # the first barrier parameter: the smaller, the nearer the solve stays to its start
    iterations: int
    # Relative cost of moving a knot. Where the cost is flat in a knot, it would otherwise stretch the mesh to
    # profit from the mesh's own error.
    knot_penalty: float = 0.0
    damping: float = 0.0  # the same for moving a control across its range, where the optimum is not unique
    cautious: bool = False  # whether to backtrack for as long as the filter asks
    restoring: bool = True  # whether to go on once IPOPT has lost sight of feasibility


@dataclass(frozen=True, eq=False)
class Context:
    tol: float
    options: Options  # the user's own
    watch: Watch
    elements: int | None = None  # of the first mesh
    draft: Columns | None = None  # a related problem's trajectory, whose policy is worth a start
    batch: Batch = Batch()
    method: str = "adaptive"
    proposal: Proposal | None = None
    most_iterations: int = 10**6  # in one call, whatever its effort
