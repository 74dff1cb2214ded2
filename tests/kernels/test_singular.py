import numba
import numpy as np
import pytest

from hifoo_tds.kernels.linalg.lanes import LANES, packs
from hifoo_tds.kernels.linalg.singular import largest_singular_values, right_vectors
from tests.kernels.test_packed import packed, random, unpacked


@numba.njit
def vectors(T, V, work):
    right_vectors(T, len(T), V, work)


def hard_cases(shape):
    T, diagonal = random(*shape), np.eye(*shape)
    U, _, V = np.linalg.svd(T[0], full_matrices=False)
    T[1] = 0.0
    T[2] = 3 * U @ V  # All singular values tie.
    T[3] = np.outer(T[3, :, 0], T[3, 0])  # Rank one.
    T[4] *= 1e-40
    T[5] = diagonal * (np.arange(shape[1]) % 3)  # The Gram matrix splits everywhere.
    T[6] = U * 0.1 ** np.arange(min(shape)) @ V
    T[7] = diagonal + 1e-9 * T[7]
    return T


@pytest.mark.parametrize("shape", [(1, 4), (2, 2), (3, 2), (3, 3), (4, 9), (12, 8)])
def test_the_norms_are_lapacks(shape):
    T = np.concatenate([hard_cases(shape), 2 * hard_cases(shape)[:3]])
    expected = np.linalg.norm(T, 2, axis=(1, 2))
    assert largest_singular_values(T) == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize("size", [1, 2])
def test_the_highest_of_uncoupled_blocks_is_found_wherever_it_is(size):
    heights = 1 + 9 * np.eye(LANES)
    T = np.array([np.kron(np.diag(row), np.ones((size, size), complex)) for row in heights])
    assert largest_singular_values(T) == pytest.approx(10 * size, rel=1e-11)


@pytest.mark.parametrize("shape", [(1, 1), (3, 1), (2, 2), (3, 3), (7, 4), (9, 8), (21, 21)])
def test_the_right_vectors_are_unitary_and_give_lapacks_values(shape):
    T, n = hard_cases(shape), shape[1]
    rows = packs(n, n)
    vectors(packed(T), rows, packs(n + 1, n + 1))
    for matrix, V in zip(T, unpacked(rows).swapaxes(1, 2), strict=True):
        images, squares = matrix @ V, np.linalg.svd(matrix, compute_uv=False) ** 2
        gram, noise = images.conj().T @ images, 1e-13 * squares[0]
        assert abs(V.conj().T @ V - np.eye(n)).max() < 1e-13
        assert abs(gram - np.diag(gram.diagonal())).max() <= noise
        assert np.sort(gram.diagonal().real)[::-1] == pytest.approx(squares, abs=noise)
