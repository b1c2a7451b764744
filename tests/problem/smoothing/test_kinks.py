"""max, min and abs, in problems that can be solved by hand."""

import math

import pytest
from pytest import approx

import epiopt

# The end, x(0), x', the objective, a constraint, and the optimum; |u| <= 1.
EXACT = {
    "a state brought to the kink and kept there": (3, 1, "u", "integral(abs(x))", None, 0.5),
    "fuel": (3, 1, "u", "integral(abs(u))", "final(x) == -1", 2),
    "bang, then off": (3, 2, "u", "integral(abs(u) + x)", "x >= 0", 4),
    "a kink at the end": (1, 0, "u", "integral(u^2) + abs(final(x) - 0.25)", None, 0.0625),
    "a kink in a constraint": (2, 0, "u", "integral(-x)", "abs(x) <= 1", -1.5),
    "a concave kink that is maximised": (3, 0, "u", "-integral(min(x, 1))", None, -2.5),
    "a kink in time": (2, 0, "u", "integral((u - abs(t - 1))^2 + abs(t - 1))", None, 1),
    "nested kinks": (4, 3, "u", "integral(max(abs(x), 1))", None, 6),
}
# These may be solved by rounding the corner.
HARDER = {
    "treatment that saturates": (3, 2, "u * min(x, 1)", "integral(x)", None, 2.5 - math.exp(-2)),
    "a cost that saturates": (3, 2, "u", "integral(min(x, 1))", "x >= 0", 1.5),
}


@pytest.mark.parametrize("name", EXACT | HARDER)
def test_the_optimum_is_that_of_the_sharp_corner(name, tmp_path):
    end, start, rate, objective, constraint, expected = (EXACT | HARDER)[name]
    path = tmp_path / "kink.toml"
    path.write_text(
        f'time.end = {end}\nstates.x = {{ initial = {start}, rate = "{rate}" }}\n'
        f'controls.u = {{ min = -1, max = 1 }}\nobjective.minimize = "{objective}"\n'
        + (f'constraints.limit = "{constraint}"' if constraint else "")
    )
    solution = epiopt.solve(path, time_limit=120)
    assert solution.status == "optimal", solution.message
    assert solution.objective == approx(expected, rel=1e-6)
    assert solution.controls == list(solution.arcs) == ["u"]  # no slack shows
    if name in EXACT:
        assert not any("rounded" in note for note in solution.notes)


def test_a_peak_that_would_rather_be_larger_is_refused():
    model = epiopt.model("miclo")
    model.cost.set_value(-epiopt.peak(model, lambda m, t: m.x2[t]))
    with pytest.raises(epiopt.InputError, match="peak"):
        epiopt.solve(model, time_limit=60)
