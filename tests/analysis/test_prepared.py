"""Every entry takes a large sparse system, and says that its result rests on a projection."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import brentq

import hifoo_tds as ht
from hifoo_tds.analysis.norms import hinf

N = 450
POLES = np.arange(1.0, N + 1)
FIRST = np.eye(N)[0]
# 1 / (s + 1) with a dead time of 1, among modes that its signals do not reach.
LAG = ht.System(sparse.diags_array(-POLES), FIRST, FIRST, hB=1)
PLANT = ht.Plant(A=LAG.A, B1=FIRST, B2=LAG.B, C1=FIRST, C2=FIRST)
TIMES = np.linspace(0, 4, 9)


def caveat():
    return pytest.warns(ht.AccuracyWarning, match="rests on a projection")


def axes(rows=1):
    return Figure().subplots(rows)


def test_time_responses():
    with caveat() as caught:
        step = ht.step_response(LAG, TIMES)
    with caveat():
        impulse = ht.impulse_response(LAG, TIMES)
    with caveat():
        forced = ht.forced_response(LAG, TIMES, np.ones(9))
    with caveat():
        t, drawn = ht.plot_step(LAG, 4, ax=axes()).lines[0].get_data()
    assert [warning.filename for warning in caught] == [__file__]
    assert_allclose(step.outputs.ravel(), -np.expm1(-np.maximum(TIMES - 1, 0)), atol=1e-7)
    assert_allclose(impulse.outputs.ravel(), np.exp(1 - TIMES) * (TIMES >= 1), atol=1e-7)
    assert_allclose(forced.outputs.ravel(), step.outputs.ravel(), atol=1e-7)
    assert_allclose(drawn, -np.expm1(-np.maximum(t - 1, 0)), atol=1e-4)


@pytest.mark.parametrize("arguments", [(2 * LAG,), (PLANT, -2)], ids=["loop", "plant"])
def test_margins_and_the_nyquist_curve(arguments):
    with caveat():
        found = ht.margins(*arguments)
    with caveat():
        x, y = ht.plot_nyquist(*arguments, ax=axes()).lines[1].get_data()
    w = brentq(lambda w: w + np.arctan(w) - np.pi, 0, 3)
    assert found.gain == pytest.approx(np.hypot(1, w) / 2)
    assert found.phase == pytest.approx(120 - np.degrees(np.sqrt(3)))
    assert np.hypot(x, y).max() == pytest.approx(2, rel=1e-2)


def test_the_delay_range():
    with caveat():
        found = ht.delay_range(ht.close_loop(PLANT, -2))
    assert found == pytest.approx((0, 2 * np.pi / 3 / np.sqrt(3)))


def test_the_plot_shows_the_roots_that_are_returned():
    with caveat():
        roots = ht.roots(LAG, -2.5)
    with caveat():
        drawn = ht.plot_roots(LAG, -2.5, ax=axes()).lines[1].get_xdata()
    assert_allclose([roots.real, drawn], [[-1, -2]] * 2)


def test_a_bode_plot_needs_no_projection_at_given_frequencies():
    with caveat():
        chosen = ht.plot_bode(LAG, ax=axes(2))
    for gain, _ in (chosen, ht.plot_bode(LAG, frequencies=[1, 2], ax=axes(2))):
        w, decibels = gain.lines[0].get_data()
        assert_allclose(decibels, -10 * np.log10(1 + w**2), atol=1e-6)


def test_the_norms_arguments_reach_the_projection(monkeypatch):
    def recorded(form, verdict, tol, guesses, **options):
        seen.append((verdict, tol, list(guesses), options))
        return original(form, verdict, tol, guesses, **options)

    seen, original = [], hinf.checked_norm
    monkeypatch.setattr(hinf, "checked_norm", recorded)
    options = {"method": "predictor-corrector", "points": 4, "check_stability": False}
    with caveat():
        norm = ht.hinfnorm(LAG, tol=1e-4, frequencies=[3], **options)
    assert seen == [(None, 1e-4, [3], {"paper": True, "points": 4, "patches": ()})]
    assert (norm.value, norm.upper) == (pytest.approx(1), np.inf)


@pytest.mark.parametrize("bad", [{"tol": 2}, {"points": 0}, {"frequencies": "a"}, {"method": "a"}])
def test_the_norms_arguments_are_checked(bad):
    with caveat(), pytest.raises(ht.InputError, match=next(iter(bad))):
        ht.hinfnorm(LAG, **bad)
