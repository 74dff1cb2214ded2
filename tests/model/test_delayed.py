import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from hifoo_tds.model.delayed import DelayedMatrix

POINTS = np.array([0.0, 0.3 + 2j, -1j])


def random_matrix(seed, shape, delays):
    """A delayed matrix, and its values at POINTS from the definition."""
    terms = np.random.default_rng(seed).normal(size=(len(delays), *shape))
    pairs = list(zip(delays, terms, strict=True))
    values = np.array([sum(M * np.exp(-s * h) for h, M in pairs) for s in POINTS])
    return DelayedMatrix.of(pairs, shape), values


def test_delays_are_sorted_and_repeats_are_added():
    matrix, values = random_matrix(0, (2, 3), [2.0, 0.0, 0.5, 2.0])
    assert matrix.delays == (0.0, 0.5, 2.0)
    assert matrix.max_delay == 2.0
    assert_allclose(matrix(POINTS), values)


def test_delays_that_differ_by_rounding_are_one():
    assert len(random_matrix(0, (1, 1), [0.1 + 0.2, 0.3])[0].delays) == 1
    assert len(random_matrix(0, (1, 1), [0.0, 1e-300, 1.0, 1 + 1e-12])[0].delays) == 4


def test_terms_that_cancel_are_dropped():
    matrix, _ = random_matrix(0, (2, 2), [0.0, 1.0])
    zero = matrix - matrix
    assert zero.is_zero
    assert (zero.delays, zero.max_delay, zero.stack().shape) == ((), 0.0, (0, 2, 2))
    assert_array_equal(zero(POINTS), np.zeros((3, 2, 2)))


def test_the_algebra_is_that_of_the_values():
    (X, x), (Y, y) = random_matrix(1, (2, 3), [0.0, 1.0]), random_matrix(2, (2, 3), [0.4, 1.0])
    assert_allclose((X + Y)(POINTS), x + y)
    assert_allclose((X - Y * 2.5)(POINTS), x - 2.5 * y)
    assert_allclose((X @ Y.T)(POINTS), x @ y.swapaxes(1, 2))
    assert_allclose(X[1:, [2, 0]](POINTS), x[:, 1:, [2, 0]])
    joined = DelayedMatrix.block([[X, None], [Y, X]])
    assert_allclose(joined(POINTS), np.block([[x, 0 * x], [y, x]]))
    assert X + Y == Y + X
    assert X != Y


def test_the_undelayed_term_may_be_missing():
    assert_array_equal(random_matrix(0, (1, 2), [1.0])[0].undelayed, [[0, 0]])


def test_terms_are_private_and_read_only():
    source = np.ones((2, 2))
    matrix = DelayedMatrix.constant(source)
    source[0, 0] = 5
    assert matrix.undelayed[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        matrix.terms[0][0, 0] = 5


def test_only_large_sparse_matrices_stay_sparse():
    assert not sparse.issparse(DelayedMatrix.constant(sparse.eye_array(5)).terms[0])
    large = DelayedMatrix.of([(1.0, sparse.eye_array(300))], (300, 300))
    joined = DelayedMatrix.block([[large, None], [None, DelayedMatrix.identity(2)]])
    assert all(map(sparse.issparse, joined.terms))
    assert_allclose(joined.sparse_at(2j).diagonal(), [np.exp(-2j)] * 300 + [1, 1])
