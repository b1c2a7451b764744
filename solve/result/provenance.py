"""What a result records of its time axis and of the software that made it."""

from platform import python_version
from typing import Any

import casadi
import numpy
import pyomo.version
import scipy

import epiopt
from epiopt.problem import Problem
from epiopt.result.solution import Columns


def time_axis(problem: Problem, trajectory: Columns) -> dict[str, Any]:
    return {
        "start": problem.start,
        "end": float(trajectory["t"][-1]) if trajectory else None,
        "unit": problem.unit,
        "date": problem.date,
        "infinite": problem.horizon is not None,
    }


def versions() -> dict[str, str]:
    libraries = {"epiopt": epiopt, "casadi": casadi, "numpy": numpy, "scipy": scipy}
    found = {name: module.__version__ for name, module in libraries.items()}
    return found | {"pyomo": pyomo.version.version, "python": python_version()}
