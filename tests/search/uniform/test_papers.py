"""The two methods, which share no mesh, transcription or control form, agree on each paper."""

import pytest

import epiopt

PAPERS = ["miclo", "bliman", "kruse", "magirou", "gerlagh"]
VARIANTS = [
    ("miclo", {"a": 20}),
    ("miclo", {"alpha": 1 / 18, "beta": 0.16, "gamma": 0.007, "epsilon": 1e-4}),
    ("bliman", {"alpha": 0, "I0": 1e-9}),
    ("kruse/budget", {}),
    ("kruse/linear", {"delta": 0.3, "T": 360}),
    ("kruse/random-vaccine", {}),
    ("kruse/no-cure", {"power": 2, "delta": 40, "T": 120}),
    ("magirou/scenario1", {}),
    ("gerlagh/contacts", {"uniform": 1}),
]


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        *(pytest.param(name, {}, marks=() if name == "miclo" else pytest.mark.slow) for name in PAPERS),
        *(pytest.param(*case, marks=pytest.mark.slow) for case in VARIANTS),
    ],
)
def test_the_methods_agree(name, parameters):
    uniform = epiopt.solve(name, parameters, method="uniform", tol=1e-3)
    adaptive = epiopt.solve(name, parameters)
    assert (uniform.method, adaptive.status) == ("uniform", "optimal")
    assert uniform.status == "optimal" or name not in PAPERS or parameters
    assert uniform.objective == pytest.approx(adaptive.objective, rel=1e-3)
    assert uniform.replay["objective"] == pytest.approx(adaptive.objective, rel=1e-3)


@pytest.mark.parametrize("name", ["miclo", "magirou"])
def test_a_coarse_mesh_meets_a_loose_tolerance(name):
    uniform = epiopt.solve(name, method="uniform", tol=1e-3, elements=50)
    assert uniform.status == "optimal"
    assert uniform.replay["objective"] == pytest.approx(epiopt.solve(name).objective, rel=1e-3)
