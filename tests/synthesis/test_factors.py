"""A controller's matrix in its triangular factors."""

from itertools import islice

import numpy as np
import pytest

from hifoo_tds.optimize.sqp import Box, sqp
from hifoo_tds.synthesis.structures.factors import Factors
from tests.optimize.pieces import function_of


@pytest.mark.parametrize(
    "matrix", [[[1, 2], [3, 4]], [[1, 2, 3], [2, 4, 6]], [[0], [0], [0]], [[1, 2], [3, 4], [5, 6]]]
)
def test_the_factors_multiply_to_the_matrix_whatever_its_rank(matrix):
    x = np.array(matrix, float)
    factors = Factors(x.ravel(), 1.0 + np.arange(x.size).reshape(x.shape))
    assert len(factors.origin) == x.size
    assert factors.theta(factors.origin)[0] == pytest.approx(x)


@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (4, 3)])
def test_derivatives_agree_with_differences(shape):
    rng = np.random.default_rng(1)
    factors = Factors(rng.normal(size=shape).ravel(), rng.uniform(0.5, 2, shape))
    z, weights = rng.normal(size=(2, len(factors.origin)))
    for k, step in enumerate(1e-5 * np.eye(len(z))):
        slopes = (factors.theta(z + step) - factors.theta(z - step)).ravel() / 2e-5
        bends = (factors.jacobian(z + step) - factors.jacobian(z - step)) @ weights / 2e-5
        assert factors.jacobian(z)[k] == pytest.approx(slopes, abs=1e-8)
        assert factors.curvature(z, weights)[k] == pytest.approx(bends, abs=1e-8)


def test_the_singular_matrices_are_those_with_the_last_variable_at_zero():
    rng = np.random.default_rng(2)
    factors = Factors(rng.normal(size=9), np.ones((3, 3)))
    z = np.append(rng.normal(size=8), 0.0)
    assert np.linalg.matrix_rank(factors.theta(z)[0]) == 2


def test_a_valley_of_singular_matrices_is_followed_to_its_end():
    target = np.outer([30, 10], [10, 20]).ravel()
    factors = Factors(np.outer([10.0, 1], [10, 10]).ravel(), np.ones((2, 2)))

    def pieces(z):
        # The imaginary part carries the complex step by which `function_of` differentiates.
        x = factors.theta(z.real).ravel()
        x = x + 1j * z.imag @ factors.jacobian(z.real) if np.iscomplexobj(z) else x
        distance = (x - target) @ (x - target) / 1e6
        return [distance + sign * (x[0] * x[3] - x[1] * x[2]) for sign in (1, -1)]

    function, groups = function_of(pieces, [0, 0])
    box = Box(np.full(4, -np.inf), np.full(4, np.inf), factors.scale)
    steps = list(islice(sqp(function, function(factors.origin), groups, box, 1.0, 1e-13), 40))
    assert factors.theta(steps[-1].point.x).ravel() == pytest.approx(target, rel=1e-3)
