import numpy as np
import pytest
from numpy.testing import assert_allclose

from hifoo_tds.kernels.bounds import enclosure as e

DELAYS = np.array([[0.0, 0.7, 2.0]])


def enclose(terms, rates, n, nd, points, steps):
    nothing = np.zeros((len(points), 0, 0, 0), complex)
    return e.enclose(terms, rates, n, nd, points, steps, nothing)


def random_terms(rng, n):
    terms = rng.normal(size=(3, n + 3, n + 4)) * [[[1]], [[0.3]], [[0.2]]] / np.sqrt(n + 1)
    terms[0, :n, :n] -= 2 * np.eye(n)
    return terms


def exact(terms, rates, n, nd, z):
    """The gain and the determinant at each row of z."""
    G = np.tensordot(np.exp(-z @ rates), terms, 1)
    F = G[:, :n, :n] - z[:, :1, None] * np.diag(np.arange(n) < nd)
    T = G[:, n:, n:] - G[:, n:, :n] @ np.linalg.solve(F, G[:, :n, n:])
    return np.linalg.norm(T, 2, axis=(1, 2)), np.linalg.det(F)


@pytest.mark.parametrize(("n", "nd"), [(0, 0), (1, 1), (4, 4), (4, 2), (3, 0), (26, 26)])
def test_the_bounds_hold_on_every_segment(n, nd):
    rng = np.random.default_rng(n + nd)
    terms, t = random_terms(rng, n), np.linspace(-1, 1, 21)
    points = (rng.uniform(-0.3, 1, 60) + 10j * rng.random(60))[:, None]
    steps = (10 ** rng.uniform(-3, 0.5, 60) * rng.choice([1j, 1, -1j], 60))[:, None]
    found = enclose(terms, DELAYS, n, nd, points, steps)
    assert np.isfinite(found[e.UPPER]).sum() > 30
    for point, step, box in zip(points, steps, found.T, strict=True):
        gains, determinants = exact(terms, DELAYS, n, nd, point + t[:, None] * step)
        assert box[e.GAIN] == pytest.approx(gains[10], rel=1e-12)
        assert gains.max() <= box[e.UPPER]
        line = np.exp(1j * (box[e.PHASE] + t * box[e.SLOPE_IMAG]))
        assert abs(np.angle(determinants / line)).max() <= box[e.DOUBT]


def test_the_bound_holds_on_boxes_of_phases():
    rng = np.random.default_rng(0)
    terms, rates = random_terms(rng, 2), np.eye(3)[1:]
    points, steps = 6j * rng.random((50, 2)), 1j * 10 ** rng.uniform(-2, 0.5, (50, 2))
    t = np.stack(np.meshgrid(*[np.linspace(-1, 1, 7)] * 2), -1).reshape(-1, 2)
    bounds = enclose(terms, rates, 2, 0, points, steps)[e.UPPER]
    assert np.isfinite(bounds).all()
    for point, step, bound in zip(points, steps, bounds, strict=True):
        assert exact(terms, rates, 2, 0, point + t * step)[0].max() <= bound


def test_the_excess_falls_with_the_square_of_the_width():
    terms, steps = random_terms(np.random.default_rng(0), 3), np.array([[1e-2j], [1e-3j]])
    bounds = enclose(terms, DELAYS, 3, 3, np.full((2, 1), 1j), steps)[e.UPPER]
    ends = np.maximum(*(exact(terms, DELAYS, 3, 3, 1j + s)[0] for s in (steps, -steps)))
    assert (bounds - ends)[0] / (bounds - ends)[1] == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize("centre", [1j, 1.05j, 1.1j])
def test_a_segment_with_a_root_has_no_bound(centre):
    terms = np.array([[[0.0, 1, 0], [-1, 0, 1], [1, 0, 0]]])
    found = enclose(terms, np.zeros((1, 1)), 2, 2, np.array([[centre]]), np.array([[0.1j]]))
    assert found[e.UPPER] == found[e.DOUBT] == np.inf


def test_a_point_gives_the_logarithmic_derivative():
    s, terms = np.array([[0.2 + 3j]]), np.array([[[-1.0]], [[0.0]], [[0.5]]])
    found = enclose(terms, DELAYS, 1, 1, s, 0 * s)
    slope = (1 + np.exp(-2 * s[0])) / (s[0] + 1 - 0.5 * np.exp(-2 * s[0]))
    assert_allclose(found[e.SLOPE_REAL] + 1j * found[e.SLOPE_IMAG], slope)


def test_the_allowance_covers_errors_that_pivoting_puts_on_zeros():
    terms = np.array([[[-0.1, 0, 1e-8], [1, -1.3, 1e8], [1e8, 1e-8, 0]]])
    s = 1j * np.linspace(0, 1, 200)
    gains = abs(1 / (s + 0.1) + (1 + 1e-16 / (s + 0.1)) / (s + 1.3))
    found = enclose(terms, np.zeros((1, 1)), 2, 2, s[:, None].copy(), 0 * s[:, None])
    assert (abs(found[e.GAIN] - gains) <= found[e.NOISE]).all()
