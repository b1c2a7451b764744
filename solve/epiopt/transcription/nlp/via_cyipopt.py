"""IPOPT through cyipopt."""

from collections.abc import Callable, Mapping
from types import SimpleNamespace

import cyipopt
import numpy as np

from epiopt.problem.definition import Array
from epiopt.transcription.nlp.program import INVALID_OPTION, Nlp, NlpResult, WarmStart

NAME = "cyipopt"
_CALLBACKS = ("objective", "gradient", "constraints", "jacobian", "hessian")


def version() -> str:
    return ".".join(map(str, cyipopt.IPOPT_VERSION))


def run(
    nlp: Nlp,
    guess: Array,
    warm: WarmStart | None,
    options: Mapping[str, str | int | float],
    proceed: Callable[[], bool],
) -> NlpResult:
    """Solve, asking `proceed` after every iteration."""
    callbacks = SimpleNamespace(
        **{name: getattr(nlp, name) for name in (*_CALLBACKS, "jacobianstructure", "hessianstructure")},
        intermediate=lambda *_: proceed(),
    )
    solver = cyipopt.Problem(
        len(guess), len(nlp.row_lower), callbacks, nlp.lower, nlp.upper, nlp.row_lower, nlp.row_upper
    )
    try:
        for name, value in options.items():
            try:
                solver.add_option(name, value)
            except TypeError:
                return NlpResult(guess, np.nan, np.zeros(len(nlp.row_lower)), INVALID_OPTION)
        if warm is None:
            x, info = solver.solve(guess)
        else:
            x, info = solver.solve(guess, warm.rows, np.maximum(-warm.bounds, 0), np.maximum(warm.bounds, 0))
    finally:
        solver.close()
    return NlpResult(x, float(info["obj_val"]), info["mult_g"], int(info["status"]))
