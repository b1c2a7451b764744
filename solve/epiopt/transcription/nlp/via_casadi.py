"""The IPOPT inside CasADi's wheel, for installations without cyipopt."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from epiopt.problem.definition import Array
from epiopt.transcription.nlp.program import (
    INTERNAL_ERROR,
    INVALID_OPTION,
    STATUSES,
    Nlp,
    NlpResult,
    Structure,
    WarmStart,
)

NAME = "casadi"
_dense = ca.Sparsity.dense


def version() -> str:
    for header in Path(ca.__file__).parent.glob("include/*/IpoptConfig.h"):
        if found := re.search(r'IPOPT_VERSION\s+"([^"]+)"', header.read_text()):
            return found[1]
    return "unknown"


class _Callback(ca.Callback):
    """A Python function of the nonzeros of its arguments. A result that is not wanted is not computed."""

    def __init__(
        self,
        name: str,
        inputs: Sequence[ca.Sparsity],
        outputs: Sequence[tuple[ca.Sparsity, Callable[..., Any]]],
    ) -> None:
        ca.Callback.__init__(self)
        self._inputs, self._outputs = inputs, outputs
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return self._inputs[i]

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return self._outputs[i][0]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        arrays = [np.frombuffer(argument) if argument else np.zeros(0) for argument in arguments]
        for result, (_, compute) in zip(results, self._outputs, strict=True):
            if result:
                np.frombuffer(result)[:] = compute(*arrays)
        return 0


def _by_column(shape: tuple[int, int], structure: Structure) -> tuple[ca.Sparsity, Array]:
    """CasADi's form of a structure, and the order in which it wants the nonzeros."""
    rows, columns = structure
    order = np.lexsort((rows, columns))
    starts = np.searchsorted(columns[order], np.arange(shape[1] + 1))
    return ca.Sparsity(*shape, starts.tolist(), rows[order].tolist()), order


def run(
    nlp: Nlp,
    guess: Array,
    warm: WarmStart | None,
    options: Mapping[str, str | int | float],
    proceed: Callable[[], bool],
) -> NlpResult:
    """Solve, asking `proceed` after every iteration."""
    n, m = len(guess), len(nlp.row_lower)
    jacobian, jacobian_order = _by_column((m, n), nlp.jacobianstructure())
    hessian, hessian_order = _by_column((n, n), nlp.hessianstructure()[::-1])
    point = [_dense(n), _dense(0)]
    f = (_dense(1), lambda x, *_: nlp.objective(x))
    # This build of IPOPT crashes when it takes the norm of constraints that are not finite.
    g = (_dense(m), lambda x, *_: np.clip(np.nan_to_num(nlp.constraints(x), nan=1e100), -1e100, 1e100))
    parts = {"f": _Callback("f", point[:1], [f]), "g": _Callback("g", point[:1], [g])}
    callbacks = {
        "grad_f": _Callback("grad_f", point, [f, (_dense(n), lambda x, _: nlp.gradient(x))]),
        "jac_g": _Callback("jac_g", point, [g, (jacobian, lambda x, _: nlp.jacobian(x)[jacobian_order])]),
        "hess_lag": _Callback(
            "hess_lag",
            [*point, _dense(1), _dense(m)],
            [(hessian, lambda x, _, factor, rows: nlp.hessian(x, rows, factor[0])[hessian_order])],
        ),
        "iteration_callback": _Callback(
            "iteration",
            [_dense(size) for size in (n, 1, m, n, m, 0)],
            [(_dense(1), lambda *_: float(not proceed()))],
        ),
    }
    x = ca.MX.sym("x", n)
    quiet = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False}
    unneeded = {"calc_lam_p": False, "no_nlp_grad": True}
    try:
        solver = ca.nlpsol(
            "nlp",
            "ipopt",
            {"x": x, "f": parts["f"](x), "g": parts["g"](x)},
            {**callbacks, **quiet, **unneeded, "ipopt": dict(options)},
        )
    except RuntimeError:
        return NlpResult(guess, np.nan, np.zeros(m), INVALID_OPTION)
    start = {} if warm is None else {"lam_g0": warm.rows, "lam_x0": warm.bounds}
    found = solver(x0=guess, lbx=nlp.lower, ubx=nlp.upper, lbg=nlp.row_lower, ubg=nlp.row_upper, **start)
    codes = {name: code for code, (name, _) in STATUSES.items()}
    status = codes.get(solver.stats()["return_status"], INTERNAL_ERROR)
    return NlpResult(found["x"].full().ravel(), float(found["f"]), found["lam_g"].full().ravel(), status)
