"""Delay-free systems, ill-conditioned ones above all, against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import minimize_scalar

import hifoo_tds as ht
from hifoo_tds.analysis.bounds.difference import asymptotic_gain
from hifoo_tds.analysis.bounds.fractions import Fractions
from hifoo_tds.analysis.bounds.level_set import level_set_peaks
from hifoo_tds.analysis.forms.exact import in_basis
from hifoo_tds.analysis.forms.modes import Modes
from hifoo_tds.analysis.forms.semi_explicit import normalized_form
from tests.support import SHARED, needs_shared

exact = np.vectorize(Fraction, otypes=[object])


def disguised(seed, growth, first_pair=None):
    """A modal system, its poles, and the same in coordinates with entries `growth` times larger.

    The change of basis and its inverse are integer matrices, so nothing is rounded.
    """
    rng = np.random.default_rng(seed)
    pairs = np.array([-rng.integers(1, 16, 4) / 16, rng.choice(np.arange(1, 12), 4, False)]).T
    pairs[0] = first_pair or pairs[0]
    A = block_diag(*([[a, w], [-w, a]] for a, w in pairs), [[-0.5, 1], [0, -0.5]])
    B, C, D = (rng.integers(-3, 4, shape) for shape in ((10, 2), (2, 10), (2, 2)))
    G = np.block([[A, B], [C, D]])
    while abs(G).max() < growth:
        (i, j), factor = rng.choice(10, 2, replace=False), rng.choice([-1, 1])
        G[i] += factor * G[j]
        G[:, j] -= factor * G[:, i]
    poles = np.concatenate([pairs @ [1, 1j], pairs @ [1, -1j], [-0.5, -0.5]])
    return ht.System(A, B, C, D), poles, ht.System(G[:10, :10], G[:10, 10:], G[10:, :10], D)


def peak(system):
    def gains(w):
        return np.linalg.norm(system.response(w), 2, axis=(1, 2))

    w = np.arange(0, 20, 0.005)
    best = w[gains(w).argmax()]
    options = {"bounds": (-0.005, 0.005), "options": {"xatol": 1e-12}}
    return -minimize_scalar(lambda d: -gains(best + d)[0], **options).fun


@pytest.mark.parametrize("growth", [1, 1e4, 1e6])
@pytest.mark.parametrize("seed", range(5))
def test_the_norm_closes_in_any_coordinates(seed, growth):
    modal, poles, system = disguised(seed, growth)
    norm, expected = ht.hinfnorm(system), peak(modal)
    assert norm.stability
    assert norm.closed
    assert ht.hinfnorm(system, check_stability=False).upper == norm.upper
    assert norm.lower <= expected * (1 + 1e-13) <= norm.upper
    assert norm.value == pytest.approx(expected, rel=1e-7)
    assert ht.spectral_abscissa(system) == pytest.approx(poles.real.max(), rel=1e-7)
    assert_allclose(np.poly(ht.roots(system)), np.poly(poles), rtol=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_an_unstable_pair_is_counted(seed):
    verdict = ht.stability(disguised(seed, 1e6, (1 / 64, 3.5))[2])
    assert (verdict.verdict, verdict.unstable_roots) == ("unstable", 2)


@pytest.mark.parametrize("growth", [1, 1e3, 1e6])
@pytest.mark.parametrize("frequency", [0, 3.5])
@pytest.mark.parametrize("seed", range(3))
def test_a_root_that_only_rounding_takes_off_the_axis_is_marginal(seed, frequency, growth):
    A = disguised(seed, growth, (0, frequency))[2].A.undelayed
    assert ht.stability(ht.System(A / 3)).verdict == "marginal"


@pytest.mark.parametrize("seed", range(3))
def test_each_way_of_bounding_holds_on_its_own(seed):
    rng = np.random.default_rng(seed)
    A = block_diag(*([[-0.2, w], [-w, -0.2]] for w in rng.uniform(1, 10, 4)))
    system = ht.System(A, rng.normal(size=(8, 2)), rng.normal(size=(3, 8)), rng.normal(size=(3, 2)))
    form, expected = normalized_form(system), peak(system)
    found = level_set_peaks(form, asymptotic_gain(form.difference, 1e-7), 1e-6, np.zeros(0))
    assert found.lower <= expected <= found.upper <= found.lower * (1 + 1e-6)

    centres, radii = rng.uniform(0, 12, 200), 10 ** rng.uniform(-4, 0.5, 200)
    bounds = Fractions.of(form).enclose(1j * centres, 1j * radii).upper
    for t in np.linspace(-1, 1, 9):
        gains = np.linalg.norm(system.response(centres + t * radii), 2, axis=(1, 2))
        assert (gains <= bounds).all()


def test_a_level_set_finds_the_peak_that_the_samples_miss():
    # Its pole is not among the sharpest, and the others stand higher than its flanks.
    dampings = np.append(np.full(25, 1e-4), 2e-4)
    A = block_diag(*([[-d * w, w], [-w, -d * w]] for w, d in enumerate(dampings, 2)))
    B = np.kron(dampings * np.arange(2, 28), [1, 0]) * np.append(np.ones(50), [3, 3])
    system = ht.System(A, B, np.tile([2.0, 0], 26))
    form = normalized_form(system)
    found = level_set_peaks(form, asymptotic_gain(form.difference, 1e-7), 1e-6, np.zeros(0))
    assert found.frequencies[0] == pytest.approx(27, rel=1e-5)
    assert found.upper >= abs(system.response(27)).max() > 2.99


@pytest.mark.parametrize("seed", range(5))
def test_the_discs_hold_the_eigenvalues(seed):
    _, poles, system = disguised(seed, 1e3)
    modes = Modes.of(system.A.undelayed)
    assert np.isfinite(modes.radii).all()
    assert (abs(poles[:, None] - modes.values) <= modes.radii).any(axis=1).all()


def test_a_change_of_basis_rounds_only_once():
    rng = np.random.default_rng(0)
    G = rng.normal(size=(4, 4)) * 10 ** rng.uniform(-6, 6, (4, 4))
    V = np.eye(3) + np.triu(rng.normal(size=(3, 3)) * 1e3, 1)
    N = exact(V - np.eye(3))
    left, right = exact(np.eye(4)), exact(block_diag(V, 1))
    left[:3, :3] += N @ N - N
    assert_allclose(in_basis(G, V), (left @ exact(G) @ right).astype(float), rtol=2.3e-16)


@needs_shared
def test_a_controller_and_its_loop_from_hinfsyn():
    path = SHARED / "matfiles" / "matlab" / "ss_ill_conditioned_v7.mat"
    K, loop = (ht.load_system(path, name) for name in ("K", "CL"))
    assert ht.stability(K).unstable_roots == 2
    assert ht.spectral_abscissa(K) == pytest.approx(0.008327076, abs=1e-9)
    norm = ht.hinfnorm(loop)
    assert norm.closed
    assert norm.value == pytest.approx(0.79926348, abs=1e-8)
