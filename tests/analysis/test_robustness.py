import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

import hifoo_tds as ht

NORMAL = ht.System([[-0.3, 5, 0], [-5, -0.3, 0], [0, 0, -2]])
JORDAN = ht.System([[-1, 10], [0, -1]])  # Its pseudospectra are discs of radius^2 = e^2 + 10 e.
epsilons = pytest.mark.parametrize("epsilon", [0, 1e-6, 0.01, 1, 100])


def test_the_radius_in_closed_form():
    assert ht.stability_radius(NORMAL) == pytest.approx(0.3, rel=1e-9)
    assert ht.stability_radius(JORDAN) == pytest.approx(np.sqrt(26) - 5, rel=1e-9)
    assert ht.stability_radius(ht.System([-2, 1.5], hA=[0, 7])) == pytest.approx(0.5, rel=1e-9)


def test_the_radius_with_a_peak_away_from_zero():
    w = brentq(lambda w: w - np.sin(w) - w * np.cos(w), 0.5, 2)  # Where |jw + exp(-jw)| is least.
    assert ht.stability_radius(ht.System(-1, hA=1)) == pytest.approx(abs(1j * w + np.exp(-1j * w)))


def test_algebraic_equations_are_not_perturbed():
    system = ht.System([[-3, 1], [2, -1]], E=np.diag([1, 0]))
    assert ht.stability_radius(system) == pytest.approx(1)
    assert ht.pseudospectral_abscissa(system, 0.25) == pytest.approx(-0.75)
    assert ht.stability_radius(ht.System([-1, 0.5], E=0, hA=[0, 1])) == np.inf


@pytest.mark.parametrize("system", [ht.System(1), ht.System(0), ht.System([-1, 2], E=0, hA=[0, 1])])
def test_a_system_that_is_not_stable_has_no_radius(system):
    assert ht.stability_radius(system) == 0


@epsilons
def test_the_pseudospectral_abscissa_in_closed_form(epsilon):
    disc = np.sqrt(epsilon**2 + 10 * epsilon)
    assert ht.pseudospectral_abscissa(NORMAL, epsilon) == pytest.approx(epsilon - 0.3, abs=1e-8)
    assert ht.pseudospectral_abscissa(JORDAN, epsilon) == pytest.approx(disc - 1, abs=1e-8)


@epsilons
def test_the_pseudospectral_abscissa_with_a_delay(epsilon):
    a = -2 + epsilon  # With a positive delayed term, the worst perturbation is real.
    found = ht.pseudospectral_abscissa(ht.System([-2, 0.5], hA=[0, 1]), epsilon)
    assert found == pytest.approx(a + lambertw(0.5 * np.exp(-a)).real, abs=1e-8)


def test_a_perturbation_closes_a_loop_round_a_transport_delay():
    def smallest(r):
        coupling = np.exp(-r)  # The singular values of [[d, 0], [coupling, d]].
        return 2 * (r + 1000) ** 2 / (np.hypot(coupling, 2 * (r + 1000)) + coupling)

    system = ht.System([-1000 * np.eye(2), [[0, 0], [1, 0]]], hA=[0, 1])
    expected = brentq(lambda r: smallest(r) - 0.1, -100, 0)
    assert ht.pseudospectral_abscissa(system, 0.1) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    "system", [ht.example_plant(2).open_loop, ht.System(-1, E=[1, 0.5], hE=[0, 1])]
)
def test_the_pseudospectrum_reaches_the_axis_at_the_radius(system):
    assert abs(ht.pseudospectral_abscissa(system, ht.stability_radius(system))) < 1e-8


@pytest.mark.parametrize("epsilon", [-1, np.inf, np.nan, "small", None])
def test_a_bad_epsilon(epsilon):
    with pytest.raises(ht.InputError, match="epsilon: expected"):
        ht.pseudospectral_abscissa(NORMAL, epsilon)
