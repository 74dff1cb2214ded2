"""A root on the imaginary axis that the numerator cancels leaves the peak gain finite."""

import numpy as np
import pytest

import hifoo_tds as ht

s = ht.tf("s")


def hold(h):
    return (1 - ht.exp(-h * s)) / s


def sampled_peak(T):
    return abs(T(1j * (np.arange(200_000) + 0.5) * 5e-5)).max()


RESONANT = (1 - ht.exp(-2 * np.pi * s)) / (s * s + 1)
STATE_DELAY = s / (s + 1 - ht.exp(-s))


@pytest.mark.parametrize(
    ("system", "peak"),
    [
        (hold(1), 1),
        (hold(1e-4), 1e-4),
        (hold(300) * ht.exp(-5 * s), 300),
        (hold(1) * hold(2), 2),
        (hold(1) ** 3, 1),
        (hold(1) / (1e3 * s + 1), 1),
        (hold(1) / (1e-3 * s + 1), 1),
        (ht.block([[hold(3), hold(4)]]), 5),
        (ht.System(np.diag([0, -2]), [0, 1], [1, 1]), 0.5),
        (ht.System(0, 1, 1) * ht.System(-1, 1, -1, 1), 1),
        (RESONANT, sampled_peak(RESONANT)),
        (STATE_DELAY, sampled_peak(STATE_DELAY)),
    ],
)
def test_the_peak_gain_is_bracketed(system, peak):
    norm = ht.hinfnorm(system, check_stability=False)
    assert norm.closed
    assert norm.lower <= peak * (1 + 1e-9) <= norm.upper * (1 + 1e-9)
    assert norm.value == pytest.approx(peak, rel=1e-8)


def test_the_norm_still_asks_for_stability_and_gives_the_peak():
    norm = ht.hinfnorm(hold(1))
    assert (norm.value, norm.stability.verdict) == (np.inf, "marginal")
    assert norm.peak_gain == pytest.approx(1)
    assert "check_stability=False" in repr(norm)


@pytest.mark.parametrize(
    "system",
    [(1 - 0.999999 * ht.exp(-s)) / s, hold(1) / s, ht.System(np.diag([0, -1]), [1e-20, 1], [1, 1])],
)
def test_a_root_that_is_not_quite_cancelled_is_a_pole(system):
    with pytest.warns(ht.AccuracyWarning, match="a root lies on the imaginary axis"):
        assert ht.hinfnorm(system, check_stability=False).value == np.inf
