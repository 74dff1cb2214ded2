import numba
import numpy as np
import pytest

from hifoo_tds.kernels.linalg.lanes import LANES, packs, store
from hifoo_tds.kernels.linalg.packed import solve_packed, solve_stack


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


@pytest.mark.parametrize("n", [1, 2, 6])
def test_each_lane_pivots_for_itself(n):
    W = random(n, n + 2)
    W[::2, 0, 0] *= n == 1
    array, out = packed(W), packs(1, 1)
    solve(array, out)
    assert unpacked(array)[:, :, n:] == pytest.approx(np.linalg.solve(W[:, :, :n], W[:, :, n:]))
    assert unpacked(out).ravel() == pytest.approx(np.linalg.slogdet(W[:, :, :n])[0])


@pytest.mark.parametrize("n", [0, 1, 5])
def test_a_singular_matrix_spoils_no_other_in_its_stack(n):
    G = np.concatenate([random(n + 1, n + 2), 2j + random(n + 1, n + 2)[:3]])
    expected = np.linalg.solve(G[:, :n, :n], G[:, :n, n:])
    G[4, :, 0], expected[4] = 0.0, np.nan
    assert solve_stack(G, n) == pytest.approx(expected, nan_ok=True)
