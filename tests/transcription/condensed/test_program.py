"""The derivatives of the condensed programs that real solves make."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

import epiopt
from epiopt.transcription.condensed import shoot


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("examples/weekly-steps", {}),
        ("examples/vaccine-stock", {}),
        pytest.param("examples/regions", {}, marks=pytest.mark.slow),
        pytest.param(
            "examples/weekly-steps",
            {"ensemble": {"R0": [2.2, 2.3, 2.4]}, "risk": "cvar:0.5"},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_derivatives_match_finite_differences(name, options, monkeypatch):
    solved, carried = [], shoot._carried

    def recording(earlier, nlp, x):
        solved.append((nlp, x, carried(earlier, nlp, x)))
        return solved[-1][2]

    monkeypatch.setattr(shoot, "_carried", recording)
    epiopt.solve(name, method="condensed", starts=1, **options)
    nlp, x, prices = solved[-1]
    x = np.clip(x, nlp.lower + 1e-3, nlp.upper - 1e-3)
    direction = np.random.default_rng(0).normal(size=len(x)) * (nlp.upper - nlp.lower > 1e-2)

    def jacobian(x):
        return sparse.coo_array((nlp.jacobian(x), nlp.jacobianstructure()), shape=(len(prices), len(x)))

    def along(function, share):
        change = (function(x + 1e-6 * direction) - function(x - 1e-6 * direction)) / 2e-6
        return approx(change, abs=share * np.abs(change).max())

    assert nlp.gradient(x) @ direction == along(nlp.objective, 1e-6)
    assert jacobian(x) @ direction == along(nlp.constraints, 1e-6)
    lower = sparse.coo_array((nlp.hessian(x, prices, 1.0), nlp.hessianstructure()), shape=(len(x), len(x)))
    # Over time the Hessian is only a quadrature.
    assert lower @ direction + lower.T @ direction - lower.diagonal() * direction == along(
        lambda x: nlp.gradient(x) + jacobian(x).T @ prices, 1e-2
    )
