import math

import numpy as np
import pytest

from epiopt.reading.curves import Curves


@pytest.mark.parametrize(
    ("function", "is_spared"),
    [
        (math.sin, True),
        (lambda t: float(t >= 2), True),
        (lambda t: math.inf, True),
        (lambda t: abs(t % 0.5 - 0.013), False),
        (lambda t: math.sin(400 * t), False),
    ],
)
def test_polynomials_stand_in_only_where_they_match(function, is_spared):
    calls = []
    curves = Curves(lambda t: calls.append(t) or ("form", (function(t),)), np.arange(9) / 2, [])
    times = [*np.random.default_rng(0).uniform(-0.1, 4.1, 2000), 2.0, 2 - 1e-12]
    assert [curves(t)[1][0] for t in times] == pytest.approx([function(t) for t in times], rel=0, abs=1e-13)
    assert (len(calls) < 500) == is_spared
