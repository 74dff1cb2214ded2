"""Steps in the triangular factors of a matrix of variables."""

from itertools import islice

import numpy as np
import pytest

from hifoo_tds.optimize.factors import Factors
from hifoo_tds.optimize.sqp import sqp
from tests.optimize.pieces import function_of


def factored(x, sizes):
    slopes = np.random.default_rng(0).normal(size=(2, x.size))
    function, _ = function_of(lambda x: np.sin(slopes @ x), [0, 0])
    return Factors(function, function(x.ravel()), sizes)


@pytest.mark.parametrize("matrix", [[[1, 2], [3, 4]], [[1, 2, 3], [2, 4, 6]], [[0], [0], [0]]])
def test_the_factors_multiply_to_the_matrix_whatever_its_rank(matrix):
    x = np.array(matrix, float)
    factors = factored(x, 1.0 + np.arange(x.size).reshape(x.shape))
    assert len(factors.origin.x) == x.size
    assert factors(factors.origin.x).plain.x == pytest.approx(x.ravel())


@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (4, 3)])
def test_derivatives_agree_with_differences(shape):
    rng = np.random.default_rng(1)
    factors = factored(rng.normal(size=shape), rng.uniform(0.5, 2, shape))
    z, multipliers = factors.origin.x, np.array([0.3, 0.7])
    model = factors.origin.model
    for k, step in enumerate(1e-5 * np.eye(len(z))):
        ahead, behind = factors(z + step).model, factors(z - step).model
        slopes = (ahead.values - behind.values) / 2e-5
        bends = multipliers @ (ahead.gradients - behind.gradients) / 2e-5
        assert model.gradients[:, k] == pytest.approx(slopes, abs=1e-6)
        assert model.curvature(multipliers)[k] == pytest.approx(bends, abs=1e-3)


def test_a_valley_of_singular_matrices_is_followed_to_its_end():
    target = np.outer([30, 10], [10, 20]).ravel()

    def pieces(x):
        distance = (x - target) @ (x - target) / 1e6
        return [distance + sign * (x[0] * x[3] - x[1] * x[2]) for sign in (1, -1)]

    function, groups = function_of(pieces, [0, 0])
    factors = Factors(function, function(np.outer([10.0, 1], [10, 10]).ravel()), np.ones((2, 2)))
    steps = list(islice(sqp(factors, factors.origin, groups, factors.box, 1.0, 1e-13, None), 40))
    assert steps[-1].point.plain.x == pytest.approx(target, rel=1e-3)
