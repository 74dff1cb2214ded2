"""A controller's matrix in its triangular factors."""

import numpy as np
import pytest

from hifoo_tds.synthesis.structures.factors import Factors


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
