import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, companion
from scipy.optimize import brentq, linear_sum_assignment
from scipy.special import lambertw

import hifoo_tds as ht
from hifoo_tds.analysis.spectrum.finder import RootFinder

OFFSETS = [sign * 10.0**-k for k in range(6, 15) for sign in (1, -1)]
# s^2 - 2 s + 2 - 2 exp(-s) = s^3 / 3 + ...
# s^2 - 4 s + 6 - (2 s + 6) exp(-s) = s^4 / 12 + ...
MULTIPLE = {3: ([-2, 2], [2, 0], 1 / 3, -1 / 12), 4: ([-6, 4], [6, 2], 1 / 12, -1 / 30)}


def lambert(a, b, h, branches=600):
    """The roots of x' = a x + b x(t - h)."""
    return a + lambertw(b * h * np.exp(-a * h), np.arange(-branches, branches + 1)) / h


def assert_same_roots(found, expected, atol=1e-10):
    assert len(found) == len(expected)
    distances = abs(np.subtract.outer(found, expected))
    assert distances[linear_sum_assignment(distances)].max(initial=0) <= atol


@pytest.mark.parametrize(
    ("a", "b", "h", "line"),
    [(0, -1, 1, -3), (0, -1, 1, -7), (1, 2, 0.5, -6), (-1, 0.5, 40, -0.08), (-50, 1, 1, -4.5)],
)
def test_lambert_roots_in_a_half_plane(a, b, h, line):
    system, expected = ht.System([a, b], hA=[0, h]), lambert(a, b, h)
    found = ht.find_roots(system, line)
    assert found.complete
    assert_same_roots(found.values, expected[expected.real >= line])
    assert (np.diff(found.values.real) <= 0).all()
    assert ht.spectral_abscissa(system) == pytest.approx(expected.real.max(), rel=1e-12)


@pytest.mark.parametrize(
    "region", [(-4, 0, -10, 30), (-9, -3, 900, 1000), (-5, 5, -50, -2), (1, 2, 0, 9), (-3, 1, 0, 0)]
)
def test_lambert_roots_in_a_rectangle(region):
    s, (left, right, bottom, top) = lambert(0, 1, 1), region
    inside = (left <= s.real) & (s.real <= right) & (bottom <= s.imag) & (s.imag <= top)
    assert_same_roots(ht.roots(ht.System(1, hA=1), region=region), s[inside])


def test_coupled_equations_have_the_roots_of_each():
    Q, pairs = np.random.default_rng(0).normal(size=(3, 3)), [(0, -1), (-2, 0.5), (0, -1)]
    A = [np.linalg.solve(Q, np.diag(diagonal) @ Q) for diagonal in np.transpose(pairs)]
    expected = np.concatenate([lambert(a, b, 1) for a, b in pairs])
    assert_same_roots(ht.roots(ht.System(A, hA=[0, 1]), -4), expected[expected.real > -4])


def test_roots_on_the_boundary_belong_to_the_region():
    assert_same_roots(ht.roots(ht.System(-np.pi / 2, hA=1), 0), [0.5j * np.pi, -0.5j * np.pi])
    assert_same_roots(ht.roots(ht.System([-1, 1], hA=[0, 1]), region=(0, 0, 0, 0)), [0])


def test_the_default_region_holds_the_rightmost_root():
    assert ht.roots(ht.System([-20, 1], hA=[0, 1]))[0] == pytest.approx(lambert(-20, 1, 1, 0)[0])


@pytest.mark.parametrize("offset", [0.0, *OFFSETS])
def test_a_nearly_double_root(offset):
    system = ht.System(-1 / np.e - offset, hA=1)
    p = np.array([1, -1]) * np.sqrt(
        -2 * np.e * offset + 0j
    )  # Lambert's series at its branch point.
    expected = -1 + p - p**2 / 3 + 11 / 72 * p**3
    # Rounding hides the roots within 2e-7 of each other, and then matters less and less.
    error = 2e-7 if abs(offset) < 1e-13 else 1e-11 + 2e-15 / abs(p[0])
    assert_same_roots(ht.roots(system, -2), expected, error)
    assert ht.spectral_abscissa(system) == pytest.approx(expected.real.max(), abs=error)


