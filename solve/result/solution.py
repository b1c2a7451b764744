"""The record of one solve."""

from dataclasses import dataclass, field
from typing import Any, Literal

from epiopt.problem import Array
from epiopt.result.policy import Policy

Status = Literal["optimal", "inaccurate", "infeasible", "failed"]
Columns = dict[str, Array]  # "t" first, strictly increasing, with a row on each side of a jump
Arcs = dict[str, list[dict[str, Any]]]  # per control: kind, start, end and, if it rides one, constraint


@dataclass(frozen=True, eq=False)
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
    sense: str = "minimize"
    time: dict[str, Any] = field(default_factory=dict)  # start, end, unit, date, infinite
    states: list[str] = field(default_factory=list)
    controls: list[str] = field(default_factory=list)
    error_estimate: float | None = None  # of the objective, relative
    exact_switches: bool = False  # whether the junctions were solved for, or only read off the mesh
    # Relative residuals: costate, minimum, transversality, hamiltonian (None where it does not apply); passed.
    pontryagin: dict[str, Any] | None = None
    ensemble: dict[str, Any] | None = None
    notes: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)

    trajectory: Columns = field(default_factory=dict)  # replayed states, controls, then outputs
    costates: Columns = field(default_factory=dict)  # d objective / d state, at the trajectory's times
    policy: Policy | None = None
    alternatives: list["Solution"] = field(default_factory=list)  # the local optima after the best
