import numpy as np
import pytest
from numpy.testing import assert_allclose

from hifoo_tds.kernels.linalg import dense

# Called from Python these run as plain functions. The enclosure's tests run them compiled.


def random(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def norm(T):
    side = min(T.shape) + 1
    return dense.largest_singular_value(T, np.zeros((side, side), complex))


@pytest.mark.parametrize("n", [1, 2, 7])
def test_solve_and_the_direction_of_the_determinant(n):
    W = random(n, n + 2)
    W[0, 0] *= n == 1  # So that rows must be swapped.
    A, B = W[:, :n].copy(), W[:, n:].copy()
    direction = dense.solve(W, n, n + 2)
    assert_allclose(W[:, n:], np.linalg.solve(A, B))
    assert direction / abs(direction) == pytest.approx(np.linalg.slogdet(A).sign)


@pytest.mark.parametrize("corner", [4.0, np.inf, np.nan])
def test_solve_reports_a_singular_or_infinite_matrix(corner):
    with np.errstate(invalid="ignore"):
        assert dense.solve(np.array([[1, 2, 1], [2, corner, 1]], complex), 2, 3) == 0


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (4, 1), (2, 5), (3, 3), (7, 4), (9, 12)])
@pytest.mark.parametrize("scale", [1e-100, 1.0, 1e100])
def test_the_largest_singular_value(shape, scale):
    T = random(*shape)
    assert norm(scale * T) == pytest.approx(scale * np.linalg.norm(T, 2), rel=1e-14, abs=0)


@pytest.mark.parametrize(
    "values", [[1, 1, 1, 1], [1, 1 - 1e-9, 0.5, 0], [1, 1, 1e-9, 0], [1, 0, 0, 0], [1] * 12]
)
def test_repeated_and_zero_singular_values(values):
    U, V = (np.linalg.qr(random(len(values), len(values), seed=seed))[0] for seed in (1, 2))
    assert norm(U * values @ V) == pytest.approx(1, abs=1e-14)
    assert norm(np.diag(values[::-1]) + 0j) == pytest.approx(1, abs=1e-14)


def test_zero_and_empty_matrices():
    assert norm(np.zeros((3, 3), complex)) == norm(np.zeros((0, 3), complex)) == 0


@pytest.mark.parametrize("size", [3, 5, 12])
@pytest.mark.parametrize("gap", [1e-7, 1e-8, 1e-9, 1e-11])
def test_the_largest_of_singular_values_that_nearly_tie(size, gap):
    U, V = (np.linalg.qr(random(size, size, seed=seed))[0] for seed in (1, 2))
    assert norm(U * (1 - gap * np.arange(size)) @ V) == pytest.approx(1, abs=1e-14)
