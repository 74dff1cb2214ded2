import numpy as np
import pytest
from scipy.special import gammaincinv

import hifoo_tds as ht

s = ht.tf("s")


def check(info, **expected):
    assert {name: info[name] for name in expected} == pytest.approx(expected, rel=1e-6, nan_ok=True)


@pytest.mark.parametrize(("gain", "lag"), [(1, 5), (-3e-4, 1e-6), (2e5, 1e6)])
def test_a_lag_with_dead_time(gain, lag):
    check(
        ht.step_info(ht.tf(gain, [lag, 1], delay=2 * lag)),
        RiseTime=lag * np.log(9),
        SettlingTime=lag * (2 + np.log(50)),
        SettlingMin=min(gain, 0.9 * gain),
        SettlingMax=max(gain, 0.9 * gain),
        Overshoot=0,
        Undershoot=0,
        Peak=abs(gain),
        PeakTime=np.inf,
        SteadyStateValue=gain,
        IAE=3 * lag * abs(gain),
    )


@pytest.mark.parametrize(
    ("G", "order", "dead_time"),
    [
        (1 / (s + 1) ** 10, 10, 0),
        (ht.System(A=-1, B=1, C=1, hB=4, hC=6) ** 4, 4, 40),
        (ht.tf(1, [1e-10, 1, 1]), 1, 0),
    ],
)
def test_chains_of_lags_with_other_limits(G, order, dead_time):
    low, high, settled = gammaincinv(order, [0.05, 0.8, 0.99])
    info = ht.step_info(G, SettlingTimeThreshold=0.01, RiseTimeLimits=(0.05, 0.8))
    check(info, RiseTime=high - low, SettlingTime=dead_time + settled, IAE=dead_time + order)


@pytest.mark.parametrize("damping", [0.01, 0.3, 0.8])
def test_second_order(damping):
    w = np.sqrt(1 - damping**2)
    ratio, rise = np.exp(-np.pi * damping / w), (np.pi - np.arccos(damping)) / w
    check(
        ht.step_info(1 / (s**2 + 2 * damping * s + 1), RiseTimeLimits=(0, 1)),
        RiseTime=rise,
        Overshoot=100 * ratio,
        PeakTime=np.pi / w,
        SettlingMin=1 - ratio**2,
        IAE=2 * damping + 2 * np.exp(-damping * rise) / (1 - ratio),
    )


def test_jumps():
    # The response is a staircase, whose error 1/3 is multiplied by -1/2 at each whole time.
    check(
        ht.step_info(ht.feedback(0.5 * ht.delay(1))),
        RiseTime=0,
        SettlingTime=6,
        SettlingMin=0.25,
        Overshoot=50,
        PeakTime=1,
        IAE=2 / 3,
    )
    check(ht.step_info((1 - s) / (1 + s)), Undershoot=100, SettlingTime=np.log(100), PeakTime=0)


def test_a_load_response_returns_to_zero():
    info = ht.step_info(s / (s + 1) ** 2)  # t exp(-t)
    check(info, Peak=1 / np.e, PeakTime=1, IAE=1, SteadyStateValue=0, Overshoot=np.nan)
    assert info["SettlingTime"] * np.exp(1 - info["SettlingTime"]) == pytest.approx(0.02)


def test_each_channel_against_python_control():
    control = pytest.importorskip("control")
    G = control.tf([[[-1, 1], [-2, -1]]], [[[1, 1, 1], [1, 1.2, 2.2, 1]]])
    for j, info in enumerate(ht.step_info(G)[0]):
        expected = control.step_info(G[0, j], np.linspace(0, 25, 5001))
        assert list(info) == [*expected, "IAE"]
        assert {name: info[name] for name in expected} == pytest.approx(expected, abs=1e-2)


def test_channels_that_are_zero_or_never_settle():
    with pytest.warns(ht.AccuracyWarning, match=r"not settle.*\[\(0, 0\)\]") as caught:
        (ramp, zero), (_, lag) = ht.step_info(ht.append(1 / s, 1 / (s + 1)))
    assert caught[0].filename == __file__
    check(ramp, SettlingTime=np.nan, Peak=np.inf, SteadyStateValue=np.nan)
    check(zero, SettlingTime=0, Peak=0, IAE=0)
    check(lag, SettlingTime=np.log(50), IAE=1)
    with pytest.warns(ht.AccuracyWarning, match="unstable"):
        check(ht.step_info(1 / (s - 1)), SteadyStateValue=np.nan)


@pytest.mark.parametrize(
    "option", [{"SettlingTimeThreshold": 2}, {"RiseTimeLimits": (10, 90)}, {"RiseTimeLimits": 0.1}]
)
def test_bad_input(option):
    with pytest.raises(ht.InputError, match=next(iter(option))):
        ht.step_info(1 / (s + 1), **option)
