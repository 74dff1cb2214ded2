"""Large sparse plants, against dense computations and the heat equation's closed forms."""

import numpy as np
import pytest
from scipy import sparse

import hifoo_tds as ht
from tests.plants import heated_rod
from tests.support import closed_response


@pytest.mark.parametrize("heating", [0.0, 1.2])
def test_a_sparse_design_is_true_of_the_full_plant_and_says_what_holds(heating):
    plant = heated_rod(1000, heating=heating)
    with pytest.warns(ht.AccuracyWarning, match="no upper bound and no root count"):
        result = ht.design(plant, 1, starts=4)
    assert not result.certified
    assert result.upper == np.inf
    w = np.append(np.linspace(0, 8, 60), result.frequency)
    gains = np.linalg.norm(closed_response(plant, result.controller, w), 2, axis=(1, 2))
    assert gains.max() == pytest.approx(result.value, rel=1e-7)
    coarse = ht.close_loop(heated_rod(119, dense=True, heating=heating), result)
    assert ht.spectral_abscissa(coarse) == pytest.approx(result.abscissa, rel=0.05)
    assert ht.close_loop(plant, result).is_sparse


def heat(n, heating, B):
    A = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)) * (n + 1) ** 2
    return ht.System(A + heating * sparse.eye_array(n), B, B / (n + 1))


def test_the_norm_and_the_abscissa_of_the_heat_equation():
    system = heat(2000, 0.0, np.ones(2000))
    with pytest.warns(ht.AccuracyWarning, match="projection"):
        norm, abscissa = ht.hinfnorm(system), ht.spectral_abscissa(system)
    assert norm.value == pytest.approx(1 / 12, rel=1e-6)
    assert (norm.upper, norm.closed) == (np.inf, False)
    assert abscissa == pytest.approx(-(np.pi**2), rel=1e-6)


def test_an_unstable_mode_that_the_signals_do_not_reach_is_found():
    odd = np.sin(2 * np.pi * np.arange(1, 1001) / 1001)
    with pytest.warns(ht.AccuracyWarning, match="projection"):
        assert ht.hinfnorm(heat(1000, 15.0, odd)).value == np.inf


def test_objectives_that_perturb_every_state_are_refused():
    with pytest.raises(ht.InputError, match="every state"):
        ht.design(heated_rod(500), objective="radius")
