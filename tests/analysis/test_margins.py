import numpy as np
import pytest
from scipy.optimize import brentq

import hifoo_tds as ht

s = ht.tf("s")


def values(margins):
    return margins.gain, margins.gain_reduction, margins.phase, margins.delay


@pytest.mark.parametrize("rate", [1e-6, 1, 1e6])
def test_integrator_with_dead_time(rate):
    margins = ht.margins(0.5 * rate * ht.delay(1 / rate) / s)
    expected = np.pi, 0, 90 - np.degrees(0.5), (np.pi - 1) / rate
    assert values(margins) == pytest.approx(expected, rel=1e-9, abs=0)
    assert margins.loops[0].gain_frequency == pytest.approx(rate * np.pi / 2)
    assert "phase margin: 61.352 degrees" in repr(margins)


def test_unstable_process():
    w, crossover = brentq(lambda w: np.arctan(w) - 0.2 * w, 1, 10), 3**0.5
    lag = np.pi / 3 - 0.2 * crossover
    expected = np.hypot(1, w) / 2, 0.5, np.degrees(lag), lag / crossover
    assert values(ht.margins(ht.tf(2, [1, -1], delay=0.2))) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("loop", "expected"),
    [
        (0.5 / (s + 1), (np.inf, 0, np.inf, np.inf)),
        (1 / (s + 1), (np.inf, 0, 180, np.inf)),
        (2**0.5 / (s * (s + 1)), (np.inf, 0, 45, np.pi / 4)),
        (ht.tf(-0.25, 1), (4, 0, np.inf, np.inf)),
        (ht.tf(2, 1), (np.inf, 0, np.inf, 0)),
        (0.8 * ht.delay(1), (1.25, 0, np.inf, np.inf)),
        (0 * s, (np.inf, 0, np.inf, np.inf)),
    ],
)
def test_limiting_cases(loop, expected):
    assert values(ht.margins(loop)) == pytest.approx(expected)


def test_a_margin_that_is_reached_at_infinite_frequency():
    margins = ht.margins(0.5 * (s + 1) / (s + 2) * ht.delay(1))
    assert 2 * (1 - 1e-3) <= margins.gain <= 2
    assert margins.loops[0].gain_frequency == np.inf


def test_a_narrow_resonance_is_not_missed():
    def L(s, exp):
        return 0.3 * exp(-s) / s + 3e-6 * 40**2 / (s**2 + 2e-6 * 40 * s + 40**2)

    w = 40 + np.linspace(-2e-4, 2e-4, 400_001)
    loop = L(1j * w, np.exp)
    crossing = np.flatnonzero(np.diff(abs(loop) > 1))
    delays = np.angle(-loop[crossing]) % (2 * np.pi) / w[crossing]
    assert ht.margins(L(s, ht.exp)).delay == pytest.approx(delays.min(), rel=1e-4)


def test_a_fast_controller_pole():
    G = ht.tf(1, [5, 1], delay=2)
    slow, fast = (ht.margins(G * (1 + 0.2 / s) * lag) for lag in (1, 1 / (1e-8 * s + 1)))
    assert values(slow) == pytest.approx((np.pi / 0.8, 0, 90 - np.degrees(0.4), np.pi / 0.4 - 2))
    assert values(fast) == pytest.approx(values(slow))


def test_conditional_stability_against_python_control():
    control = pytest.importorskip("control")
    L = control.tf([20, 40, 20], np.polymul([1, 0, 0, 0], [0.0002, 0.03, 1]))
    gains, phases, *_ = control.stability_margins(L, returnall=True)
    expected = gains[gains > 1].min(), gains[gains < 1].max(), phases[0]
    assert values(ht.margins(L))[:3] == pytest.approx(expected)


def test_each_loop_loses_stability_at_its_margins():
    G = ht.tf(
        [[12.8, -18.9], [6.6, -19.4]],
        [[[16.7, 1], [21, 1]], [[10.9, 1], [14.4, 1]]],
        delay=[[1, 3], [7, 3]],
    )
    K = ht.append(0.375 + 0.045 / s, -0.075 - 0.0032 / s)
    margins = ht.margins(ht.augw(G, 1), K)
    assert values(margins) == pytest.approx(values(ht.margins(K * G)))
    for unit, loop in zip(np.eye(2), margins.loops, strict=True):
        for factor in (0.999, 1.001):
            for change in (
                np.diag(1 + unit * (factor * loop.gain - 1)),
                ht.delay(unit * factor * loop.delay),
            ):
                assert bool(ht.stability(ht.feedback(K * G * change))) == (factor < 1)


def test_an_unstable_loop_has_no_margins():
    for loop in (2 * ht.delay(1) / s, (s - 1) / (s + 1) * (1 / (s - 1))):
        margins = ht.margins(loop)
        assert not margins.stable
        assert np.isnan(values(margins)).all()


def test_what_cannot_be_ruled_out_is_said():
    with pytest.warns(ht.AccuracyWarning, match="could not be ruled out"):
        assert ht.margins((s + 1) / (s + 2)).notes


def test_a_loop_that_relies_on_cancellation_at_high_frequency_has_no_delay_margin():
    loop = np.array([[2.0, -2.0], [2.0, -2.0]]) * ht.delay(1)  # Its square is zero.
    with pytest.warns(ht.AccuracyWarning, match="may be narrower"):
        margins = ht.margins(loop)
    assert margins.stable
    assert margins.delay == 0
    assert not ht.stability(ht.feedback(loop * ht.delay([1e-3, 0])))


def test_bad_input():
    with pytest.raises(ht.InputError, match="square"):
        ht.margins(ht.tf([[1, 2]], [1, 1]))
