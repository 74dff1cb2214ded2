import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import lambertw

import hifoo_tds as ht
from benchmarks.problems import disk_servo
from hifoo_tds.analysis.bounds.boxes import Enclosure, Family
from hifoo_tds.analysis.bounds.cancellation import Cancelled, cancelled_after
from hifoo_tds.analysis.bounds.modal import enclose_condensed
from hifoo_tds.analysis.bounds.response import Sampler
from hifoo_tds.analysis.forms.condensed import CondensedForm
from hifoo_tds.analysis.forms.scales import tail
from hifoo_tds.analysis.forms.semi_explicit import SemiExplicitForm, normalized_form
from hifoo_tds.analysis.spectrum.estimates import estimate_roots, history_size
from tests.large_systems import CORES, large_system, plain_response
from tests.support import closed_response


def rotation(n, seed=0):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(n, n)))[0]


def one_delayed_mode(n, pole, gain, h=1.0):
    """x' = pole x + gain x(t - h) + w, z = x, hidden among n - 1 other modes."""
    Q = rotation(n)
    A, q = Q * np.append(pole, -np.linspace(3, 9, n - 1)) @ Q.T, Q[:, :1]
    return ht.System(A=[A, gain * q @ q.T], hA=[0, h], B=q, C=q.T)


@pytest.mark.parametrize("kind", CORES)
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_bounds_hold_on_every_segment(kind, seed):
    plain, scaled = large_system(kind, seed, 40)
    form, rng, t = normalized_form(scaled), np.random.default_rng(seed), np.linspace(-1, 1, 7)
    heights = abs(rng.choice(form.condensed.poles, 40).imag) + 10 ** rng.uniform(-6, 2, 40)
    s = 1j * heights + rng.choice([0, 0, 0.1, -0.2], 40)
    steps = 10 ** rng.uniform(-4, -0.5, 40) * abs(s) * rng.choice([1j, -1j, 1], 40)
    found = Enclosure(*enclose_condensed(form.condensed, form.delays, s, steps))
    T, directions = plain_response(plain, (s[:, None] + t * steps[:, None]).ravel())
    gains = np.linalg.norm(T, 2, axis=(1, 2)).reshape(40, -1)
    line = np.exp(1j * (found.phase[:, None] + t * found.slope_imag[:, None]))
    assert np.isfinite(found.upper).sum() >= 15
    assert (abs(found.gain - gains[:, 3]) <= found.noise + 1e-9 * gains[:, 3]).all()
    assert (gains.max(axis=1) <= found.upper * (1 + 1e-9)).all()
    assert (abs(np.angle(directions.reshape(40, -1) / line)).max(1) <= found.doubt + 1e-9).all()


@pytest.mark.parametrize("kind", CORES)
@pytest.mark.parametrize("seed", [3, 4])
def test_the_results_are_those_of_the_dense_matrices(kind, seed, monkeypatch):
    system = large_system(kind, seed, 40)[1]
    norm, abscissa = ht.hinfnorm(system, tol=1e-5), ht.spectral_abscissa(system)
    monkeypatch.setattr(CondensedForm, "of", lambda *_: None)
    dense = ht.hinfnorm(system, tol=1e-5)
    assert norm.stability == dense.stability
    assert max(norm.lower, dense.lower) <= min(norm.upper, dense.upper)
    assert abscissa == pytest.approx(ht.spectral_abscissa(system), abs=1e-8)


def test_the_allowance_covers_a_basis_that_is_slightly_wrong():
    system = ht.System(A=one_delayed_mode(30, -1.0, 0.0).A.undelayed, B=np.ones(30), C=np.ones(30))
    form, s = normalized_form(system), 1j * np.geomspace(0.1, 10, 20)
    right, _, count = form.core.basis
    right = right + 1e-11 * np.random.default_rng(0).normal(size=right.shape)
    form.core.basis = type(form.core.basis)(right, np.linalg.inv(right), count)
    found = Enclosure(*enclose_condensed(form.condensed, form.delays, s, 0 * s))
    errors = abs(found.gain - abs(plain_response(system, s)[0].ravel()))
    assert (errors <= found.noise).all()
    assert (errors > 1e-12 * found.gain).any()


@pytest.mark.parametrize(("gain", "verdict"), [(-1.5, "stable"), (-1.6, "unstable")])
def test_a_pole_on_the_axis_is_no_root_if_the_delay_moves_it(gain, verdict):
    system = one_delayed_mode(30, 0.0, gain)
    assert ht.stability(system).verdict == verdict
    assert ht.spectral_abscissa(system) == pytest.approx(lambertw(gain).real, abs=1e-12)


def test_a_root_on_the_axis_is_marginal():
    assert ht.stability(one_delayed_mode(30, 0.0, -np.pi / 2)).verdict == "marginal"


def test_a_gain_that_is_zero_by_structure_closes_at_zero():
    A, late = np.diag(-np.arange(1.0, 31)) + np.eye(30, k=1), np.zeros((30, 30))
    late[0, 5] = 0.3
    norm = ht.hinfnorm(ht.System(A=[A, late], hA=[0, 1], B=np.eye(30)[:, :1], C=np.eye(30)[-1:]))
    assert (norm.value, norm.upper, norm.closed) == (0, 0, True)


