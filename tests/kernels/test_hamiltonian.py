import numpy as np
from numpy.testing import assert_allclose
from scipy.special import lambertw

from hifoo_tds.analysis.spectrum.estimates import chebyshev, lagrange
from hifoo_tds.kernels.bounds.hamiltonian import discretized_operator, hamiltonian

M, TAU = np.random.default_rng(0).normal(size=(3, 2, 2)), np.array([0.0, 1.0, -0.6])


def test_the_matrix_and_its_derivatives():
    def H(s):
        return s * np.eye(2) - np.tensordot(np.exp(-s * TAU), M, 1)

    s, d = 0.3 + 2j, 1e-4
    value, slope, bend = hamiltonian(M, TAU, s)
    assert_allclose(value, H(s))
    assert_allclose(slope, (H(s + d) - H(s - d)) / (2 * d), atol=1e-7)
    assert_allclose(bend, (H(s + d) - 2 * H(s) + H(s - d)) / d**2, atol=1e-6)


def test_the_operator_has_the_roots_of_a_delayed_and_an_advanced_equation():
    terms, tau = np.array([np.diag([-1.0, 0]), np.diag([0, 1.0])]), np.array([1.0, -1.0])
    L = discretized_operator(terms, lagrange(24, -tau), chebyshev(24)[2])
    roots = np.outer([1, -1], lambertw(-1, [0, -1])).ravel()
    assert abs(np.linalg.eigvals(L)[:, None] - roots).min(axis=0).max() < 1e-10
