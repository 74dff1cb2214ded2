"""The digital controller as a value."""

import pickle

import numpy as np
import pytest

import hifoo_tds as ht
from hifoo_tds.model.digital import Digital
from tests.digital import DT, gain, lag, pid, series, shuffled, stable, with_delays

W = np.array([0.01, 0.7, 5.0, 31.0, 100.0])


def resolvent(K):
    z = np.exp(1j * W * K.dt)[:, None, None]
    return K.C @ np.linalg.solve(z * np.eye(K.order) - K.A, K.B) + K.D


@pytest.mark.parametrize("shape", with_delays(6))
def test_the_response_is_that_of_the_matrices_in_any_order_of_the_states(shape):
    K = shuffled(with_delays(20)[shape], np.random.default_rng(1))
    np.testing.assert_allclose(K.response(W), resolvent(K), rtol=1e-10)


def test_matrices_of_zeros_and_ones_with_circles_and_forks_keep_their_response():
    rng = np.random.default_rng(2)
    for _ in range(40):
        updates = np.eye(14)[rng.integers(14, size=12)] * rng.choice([1, 1, 1, 0.5, 0], (12, 1))
        K = Digital(updates[:, :12], updates[:, 12:], rng.normal(size=(3, 12)), None, DT)
        np.testing.assert_allclose(K.response(W), resolvent(K), atol=1e-10)


def test_a_long_delay_is_a_phase_lag():
    G = stable(np.random.default_rng(0), 2, 2, 1)
    K = series(lag(1000), G)
    assert K.order == 1002
    delay = np.exp(-1000j * W * DT)[:, None, None]
    np.testing.assert_allclose(K.response(W), resolvent(G) * delay, rtol=1e-10)
    assert repr(K).splitlines()[1:] == ["  inputs: 1, outputs: 2, states in delays: 1000"]


def test_the_response_of_a_gain_and_at_a_pole():
    np.testing.assert_array_equal(gain([[1, 2]]).response([0, 3]), [[[1, 2]]] * 2)
    assert np.isnan(pid(Ki=1).response([0, 1])).ravel().tolist() == [True, False]


def test_a_static_gain_may_come_with_empty_matrices():
    K = Digital(np.zeros((0, 0)), np.zeros((0, 3)), np.zeros((2, 0)), np.zeros((2, 3)), 1)
    assert (K.order, K.B.shape, K.C.shape, K.D.shape, K.gains) == (0, (0, 3), (2, 0), (2, 3), {})


def test_it_keeps_copies_that_cannot_be_changed_and_can_be_pickled():
    A = np.array([[0.5]])
    K = Digital(A, 1, 2, 0, 0.1, {"Kp": A})
    A[0, 0] = 9
    with pytest.raises(ValueError, match="read-only"):
        K.A[0, 0] = 1
    again = pickle.loads(pickle.dumps(K))
    assert (again.A.item(), again.gains["Kp"].item(), again.dt) == (0.5, 0.5, 0.1)


def test_it_prints_its_sample_time_sign_and_gains():
    lines = repr(pid(Kp=2, Ki=3)).splitlines()
    assert lines[0] == "Digital controller of order 1, sample time 0.1 (u = +K y)"
    assert lines[1:4] == ["  Kp = 2.", "  Ki = 3.", "  A = [[1.]]"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(((1, 1, 1, 1, dt), "dt: expected") for dt in (0, -1, np.inf, np.nan, "1", None, True)),
        ((np.ones((2, 3)), 1, 1, 1, 1), "A: expected a square"),
        ((np.eye(2), np.ones((3, 1)), [1, 1], 1, 1), "B: expected 2 row"),
        ((1, 1, np.nan, 1, 1), "C: expected finite"),
        ((1, 1, 1, 1j, 1), "D: expected real"),
        ((None, None, None, None, 1), "inputs and outputs"),
        ((1, 1, 1, 1, 1, [1]), "gains: expected a dict"),
        ((1, 1, 1, 1, 1, {"Kp": "1"}), "'Kp'.: expected real"),
    ],
)
def test_bad_values_are_refused(arguments, message):
    with pytest.raises(ht.InputError, match=message):
        Digital(*arguments)
