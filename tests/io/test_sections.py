"""A digital controller as second-order sections."""

import numpy as np
import pytest
from scipy import signal

import hifoo_tds as ht
from hifoo_tds.model.digital import Digital
from tests import digital as d


def assert_same_output(K, tolerance=1e-10):
    sos, y = K.to_sos(), d.noise(K, 3 * K.order + 300)
    assert len(sos) <= max(1, (K.order + 1) // 2)
    assert d.mismatch(signal.sosfilt(sos, y, axis=0), d.recursion(K, y)) < tolerance


def test_a_pi_controller_is_one_section_with_an_exact_integrator():
    sos = d.pid(Kp=2, Ki=3).to_sos()
    np.testing.assert_allclose(sos[:, :3], [[2.15, -1.85, 0]], rtol=1e-12)
    assert sos[:, 3:].tolist() == [[1, -1, 0]]


def test_a_gain_and_no_gain():
    assert d.gain(-3).to_sos().tolist() == [[-3, 0, 0, 1, 0, 0]]
    assert d.gain(0).to_sos().tolist() == [[0, 0, 0, 1, 0, 0]]


@pytest.mark.parametrize("order", range(1, 9))
def test_sections_filter_as_the_matrices_do(order):
    rng = np.random.default_rng(order)
    K = d.stable(rng, order)
    assert_same_output(K)
    for D in (0, 1e-14, 1e-7, 1e9):  # Without feedthrough, the first output comes a sample late.
        assert_same_output(Digital(K.A, K.B, K.C, D, K.dt))
    assert_same_output(Digital(K.A, 1e-30 * K.B, 1e12 * K.C, 1e-18, K.dt))
    assert_same_output(Digital(1.15 * K.A, K.B, K.C, K.D, K.dt))  # Unstable.
    assert_same_output(d.resonant(rng, 2 * order, 1e-3), 1e-8)


@pytest.mark.parametrize("method", ["bilinear", "zoh"])
def test_a_steep_filter_that_is_sampled_fast_keeps_its_poles(method):
    zeros, poles, k = signal.butter(8, 1, analog=True, output="zpk")
    K = Digital(*signal.cont2discrete(signal.zpk2ss(zeros, poles, k), 1e-3, method))
    w = np.array([0.1, 1, 3])
    found = signal.sosfreqz(K.to_sos(), w * K.dt)[1]
    np.testing.assert_allclose(abs(found), (1 + w**16) ** -0.5, rtol=1e-4)


@pytest.mark.parametrize("samples", [7, 200])
@pytest.mark.parametrize("shape", d.with_delays(6))
def test_delays_do_not_spoil_the_sections(shape, samples):
    assert_same_output(d.shuffled(d.with_delays(samples)[shape], np.random.default_rng(0)))


@pytest.mark.parametrize("shape", ["before", "after", "between", "of two states"])
def test_a_delay_on_every_path_stays_exact(shape):
    sos = d.with_delays(1000)[shape].to_sos()
    assert np.count_nonzero(sos) <= 2 * len(sos) + 20
    silence = 500 if shape == "of two states" else 1000
    assert np.flatnonzero(signal.sosfilt(sos, signal.unit_impulse(1100)))[0] == silence


def test_each_channel_has_sections_of_its_own():
    K = d.series(d.lag(5, 3), d.stable(np.random.default_rng(0), 4, 2, 3))
    y = d.noise(K)
    u = [sum(signal.sosfilt(K.to_sos(i, j), y[:, j]) for j in range(3)) for i in range(2)]
    assert d.mismatch(np.transpose(u), d.recursion(K, y)) < 1e-10


def test_a_channel_leaves_out_the_states_of_the_others():
    K = d.pid(Kp=np.eye(2), Ki=np.eye(2), Kd=np.eye(2), Tf=0.3)
    assert len(K.to_sos(output=1, input=1)) == 1
    assert K.to_sos(output=0, input=1).tolist() == [[0, 0, 0, 1, 0, 0]]


@pytest.mark.parametrize("channel", [(), (0,), (2, 0), (0, -1), (0.5, 0), ("0", 0)])
def test_a_channel_must_be_chosen(channel):
    with pytest.raises(ht.InputError, match=r"expected (one|an integer)"):
        d.gain(np.eye(2)).to_sos(*channel)


def test_sections_that_cannot_hold_the_poles_say_so():
    angle = 1e-4  # An undamped mode, so close to a checked frequency that its rounding shows.
    c, s = np.cos(angle * (1 + 1e-6)), np.sin(angle * (1 + 1e-6))
    with pytest.warns(ht.AccuracyWarning, match="sections may differ") as caught:
        Digital([[c, s], [-s, c]], [1, 0], [0, 1], 0, 1).to_sos()
    assert caught[0].filename == __file__
