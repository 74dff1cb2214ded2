"""Designs over ranges, against gains on a dense grid of members and frequencies."""

import numpy as np
import pytest

import hifoo_tds as ht
from tests import diagrams
from tests.diagrams import s

JW = 1j * np.geomspace(1e-7, 3, 4000)
K, T, L = np.meshgrid(np.linspace(5, 6, 5), np.linspace(38, 42, 5), np.linspace(90, 100, 11))
MEMBERS = (K[..., None] * np.exp(-L[..., None] * JW) / (T[..., None] * JW + 1)).reshape(-1, len(JW))


def sensitivities(gains):
    return abs(1 / (1 + MEMBERS * (gains["Kp"] + gains["Ki"] / JW)))


def test_a_robust_pi_is_bounded_over_the_box():
    result = ht.mixsyn(diagrams.uncertain_process(), diagrams.SMITH_WEIGHT, structure=ht.PID("PI"))
    peaks = (sensitivities(result.gains) * abs(diagrams.SMITH_WEIGHT(JW).ravel())).max(axis=1)
    assert result.value == pytest.approx(peaks.max(), rel=1e-4) == pytest.approx(0.930, rel=1e-3)
    assert peaks.max() <= result.upper <= 1.01 * result.lower
    assert result.certified
    place = np.isclose(K, result.worst["k"]) & np.isclose(T, result.worst["T"])
    place &= np.isclose(L, result.worst["L"])
    assert peaks[place.ravel()].item() == pytest.approx(result.value, rel=1e-4)


def test_a_bound_holds_for_every_member():
    result = ht.tune(*diagrams.largest_ki(diagrams.uncertain_process()))
    assert 1.395 < sensitivities(result.parameters["C"]).max() <= 1.4
    assert result.violations == (0,)
    assert result.certified
    assert not result.notes
    assert list(result.loop.parameters) == list(result.worst)


def test_a_smith_predictor_over_the_box():
    loop = diagrams.predictor(diagrams.uncertain_process())
    result = ht.tune(loop, ht.Gain("y", "y", weight=diagrams.SMITH_WEIGHT))
    assert 0.855 < result.value <= 0.8563
    assert result.upper <= 1.01 * result.value


def test_a_member_inside_the_range_can_decide():
    """The gain 1 + a (1 - a) is highest at a = 1/2, and k must halve its span from 1 to 1.25."""
    a = ht.uncertain("a", 0.0, (0, 1))
    result = ht.tune((1 + a * (1 - a) - ht.tunable("k", 3.0)) / (s + 1))
    assert (result.parameters["k"], result.value) == pytest.approx((1.125, 0.125), rel=2e-3)


def test_stability_holds_between_the_corners():
    """With the gain 0.4 both ends of the range are stable, and most of its inside is not."""
    process = ht.delay(ht.uncertain("h", 0.1, (0.1, 4.6))) / (s**2 + 0.1 * s + 1)
    loop = diagrams.unity_loop(ht.tunable("k", 0.4, lower=0), process)
    k = ht.tune(loop, ht.Gain("r", "e", weight=1 / (100 * s + 1))).parameters["k"]
    assert 0.05 < k < 0.1  # The resonance's peak is 10, and the delay gives it every phase.


def test_other_objectives_say_that_they_have_no_bound():
    plant = ht.augw(1 / (s + ht.uncertain("a", 1, (0.5, 2))), 1 / (s + 1), 0.1)
    with pytest.warns(ht.AccuracyWarning, match="with no bound"):
        result = ht.design(plant, 1, objective="h2")
    norms = [ht.h2norm(ht.close_loop(plant.at(a=a), result)) for a in np.linspace(0.5, 2, 7)]
    assert result.value == pytest.approx(max(norms), rel=1e-3)
    assert not result.certified


def test_a_decay_rate_holds_for_every_member():
    process = 1 / (s + ht.uncertain("a", 2, (-1, 2)))
    result = ht.mixsyn(process, W2=1, order=0, decay_rate=0.5)
    assert result.controller.D.item() > 1.5


def test_ranges_that_nothing_stabilises_are_named():
    with pytest.raises(ht.StabilizationError, match="members of the ranges: k = 1; k = -1"):
        ht.mixsyn(ht.uncertain("k", 1, (-1, 2)) / (s - 1), 1, order=0)


def test_the_abscissa_is_the_worst_members():
    plant = ht.augw(1 / (s + ht.uncertain("a", 2, (1, 3))), 1)
    result = ht.design(plant, 0, objective="stabilize")
    assert result.value == result.abscissa == pytest.approx(-1 - result.controller.D.item())


def test_a_weight_may_integrate_what_the_process_does():
    """The gain of [S / s; K S] is 1 / (k K) at zero and K at infinity, so K^2 = 1 / 0.5."""
    result = ht.mixsyn(ht.uncertain("k", 1, (0.5, 2)) / s, 1 / s, 1, order=0)
    assert result.value == pytest.approx(np.sqrt(2), rel=1e-3)
