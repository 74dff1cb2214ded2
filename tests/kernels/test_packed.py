import numba
import numpy as np
import pytest

from hifoo_tds.kernels.linalg.lanes import LANES, packs, store
from hifoo_tds.kernels.linalg.packed import norm_packed, solve_packed


@numba.njit
def norms(T, work, out):
    store(out, 0, 0, norm_packed(T, work, 0.0))


@numba.njit
def solve(W, out):
    store(out, 0, 0, solve_packed(W))


def packed(matrices):
    array = packs(*matrices.shape[1:])
    array[:] = np.moveaxis(np.concatenate([matrices.real, matrices.imag]), 0, -1)
    return array


def unpacked(array):
    return np.moveaxis(array[..., :LANES] + 1j * array[..., LANES:], -1, 0)


def random(*shape):
    return np.random.default_rng(0).normal(size=(LANES, *shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("shape", [(1, 4), (2, 2), (3, 2), (3, 3), (4, 9), (12, 8)])
def test_norms_match_lapack(shape):
    T = random(*shape)
    U, _, V = np.linalg.svd(T[0], full_matrices=False)
    T[0], T[1], T[2], T[3] = U @ V, 0, np.eye(*shape) * np.arange(shape[1]), 1e-40 * T[3]
    out = packs(1, 1)
    norms(packed(T), packs(min(shape) + 1, min(shape) + 1), out)
    expected = np.linalg.norm(T, 2, axis=(1, 2))
    assert unpacked(out).ravel() == pytest.approx(expected, rel=1e-11, abs=1e-149)


@pytest.mark.parametrize("size", [1, 2])
def test_the_highest_of_uncoupled_blocks_is_found_wherever_it_is(size):
    heights = 1 + 9 * np.eye(LANES)
    T = np.array([np.kron(np.diag(row), np.ones((size, size))) for row in heights])
    out = packs(1, 1)
    norms(packed(T), packs(len(T[0]) + 1, len(T[0]) + 1), out)
    assert unpacked(out).ravel() == pytest.approx(10 * size, rel=1e-11)


@pytest.mark.parametrize("n", [1, 2, 6])
def test_each_lane_pivots_for_itself(n):
    W = random(n, n + 2)
    W[::2, 0, 0] *= n == 1
    array, out = packed(W), packs(1, 1)
    solve(array, out)
    assert unpacked(array)[:, :, n:] == pytest.approx(np.linalg.solve(W[:, :, :n], W[:, :, n:]))
    assert unpacked(out).ravel() == pytest.approx(np.linalg.slogdet(W[:, :, :n])[0])