@pytest.mark.parametrize("offset", [0.0, *OFFSETS])
@pytest.mark.parametrize("m", MULTIPLE)
def test_nearly_triple_and_quadruple_roots(m, offset):
    present, past, leading, following = MULTIPLE[m]
    A = np.array([[[0, 1], present], [[0, 0], past]], float)
    A[0, 1, 0] += offset
    first = np.roots([leading, *np.zeros(m - 1), present[0] - A[0, 1, 0]])
    expected, size = first - following / (m * leading) * first**2, abs(first[0])
    error = size**3 + 1e-12 + (min(1.01 * size, 3e-15 / leading / size ** (m - 1)) if size else 0)
    if abs(offset) < 2e-13:  # The cluster is hidden by rounding, and may come back as its mean.
        error = max(error, 1.01 * size)
    system = ht.System(A, hA=[0, 1])
    assert_same_roots(ht.roots(system, -0.5), expected, error)
    assert ht.spectral_abscissa(system) == pytest.approx(expected.real.max(), abs=error)


@pytest.mark.parametrize("m", [2, 3, 4, 6])
def test_a_multiple_eigenvalue(m):
    expected = [-1] * m + [-3, -4]
    system = ht.System(companion(np.poly(expected)))
    assert_same_roots(ht.roots(system), expected, 1e-9)
    assert ht.spectral_abscissa(system) == pytest.approx(-1, abs=1e-9)


@pytest.mark.parametrize("function", [ht.roots, ht.spectral_abscissa])
def test_roots_that_rounding_hides_are_flagged(function):
    with pytest.warns(ht.AccuracyWarning, match="rounding errors in the matrices"):
        function(ht.System(companion(np.poly([-1] * 12))))


def test_a_chain_of_integrators_beside_a_delay():
    A = [block_diag(np.eye(4, k=1), 0), block_diag(np.zeros((4, 4)), -1)]
    assert_same_roots(ht.roots(ht.System(A, hA=[0, 1]), -1), [0] * 4 + [*lambertw(-1, [0, -1])])


def test_a_delay_outside_every_loop_adds_no_roots():
    system = ht.System([np.diag([-1000, -2000]), [[0, 0], [1, 0]]], hA=[0, 1])
    assert_same_roots(ht.roots(system, -np.inf), [-1000, -2000])
    assert ht.spectral_abscissa(system) == -1000


@pytest.mark.parametrize("h", [1e-6, 1e-10, 1e-14])
def test_a_tiny_delay(h):
    system = ht.System([[[-1, 1e-4], [1e-4, -1]], -0.5 * np.eye(2)], hA=[0, h])
    expected = [lambert(-1 + d, -0.5, h, 0)[0] for d in (1e-4, -1e-4)]
    assert_same_roots(ht.roots(system, -3), expected, 1e-13)
    assert_same_roots(ht.roots(system, -1.5), expected[:1], 1e-13)


def test_a_system_without_dynamics_has_no_roots():
    for system in ht.System(D=1), ht.System(A=1, E=0):
        assert (len(ht.roots(system)), ht.spectral_abscissa(system)) == (0, -np.inf)


def test_the_roots_of_a_neutral_equation():
    # (s + 2) (1 + 0.5 exp(-s))
    system = ht.System([-2, -1], E=[1, 0.5], hA=[0, 1], hE=[0, 1])
    chain = -np.log(2) + 1j * np.pi * np.arange(-1, 10, 2)
    assert_same_roots(ht.roots(system, region=(-3, 0, -4, 30)), [-2, *chain])
    assert ht.spectral_abscissa(system) == pytest.approx(-np.log(2), abs=1e-12)
    assert len(ht.roots(system, -0.6)) == 0
    with pytest.raises(ht.InputError, match=r"infinitely many.*Re s = -0.693147.*rectangle"):
        ht.roots(system, -0.7)


