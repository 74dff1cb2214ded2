import numpy as np
import pytest

from hifoo_tds.kernels.linalg.singular import decomposed


@pytest.mark.parametrize("shape", [(1, 1), (3, 1), (2, 2), (7, 4), (9, 8)])
def test_the_decomposition_is_lapacks(shape):
    rng = np.random.default_rng(0)
    T = rng.normal(size=(5, *shape)) + 1j * rng.normal(size=(5, *shape))
    T[1] = 0.0
    T[2] = 3 * np.linalg.qr(T[2])[0]  # All singular values tie.
    T[3] = np.outer(T[3, :, 0], T[3, 0])  # Rank one.
    T[4] *= 1e-30
    U, S, V = decomposed(T)
    for matrix, left, values, right in zip(T, U, S, V, strict=True):
        noise = 1e-13 * abs(matrix).max()
        assert values == pytest.approx(np.linalg.svd(matrix, compute_uv=False), abs=noise)
        assert matrix @ right == pytest.approx(left * values, abs=noise)
        assert right.conj().T @ right == pytest.approx(np.eye(shape[1]), abs=1e-13)
