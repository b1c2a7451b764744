"""The record of one solve."""

from collections.abc import Callable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from epiopt.problem import Array
from epiopt.result.policy import Policy

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Status = Literal["optimal", "inaccurate", "infeasible", "failed", "simulated"]
Columns = dict[str, Array]  # "t" first, strictly increasing, with a row on each side of a jump
Arcs = dict[str, list[dict[str, Any]]]  # per control: kind, start, end and, if it rides one, constraint


@dataclass(frozen=True, eq=False)
class Limit:
    """A path constraint or a control's bound, at the trajectory's times."""

    name: str
    relation: str
    column: str  # what it limits: a column of the trajectory, or else a formula
    values: Array  # NaN where it does not apply
    body: Array | None = None  # the formula's values


@dataclass(frozen=True, eq=False)
class Baseline:
    """What happens without an intervention."""

    label: str
    objective: float | None
    broken: list[str]  # the constraints that it breaks
    trajectory: Columns


@dataclass(frozen=True, eq=False)
class Context:
    """What a report needs to know of the problem, so that a saved result can be redrawn without it."""

    equations: dict[str, list[str]] = field(default_factory=dict)  # lines under each heading
    limits: list[Limit] = field(default_factory=list)
    baseline: Baseline | None = None


class Deferred:
    """A Context that is worked out when it is first asked for, or pickled."""

    def __init__(self, source: Context | Callable[[], Context] = Context) -> None:
        self._source = source

    def __call__(self) -> Context:
        if not isinstance(self._source, Context):
            self._source = self._source()
        return self._source

    def __reduce__(self) -> tuple[type, tuple[Context]]:
        return Deferred, (self(),)


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A policy, its objective, and the evidence for both. The fields are those of result.json."""

    status: Status
    message: str
    objective: float | None = None
    method: str = "adaptive"
    solver: dict[str, Any] = field(default_factory=dict)  # driver, ipopt, iterations, seconds
    parameters: dict[str, Any] = field(default_factory=dict)
    choices: dict[str, float] = field(default_factory=dict)
    replay: dict[str, Any] | None = None  # objective, max_violation
    closed_form: dict[str, float] | None = None  # objective, relative_error
    arcs: Arcs = field(default_factory=dict)
    constraints: dict[str, dict[str, Any]] = field(default_factory=dict)  # binding, shadow_price
    sensitivities: dict[str, float] = field(default_factory=dict)
    local_optima: list[float] = field(default_factory=list)
    diagnosis: list[dict[str, Any]] = field(default_factory=list)  # constraint, time, relaxation
    seconds: float = 0.0

    title: str = ""
    problem: str = ""  # the bundled name or the file, as the user gave it
    overrides: dict[str, Any] = field(default_factory=dict)  # the parameters that the user set
    sense: str = "minimize"
    time: dict[str, Any] = field(default_factory=dict)  # start, end, unit, date, infinite
    states: list[str] = field(default_factory=list)
    controls: list[str] = field(default_factory=list)
    definitions: dict[str, float] = field(default_factory=dict)  # named values that do not vary in time
    error_estimate: float | None = None  # of the objective, relative
    exact_switches: bool = False  # whether the junctions were solved for, or only read off the mesh
    # Relative residuals: costate, minimum, transversality, hamiltonian (None if it does not apply); passed.
    pontryagin: dict[str, Any] | None = None
    ensemble: dict[str, Any] | None = None
    rules: dict[str, str] = field(default_factory=dict)  # of a simulation: what each control was given
    # Of a simulation, each broken constraint at its worst: constraint, time, amount, relative.
    violations: list[dict[str, Any]] = field(default_factory=list)
    gap: dict[str, Any] | None = None  # of a simulation: optimum, status, absolute, relative
    notes: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)

    trajectory: Columns = field(default_factory=dict)  # replayed states, controls, then outputs
    costates: Columns = field(default_factory=dict)  # d objective / d state, at the trajectory's times
    policy: Policy | None = None
    alternatives: list["Solution"] = field(default_factory=list)  # the local optima after the best
    fan: Columns = field(default_factory=dict)  # of an ensemble: how its draws' trajectories spread
    context: Deferred = field(default_factory=Deferred)

    @property
    def is_simulation(self) -> bool:
        return self.method == "simulation"

    def to_dict(self) -> dict[str, Any]:
        """The contents of result.json."""
        from epiopt.result.store import document

        return document(self)

    def to_dataframe(self) -> "DataFrame":
        """The trajectory: a column `t`, then states, controls and outputs."""
        from pandas import DataFrame

        return DataFrame(self.trajectory)

    def plot(self, *names: str) -> "Figure":
        """Controls and states with their limits, against doing nothing; or only the named columns."""
        from epiopt.report.figures import overview

        return overview(self, names)

    def save(self, directory: str | PathLike[str]) -> Path:
        """Write the folder that `--out` writes and `epiopt.load` reads. Returns the report's path."""
        from epiopt.report.bundle import save

        return save(self, Path(directory).expanduser()).report

    def __repr__(self) -> str:
        return f"<Solution of {self.problem or 'a model'}: {self.status}, objective {self.objective}>"

    def __str__(self) -> str:
        from epiopt.report.terminal import plain_summary

        return plain_summary(self)

    def _repr_html_(self) -> str:
        from epiopt.report.document import fragment

        return fragment(self)
