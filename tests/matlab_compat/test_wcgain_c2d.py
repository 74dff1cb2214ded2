"""`ureal`, `wcgain` and `c2d`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import cont2discrete

import hifoo_tds as ht
import matlab_compat as m
from hifoo_tds import InputError
from matlab_compat import c2d, exp, feedback, tf, ureal, wcgain

s = tf("s")


def test_the_three_ways_to_give_a_range():
    assert ureal("k", 4).Range.tolist() == [3, 5]
    assert ureal("k", -4, "percentage", 25).Range.tolist() == [-5, -3]
    assert ureal("k", 4, PlusMinus=[-1, 2]).Percentage.tolist() == [-25, 50]
    k = ureal("k", 4, "Range", [3, 6])
    k.NominalValue = 5
    assert (k.Nominal, k.PlusMinus.tolist()) == (5, [-2, 1])
    with pytest.raises(InputError, match="round the nominal value 7"):
        k.NominalValue = 7
    assert k.NominalValue == 5


def test_the_worst_gain_of_a_resonance():
    k, zeta = ureal("k", 2, "Percentage", 50), ureal("zeta", 0.2, "Range", [0.1, 0.3])
    G = tf(k, [1, 2 * zeta, 1], InputDelay=1) * m.realp("tuned", 2)
    wcg, wcu = wcgain(G)
    worst = 6 / (0.2 * np.sqrt(0.99))
    assert wcg.LowerBound == pytest.approx(worst, rel=1e-4)
    assert worst <= wcg.UpperBound <= 1.011 * worst
    assert_allclose([wcu.k, wcu.zeta, wcg.CriticalFrequency], [3, 0.1, np.sqrt(0.98)], rtol=1e-3)
    assert m.norm(m.getValue(G, wcu), np.inf) == pytest.approx(worst, rel=1e-4)
    assert m.norm(G.Nominal, np.inf) == pytest.approx(4 / (0.4 * np.sqrt(0.96)))
    assert list(G.NominalValue.Blocks) == ["tuned"]
    with pytest.warns(UserWarning, match="nominal values of k, zeta"):
        ht.worst_case(G)


def test_an_unstable_member_between_stable_ends():
    h = ureal("h", 0.1, "Range", [0.1, 4.6])
    wcg, wcu = wcgain(feedback(1 / (s**2 + 0.1 * s + 1), 0.4 * exp(-h * s)))
    assert wcg.LowerBound == wcg.UpperBound == np.inf
    assert 0.24 < wcu.h < 3.9


def test_hinfstruct_minimises_the_worst_case():
    error = (ureal("a", 1.5, "Range", [1, 5]) - m.realp("k", 1)) / (s + 1)
    CL, gamma, _ = m.hinfstruct(error, m.hinfstructOptions(Display="off"))
    assert_allclose([CL.Blocks.k.Value, gamma, wcgain(CL).wcg.LowerBound], [3, 2, 2], rtol=1e-2)


@pytest.mark.parametrize(("method", "scipys"), [("zoh",) * 2, ("foh",) * 2, ("Tustin", "bilinear")])
def test_c2d_agrees_with_scipy(method, scipys):
    num, den, _ = cont2discrete(([1, 2], [1, 1, 3]), 0.1, scipys)
    G = tf([1, 2], [1, 1, 3], u="e")
    for Gd in (c2d(G, 0.1, method), tf(c2d(m.ss(G), 0.1, method))):
        assert_allclose(np.vstack([Gd.num[0], Gd.den[0]]), [num[0], den], atol=1e-12)
        assert (Gd.Ts, Gd.u) == (0.1, ["e"])


def test_c2d_keeps_a_dead_time_between_samples_exact():
    Gd = c2d(exp(-0.25 * s) / (s + 1), 0.1)
    late, pole = np.exp(-0.05), np.exp(-0.1)
    z = np.exp(0.3j)
    found = np.polyval(Gd.num[0][0], z) / np.polyval(Gd.den[0][0], z)
    assert found == pytest.approx(((1 - late) * z + late - pole) / (z - pole) / z**3)


def test_prewarping_is_exact_at_its_frequency():
    Kd, z = c2d(m.tunablePID("C", m.pid(2, 3)), 0.5, "prewarp", 2), np.exp(1j)
    assert (Kd.D + Kd.C * Kd.B / (z - Kd.A)).item() == pytest.approx(2 + 3 / 2j)


def test_discrete_models_connect():
    S = feedback(1, 0.5 * c2d(1 / s, 1))  # (z - 1) / (z - 0.5), which peaks at z = -1.
    assert m.norm(S, np.inf) == pytest.approx(4 / 3)
    assert m.norm(S + tf([1, -1], [1, -0.5], 1), np.inf) == pytest.approx(8 / 3)
    for call in (lambda: S * (1 / (s + 1)), lambda: c2d(S, 1), lambda: c2d(1 / s, 1, "matched")):
        with pytest.raises(InputError):
            call()