def test_a_system_beyond_the_limit_of_dense_sweeps():
    norm = ht.hinfnorm(one_delayed_mode(660, -1.0, 0.5))
    assert norm.closed
    assert norm.lower <= 2 <= norm.upper


def test_modes_that_share_one_pole_are_not_condensed():
    assert normalized_form(ht.System(np.full((40, 40), -1.0), hA=1)).condensed is None


def test_the_h2_norm():
    # For x' = a x + b x(t - 1) + w, its square is the delay Lyapunov function at zero.
    a, b = -1.0, 0.5
    root = np.sqrt(a**2 - b**2)
    square = (b * np.sinh(root) / root - 1) / (2 * (a + b * np.cosh(root)))
    assert ht.h2norm(one_delayed_mode(30, a, b)) == pytest.approx(np.sqrt(square), rel=1e-8)


def convection(n=40, speed=0.8):
    """The modes of this chain are so far from normal that their sum cancels to nothing."""
    A = (1 + speed) * np.eye(n, k=-1) + (1 - speed) * np.eye(n, k=1) - 2 * np.eye(n)
    return ht.System(A=A, B=np.eye(n)[:, :1], C=np.eye(n)[-1:], hB=0.5)


def test_modes_that_cancel_are_not_summed():
    system, s = convection(), 1j * np.geomspace(1e-3, 0.3, 30)
    form, expected = normalized_form(system), plain_response(system, s)[0]
    assert_allclose(Sampler(form)(s)[0], expected, rtol=1e-9)
    assert_allclose(Family.along_s(form).gain(s.imag).max(), abs(expected).max(), rtol=1e-7)


def test_a_graded_chain_is_condensed():
    n = 40
    A = np.eye(n, k=-1) + np.eye(n, k=1) - 2.5 * np.eye(n)
    grades = 1.6 ** np.arange(n)  # Too gentle a slope for LAPACK's balancing.
    form = SemiExplicitForm((A * grades / grades[:, None])[None], np.zeros(1), n, n)
    expected = -2.5 + 2 * np.cos(np.pi * np.arange(n, 0, -1) / (n + 1))
    assert_allclose(np.sort(form.condensed.poles.real), expected, rtol=1e-12)


@pytest.mark.parametrize("kind", ["flexible", "defective", "integrators"])
def test_samples_with_feedback(kind):
    plain, scaled = large_system(kind, 0, 40)
    sampler, s = Sampler(normalized_form(scaled)), 1j * np.append(0, np.geomspace(1e-7, 1e4, 30))
    P, K = plain_response(plain, s)[0], 0.2 + 0.1j
    expected = P + K * P[:, :, -1:] * P[:, -1:] / (1 - K * P[:, -1:, -1:])
    assert sampler.small is not None
    assert_allclose(sampler(s, np.array([[K]]))[0], expected, rtol=1e-7, atol=1e-12)


def test_a_dense_delay_of_rank_one_has_one_history():
    form = normalized_form(one_delayed_mode(30, 0.0, -1.0))
    assert history_size(form) == 1
    assert abs(estimate_roots(form, 16) - lambertw(-1.0)).min() < 1e-10


@pytest.mark.parametrize(
    "pattern", [np.ones((30, 30)), np.tri(30), np.eye(30, k=1), rotation(30) > 0]
)
def test_the_tail_starts_at_twice_the_perron_root(pattern):
    A = pattern * np.random.default_rng(0).normal(size=(30, 30)) - np.diag(np.arange(1.0, 31))
    radius = abs(np.linalg.eigvals(abs(A))).max()
    start = tail(SemiExplicitForm(A[None], np.zeros(1), 30, 30)).start
    assert 2 * radius * (1 - 1e-12) <= start <= 2.5 * radius


def test_an_eigenproblem_that_would_end_too_late_is_not_begun():
    form = normalized_form(ht.System(A=[-2 * np.eye(100), rotation(100)], hA=[0, 1]))
    with cancelled_after(lambda: 1.0), pytest.raises(Cancelled):
        estimate_roots(form, 400)


def test_a_stiff_loop_whose_modes_round_too_much_still_gets_a_closed_bracket():
    bands = [
        [-13940.0, 0.0, -41600.0, 0.0, 0.0, -59170.0, 0.0],
        [-76.48, -76.48, -4285.0, -4285.0, -45560.0, -10320.0, -10320.0, -73190.0],
        [13940.0, 0.0, 41600.0, 0.0, 0.0, 59170.0, 0.0],
    ]
    A = sum(np.diag(band, k) for k, band in enumerate(bands, -1))
    B, C = (
        [-64.78, -70.23, -3162.0, 643.5, 3298.0, -216.9, 4632.0, -9803.0],
        [78.3, 54.75, 2191.0, -2368.0, 3298.0, 3726.0, -2762.0, 9803.0],
    )
    plant, K = disk_servo(), ht.Controller(A, B, C, 1009.0)
    norm = ht.hinfnorm(ht.close_loop(plant, K))
    gains = np.linalg.norm(closed_response(plant, K, np.geomspace(1, 1e6, 20_000)), axis=(1, 2))
    assert norm.closed
    assert norm.lower * (1 - 1e-3) <= gains.max() <= norm.upper
