import numpy as np
import pytest
from numpy.testing import assert_allclose

from hifoo_tds import InputError
from hifoo_tds.optimize import shortest_vector


@pytest.mark.parametrize("scale", [1e-200, 1e-9, 1, 1e9, 1e200])
@pytest.mark.parametrize(
    ("vectors", "expected"),
    [
        ([[3, 4]], [3, 4]),
        ([[1, 0], [0, 1]], [0.5, 0.5]),
        ([[1, 1], [1, -1], [1, 1], [1, -1], [5, 0]], [1, 0]),
        ([[1, 0], [-1, 1], [-1, -1]], [0, 0]),
        ([[1, 2], [0, 0]], [0, 0]),
        ([[1e12, 0], [-1, 1]], [1e-12, 1]),
    ],
)
def test_closed_forms(vectors, expected, scale):
    vector, _ = shortest_vector(scale * np.array(vectors))
    assert_allclose(vector / scale, expected, atol=1e-14)


@pytest.mark.parametrize("seed", range(40))
def test_optimality_conditions_on_badly_scaled_and_repeated_vectors(seed):
    rng = np.random.default_rng(seed)
    n, k = rng.integers(1, 30), rng.integers(2, 30)
    G = (rng.standard_normal((k, n)) + rng.random()) * 10 ** rng.uniform(-6, 6, (k, 1))
    G = np.vstack([G, G, G * (1 + 1e-13 * rng.standard_normal(G.shape))])
    vector, weights = shortest_vector(G)
    lengths = np.linalg.norm(G, axis=1)
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    assert (G @ vector - vector @ vector >= -1e-10 * lengths * lengths.min()).all()


@pytest.mark.parametrize("vectors", [[], [1, 2], [[np.nan]]])
def test_bad_vectors(vectors):
    with pytest.raises(InputError, match="vectors"):
        shortest_vector(vectors)