def test_a_root_barely_right_of_a_chain():
    w, real = 70, -np.log(2) + 1e-5
    mode = np.array([[real, w], [-w, real]])
    A, E = block_diag(mode, -1), [np.eye(3), np.diag([0, 0, 0.5])]
    system = ht.System([A, -E[1]], E=E, hA=[0, 1], hE=[0, 1])
    assert ht.spectral_abscissa(system) == pytest.approx(real, abs=1e-10)


@pytest.mark.parametrize(
    ("a", "h"), [([0.75, -0.5], [1, 2]), ([0.5, -1e-6], [1e-6, 1]), ([0.2, -0.3, 0.1], [1, 2, 3])]
)
def test_the_strong_abscissa_of_a_difference_equation(a, h):
    expected = brentq(lambda r: np.abs(a) @ np.exp(-r * np.array(h)) - 1, -50, 50, xtol=1e-14)
    system = ht.System([-1, *a], E=0, hA=[0, *h])
    assert ht.spectral_abscissa(system, strong=True) == pytest.approx(expected, abs=1e-9)


def test_a_multiple_root_on_the_strong_chain():
    E, h = np.array([1, -0.75, 0.5]), np.arange(3)
    chain = brentq(lambda r: 0.75 * np.exp(-r) + 0.5 * np.exp(-2 * r) - 1, 0, 1, xtol=1e-15)
    A = companion(np.poly([chain] * 3))
    system = ht.System(np.multiply.outer(E, A), E=np.multiply.outer(E, np.eye(3)), hA=h, hE=h)
    assert ht.spectral_abscissa(system, strong=True) == pytest.approx(chain, abs=1e-9)


def test_commensurate_delays_keep_the_chain_further_left():
    system = ht.System([-1, 0.75, -0.5], E=0, hA=[0, 1, 2])
    assert ht.spectral_abscissa(system) == pytest.approx(-np.log(2) / 2)


def test_delays_that_are_related_but_not_commensurate_are_flagged():
    # (1 - 0.6 exp(-s)) (1 - 0.6 exp(-s sqrt 2)) has its chains left of the axis.
    system = ht.System([-1, 0.6, 0.6, -0.36], E=0, hA=[0, 1, 2**0.5, 1 + 2**0.5])
    with pytest.warns(ht.AccuracyWarning, match="may lie further left"):
        assert ht.spectral_abscissa(system) > np.log(0.6) / 2**0.5
    assert ht.stability(system).verdict == "not strongly stable"


def test_a_search_that_misses_a_root_says_so(monkeypatch):
    monkeypatch.setattr(RootFinder, "correct", lambda self, starts: None)
    with pytest.warns(ht.AccuracyWarning, match="found 0 roots, but could not confirm"):
        assert not ht.find_roots(ht.System(-1, hA=1), -1).complete
    with pytest.warns(ht.AccuracyWarning, match="could not confirm"):
        ht.spectral_abscissa(ht.System(-1, hA=1))


def test_the_estimates_lie_near_the_roots():
    found = ht.find_roots(ht.System(-1, hA=1), -1)
    assert_allclose(found.estimates, lambertw(-1, [0, -1]), atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_real": -np.inf}, "infinitely many roots.*rectangle"),
        ({"min_real": np.nan}, "min_real: expected a number"),
        ({"min_real": np.inf}, "min_real: expected a number"),
        ({"min_real": "left"}, "min_real: expected a number"),
        ({"min_real": [1, 2]}, "min_real: expected a number"),
        ({"region": (0, 1, 2)}, "region: expected"),
        ({"region": (1, 0, 0, 1)}, "region: expected"),
        ({"region": (-500, -400, 0, 1)}, "factors overflow"),
        ({"min_real": 0, "region": (0, 1, 0, 1)}, "found both"),
    ],
)
def test_bad_regions(options, message):
    with pytest.raises(ht.InputError, match=message):
        ht.roots(ht.System(-1, hA=1), **options)
