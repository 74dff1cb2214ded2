import numpy as np
import pytest
from scipy.special import lambertw

import hifoo_tds as ht
from hifoo_tds.analysis.spectrum.stability import stability


@pytest.mark.parametrize("b", [-0.1, -1.5, -1.6, -8.0, -300.0, 0.1, 40.0])
def test_the_count_is_that_of_the_lambert_roots(b):
    expected = int((lambertw(b, np.arange(-200, 201)).real > 0).sum())
    verdict = ht.stability(ht.System(b, hA=1))
    assert verdict.unstable_roots == expected
    assert (bool(verdict), verdict.difference_radius) == (expected == 0, 0)


@pytest.mark.parametrize("distance", [1e-3, 1e-7, 1e-11])
def test_both_sides_of_the_boundary(distance):
    assert ht.stability(ht.System(-np.pi / 2 + distance, hA=1)).verdict == "stable"
    assert ht.stability(ht.System(-np.pi / 2 - distance, hA=1)).unstable_roots == 2


@pytest.mark.parametrize(
    ("system", "frequency"),
    [
        (ht.System(0), "0"),
        (ht.System(np.eye(3, k=1)), "0"),
        (ht.System([[0, 1], [0, -0.37]]), "0"),
        (ht.System([-1, 1], hA=[0, 3]), "0"),
        (ht.System([[0, 3], [-3, 0]]), "3"),
        (ht.System(-np.pi / 2, hA=1), "1.5708"),
    ],
)
def test_roots_on_the_axis(system, frequency):
    verdict = ht.stability(system)
    assert (verdict.verdict, bool(verdict)) == ("marginal", False)
    assert f"at frequency {frequency}," in verdict.reason


def test_a_root_on_the_axis_does_not_hide_an_unstable_one():
    assert ht.stability(ht.System(np.diag([0, 1e-4, -1e6]))).verdict == "unstable"


@pytest.mark.parametrize("fast", np.geomspace(1e3, 1e8, 7))
def test_a_very_slow_root_beside_a_fast_one(fast):
    assert ht.stability(ht.System(np.diag([-1e-9, -fast]))).verdict == "stable"
    assert ht.stability(ht.System(np.diag([1e-9, -fast]))).unstable_roots == 1


def test_too_many_unstable_roots_to_count():
    verdict = ht.stability(ht.System([-1e6, 2e6], hA=[0, 1]))
    assert (verdict.verdict, verdict.unstable_roots) == ("unstable", None)


def test_a_count_that_does_not_finish_is_undecided():
    verdict = stability(ht.System([-1, -0.99], hA=[0, 1000]), budget=20)
    assert (verdict.verdict, bool(verdict)) == ("undecided", False)


@pytest.mark.parametrize(
    ("E", "expected", "radius"),
    [
        ([1, 0.5, -0.4], "stable", 0.9),
        ([1, -0.75, 0.5], "not strongly stable", 1.25),
        ([1, 1.5, 0], "unstable", 1.5),
        ([1, 1, 0], "marginal", 1),
    ],
)
def test_neutral_verdicts(E, expected, radius):
    system = ht.System(-np.array(E), 1, 1, E=E, hA=[0, 1, 2], hE=[0, 1, 2])  # (s + 1) E(s)
    verdict = ht.stability(system)
    assert (verdict.verdict, verdict.difference_radius) == (expected, pytest.approx(radius))
    assert (ht.hinfnorm(system).value < np.inf) == (expected == "stable")


def test_not_strongly_stable_means_that_nearby_delays_are_unstable():
    def system(h):
        return ht.System([-1, 0.75, -0.5], E=0, hA=[0, 1, h])

    assert ht.stability(system(2)).unstable_roots == 0
    assert "stable for these exact delays" in str(ht.stability(system(2)))
    assert ht.stability(system(2.01)).verdict == "unstable"


def test_the_radius_of_matrices_is_not_that_of_their_absolute_values():
    turn = np.array([[1, 1], [-1, 1]]) / np.sqrt(2)
    E = [np.eye(2), 0.5 * turn, 0.4 * turn.T]
    verdict = ht.stability(ht.System(-np.array(E), E=E, hA=[0, 1, np.e], hE=[0, 1, np.e]))
    assert (verdict.verdict, verdict.difference_radius) == ("stable", pytest.approx(0.9))


@pytest.mark.parametrize("sizes", [(0.5, 0.35), (0.5, 0.45)])
def test_a_fast_unstable_mode_of_a_neutral_system_is_inside_the_contour(sizes):
    turn = np.array([[1, 1], [-1, 1]]) / np.sqrt(2)
    E, h = np.array([np.eye(2), sizes[0] * turn, sizes[1] * turn.T]), [0, 1, np.e]
    system = ht.System(E @ [[0.01, 40], [-40, 0.01]], E=E, hA=h, hE=h)
    assert ht.stability(system).unstable_roots == 2


def test_many_neutral_delays():
    rng = np.random.default_rng(0)
    E, h = np.append(1, rng.uniform(-0.1, 0.1, 12)), np.append(0, rng.random(12))
    verdict = ht.stability(ht.System(-E, E=E, hA=h, hE=h))
    assert (verdict.verdict, verdict.difference_radius) == (
        "stable",
        pytest.approx(abs(E[1:]).sum()),
    )
