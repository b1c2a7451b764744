"""What passes between a sweep and its workers."""

from dataclasses import dataclass, field
from typing import Any

from epiopt.problem.settings import Settings
from epiopt.studies.sweep.points import Points

PointRow = dict[str, Any]  # a point's result, in JSON's types
IN_LEVELS = ("schedule", "bound", "thresholds")  # further fields of a problem that has levels


@dataclass(frozen=True)
class Shipment:
    """The user's files, by their absolute paths on the user's machine."""

    digest: str
    problem: str
    folder: str  # the working directory
    contents: dict[str, bytes]


@dataclass(frozen=True)
class Job:
    problem: str
    parameters: dict[str, Any]  # those that are the same at every point
    settings: Settings
    shipment: Shipment | None = None
    fit: str | None = None  # the folder of one whose estimates the survey adds to `parameters`


@dataclass(frozen=True)
class Survey:
    """What a first look at the problem shows."""

    points: Points
    files: list[str]
    path: str | None  # of the problem's own file, unless it is bundled
    about: dict[str, Any]  # title, sense, unit, and limits: the constraint that each swept limit belongs to
    parameters: dict[str, Any]  # the job's, and the estimates that are not swept
    notes: list[str]


@dataclass(frozen=True)
class Task:
    point: int
    branch: str | None = None  # None for a search from simulated policies
    seed: str | None = None  # the name under which the start is stored


@dataclass(frozen=True)
class Order:
    """A task as a worker gets it."""

    values: dict[str, Any]
    seed: bytes | None
    may_search: bool  # if there is no seed that fits


@dataclass(frozen=True)
class Answer:
    rows: list[PointRow]  # one per local optimum, best first; or one that says why there is none
    seeds: list[bytes] = field(default_factory=list)
    searched: bool = True
    jumped: bool = False  # whether the policy is unlike the one that it started from
    transient: bool = False  # whether another try might end otherwise


def failure(message: str, transient: bool = False) -> Answer:
    return Answer([{"status": "failed", "objective": None, "message": message}], transient=transient)
