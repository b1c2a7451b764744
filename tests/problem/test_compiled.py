import casadi as ca
import numpy as np
import pytest

from epiopt.problem.compiled import tabulate
from epiopt.problem.vectorised import OPERATIONS, Vectorised, instructions_of

A, B = ca.SX.sym("a"), ca.SX.sym("b")
VALUES = [-2.5, -1, -0.3, 0, 0.4, 1, 3]


@pytest.mark.parametrize("code", sorted(set(OPERATIONS) - {ca.OP_ASSIGN}))
def test_numpy_gives_what_casadi_gives(code):
    is_binary = getattr(OPERATIONS[code], "nin", 1 + (code == ca.OP_IF_ELSE_ZERO)) == 2
    function = ca.Function("f", [A, B], [ca.SX.binary(code, A, B) if is_binary else ca.SX.unary(code, A)])
    points = np.reshape(np.meshgrid(VALUES, VALUES), (2, -1))
    engine = Vectorised(function, instructions_of(function), points.shape[1])
    engine.inputs[0][:, 0], engine.inputs[1][:, 0] = points
    engine.run()
    np.testing.assert_allclose(engine.outputs[0].T, function(points[:1], points[1:]), rtol=1e-14)


@pytest.mark.parametrize("operation", [ca.sin, ca.erf])  # NumPy has no erf
@pytest.mark.parametrize("shape", [(1, 1), (70, 1), (33, 5), (701, 9)])
def test_a_table_of_any_shape_is_filled_with_its_arguments_broadcast(shape, operation):
    first, second = np.linspace(0, 1, shape[0])[:, None, None], np.arange(shape[1])[:, None]
    (found,) = tabulate(ca.Function("f", [A, B], [ca.vertcat(operation(A) * B, 2)]), shape, first, second)
    np.testing.assert_allclose(found[..., 0], np.array(operation(ca.DM(first.ravel()))) * second.T)
    assert (found[..., 1] == 2).all()
