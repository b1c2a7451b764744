"""epiopt's side of a measurement."""

import pkgutil
import shutil
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

import epiopt
from benchmarks.population import population

MODELS = Path(__file__).parent / "models"
DAYS = {"alpha": 1 / 18, "beta": 0.16, "gamma": 0.02, "epsilon": 1e-6}


def import_all() -> None:
    """What a solve imports only when it needs it."""
    for found in pkgutil.walk_packages(epiopt.__path__, "epiopt."):
        if found.name.split(".")[1] not in ("__main__", "api", "cli", "models", "report"):
            import_module(found.name)
    for paper in ("miclo", "bliman", "kruse", "gerlagh"):
        import_module(f"epiopt.models.{paper}.closed_form")


def _write_ages(groups: int, folder: Path) -> Path:
    share, severity, contacts = (array.tolist() for array in population(groups))
    rows = [f"group{a},{share[a]},{severity[a]}\n" for a in range(groups)]
    (folder / "groups.csv").write_text("age,share,severity\n" + "".join(rows))
    np.savetxt(folder / "contacts.csv", contacts, delimiter=",")
    return Path(shutil.copy(MODELS / "ages.toml", folder))


def prepare(problem: str, setting: dict[str, Any], folder: Path) -> Callable[[], Any]:
    """Write what a user would have on disk, and return the call to be timed."""
    options = dict(setting)
    source: str | Path = problem
    if problem == "ages":
        source = _write_ages(options.pop("groups", 16), folder)
    elif problem == "miclo-days":
        source, options["parameters"] = "miclo", DAYS
    elif (MODELS / f"{problem}.toml").exists():
        source = MODELS / f"{problem}.toml"
    # A model object has no closed form to be compared with, which no peer computes either.
    parameters = options.pop("parameters", None)
    return lambda: epiopt.solve(epiopt.model(source, parameters), **options)


def describe(solution: Any) -> dict[str, Any]:
    found = {"status": solution.status, "ipopt_share": solution.solver.get("seconds", 0) / solution.seconds}
    if (policy := solution.policy) is None:
        return found
    # Values at interior Chebyshev points fix each element's polynomial.
    order = policy.coefficients.shape[2]
    positions = (1 - np.cos(np.pi * (np.arange(order) + 0.5) / order)) / 2
    times = policy.edges[:-1, None] + np.diff(policy.edges)[:, None] * positions
    values = policy(times.ravel()).reshape(*times.shape, -1)
    exported = {"edges": policy.edges.tolist(), "positions": positions.tolist(), "values": values.tolist()}
    return found | {"policy": exported | {"after": solution.choices.get("n_after")}}
