from math import factorial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.special import gammainc

import hifoo_tds as ht
from hifoo_tds.analysis.forms.semi_explicit import normalized_form
from hifoo_tds.analysis.time import horizon
from hifoo_tds.analysis.time.trajectory import unit_trajectory

s = ht.tf("s")
T = np.linspace(0, 6, 121)


def close(response, expected, tol=1e-8):
    assert abs(response.outputs.squeeze() - expected).max() <= tol * abs(expected).max()
    assert response.error <= tol


def ramp(t, power):
    """The inverse Laplace transform of 1 / s^(power + 1), continuous from the right."""
    return np.where(t > -1e-12, np.maximum(t, 0) ** power / factorial(power), 0.0)


def steps(t, gain, h, power):
    """The method of steps for 1 / (s^power (s + gain exp(-hs)))."""
    return sum((-gain) ** k * ramp(t - k * h, k + power) for k in range(40))


@pytest.mark.parametrize("gain", [1.0, 2.5, -1.0])
def test_retarded(gain):
    G = 1 / (s + gain * ht.delay(0.7))
    close(ht.step_response(G, T), steps(T, gain, 0.7, 1))
    close(ht.impulse_response(G, T), steps(T, gain, 0.7, 0))


def test_forced_with_corners_and_a_jump():
    t, u = np.array([0, 0.5, 1, 2.2, 2.2, 3, 6]), [0, 1, 2, 2, -1, -1, -1]
    expected = 2 * steps(t, 1, 0.7, 2) - 2 * steps(t - 1, 1, 0.7, 2) - 3 * steps(t - 2.2, 1, 0.7, 1)
    close(ht.forced_response(1 / (s + ht.delay(0.7)), t + 10, u), expected)


def test_neutral():
    # 1 / (s (1 + z/2) + 1) = sum (-z/2)^k s^k / (s + 1)^(k+1), whose terms are Laguerre functions.
    G = 1 / (s * (1 + 0.5 * ht.delay(1)) + 1)
    laguerre = np.polynomial.Laguerre.basis
    terms = [(-0.5) ** k * ramp(T - k, 0) * np.exp(k - T) * laguerre(k)(T - k) for k in range(7)]
    close(ht.impulse_response(G, T), sum(terms))
    close(ht.step_response(s * G, T), sum(terms))


def test_difference_equation_with_two_delays():
    G, h = ht.feedback(1, 0.5 * ht.delay(1) - 0.3 * ht.delay(2**0.5)), 2**0.5
    weights = {
        i + j * h: factorial(i + j) / factorial(i) / factorial(j) * (-0.5) ** i * 0.3**j
        for i in range(7)
        for j in range(5)
        if i + j * h <= 6
    }
    close(ht.step_response(G, T), sum(c * ramp(T - t, 0) for t, c in weights.items()))
    impulses = ht.impulse_response(G, T).impulses
    assert_allclose([(t, weight.item()) for t, weight in impulses], sorted(weights.items()))


def test_impulse_through_a_feedthrough():
    response = ht.impulse_response(ht.tf([2, 3], [1, 1], delay=1), T)
    close(response, ramp(T - 1, 0) * np.exp(1 - T))
    assert [(t, weight.item()) for t, weight in response.impulses] == [(1, 2)]
    assert "1 Dirac" in repr(response)


@pytest.mark.parametrize("rate", [3.0, 1e3, 1e6, 1e9])
def test_stiff_loop(rate):
    t = np.sort(np.r_[T, 1 + 1 / rate, 2 + 2 / rate])
    terms = [-((-0.8) ** k) * gammainc(k, rate * np.maximum(t - k, 0)) for k in range(1, 7)]
    tol = max(1e-8, 1e-13 * rate)  # The times themselves are rounded.
    close(
        ht.step_response(ht.feedback(ht.tf(0.8, [1 / rate, 1], delay=1)), t, tol=tol),
        sum(terms),
        tol,
    )


def test_steps_may_be_far_longer_than_a_delay():
    from scipy.special import lambertw

    h, t = 1e-6, np.linspace(0.5, 6, 12)
    root = lambertw(-h).real / h
    close(ht.impulse_response(1 / (s + ht.delay(h)), t), np.exp(root * t) / (1 + h * root))


@pytest.mark.parametrize("rate", [1e-6, 1e6])
def test_units(rate):
    G = ht.System(
        A=[[[0, 0], [1e6 * rate, 0]], [[-rate, 0], [0, 0]]],
        hA=[0, 0.7 / rate],
        B=[rate, 0],
        C=[0, 1e-12],
    )
    close(ht.step_response(G, T / rate), 1e-6 * steps(T, 1, 0.7, 2))


def test_several_inputs_against_the_matrix_exponential():
    rng = np.random.default_rng(0)
    A, B, C = rng.normal(size=(4, 4)), rng.normal(size=(4, 2)), rng.normal(size=(3, 4))
    G = ht.System(A, B, C, hB=0.4, hC=0.6)
    expected = [C @ np.linalg.solve(A, expm(A * max(t - 1, 0)) - np.eye(4)) @ B for t in T]
    close(ht.step_response(G, T), np.array(expected))


def test_long_chains_growth_and_light_damping():
    close(ht.step_response(1 / (s + 1) ** 12, 4 * T), gammainc(12, 4 * T))
    close(ht.step_response(1 / (s - 10), T), np.expm1(10 * T) / 10)
    close(ht.step_response(2500 / (s**2 + 2500), T), 1 - np.cos(50 * T))


def test_an_output_that_cancels_is_zero():
    G = ht.System(A=[-1, -0.5], hA=[0, 1], B=1, C=1)
    mismatch = ht.delay(0.3) / (s + 1) * (G - ht.tf(3, {0: [3, 3], 1: 1.5}))
    assert abs(ht.step_response(mismatch, T).outputs).max() < 1e-12


def test_the_default_time_shows_the_transient():
    response = ht.step_response(ht.tf(1, [5, 1], delay=2))
    assert 20 < response.time[-1] < 50
    close(response, -np.expm1(-np.maximum(response.time - 2, 0) / 5))
    assert ht.step_response(ht.delay(2)).outputs[[0, -1], 0, 0].tolist() == [0, 1]
    assert ht.step_response(1 / s).outputs[-1] > 0


def test_a_missed_tolerance_warns():
    with pytest.warns(ht.AccuracyWarning, match="accurate only"):
        ht.step_response(ht.tf(1, [1e-13, 1], delay=1), [0, 1 + 1e-13, 1 + 1e-11, 2], tol=1e-12)


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda G: ht.step_response(G, [0, 2, 1]), "ascending"),
        (lambda G: ht.step_response(G, -1), "from 0 on"),
        (lambda G: ht.step_response(G, 1, tol=0), "tol"),
        (lambda G: ht.step_response(G, 1000), "overflows"),
        (lambda G: ht.forced_response(G, [0, 1], [1, 2, 3]), r"u: expected shape \(2, 1\)"),
    ],
)
def test_bad_input(run, message):
    with pytest.raises(ht.InputError, match=message):
        run(1 / (s - 1))


@pytest.mark.parametrize(
    ("zeros", "slow", "fast"),
    [(7, (1e-4, 3), (0.1, 4)), (8, (1e-4, 5), (0.1, 4)), (7, (1e-6, 5), (10, 4))],
)
def test_states_of_very_different_sizes_take_few_steps(zeros, slow, fast):
    (p, m), (q, n) = slow, fast
    t = np.linspace(1, 10, 10) / p
    # By then only the residues at 0 and at -p are left. The trapezoid rule on a circle gives both.
    z = -p / 2 + p * np.exp(2j * np.pi * np.arange(128) / 128)
    transform = (z + 1) ** zeros / ((z + p) ** m * (z + q) ** n * z)
    expected = (np.exp(np.outer(t, z)) * transform * (z + p / 2)).mean(axis=1).real
    G = (s + 1) ** zeros / ((s + p) ** m * (s + q) ** n)
    close(ht.step_response(G, t), expected)
    assert unit_trajectory(normalized_form(G), t, 1e-8, impulse=False).edges.size < 300


STAGE = ht.System(A=-1, B=1, C=1, hB=10)
SETTLING_TO_ONE = {
    "order 10": 1 / (s + 1) ** 10,
    "order 30": 1 / (s + 1) ** 30,
    "dead times in series": STAGE**4,
    "an echo after a long calm": (2 - ht.delay(100) ** 2) * STAGE,
    "stiff": ht.tf(1, [1e-10, 1, 1]),
    "lightly damped": 1 / (s**2 + 0.02 * s + 1),
    "ringing beside a slow lag": 0.5 / (1e3 * s + 1) + 5e3 / (s**2 + 10 * s + 1e4),
    "a large overshoot": (1000 * s + 1) / (s + 1) ** 2,
    "neutral": 1.5 * ht.feedback(1, 0.5 * ht.delay(1)),
    "a hidden integrator": s / (s * (s + 1) ** 10),
    "channels far apart": ht.block([[1 / (1e-3 * s + 1), STAGE**4, 1 / (1e3 * s + 1)]]),
}


@pytest.mark.parametrize("G", SETTLING_TO_ONE.values(), ids=SETTLING_TO_ONE)
def test_the_default_time_reaches_the_final_value(G):
    step, impulse = ht.step_response(G).outputs, ht.impulse_response(G).outputs
    assert abs(step[-len(step) // 5 :] - 1).max() < 0.006
    assert abs(step[len(step) // 2 :] - 1).max() > 0.001 or G.ninputs > 1  # It is not too long.
    assert abs(impulse[-1]).max() <= 0.005 * abs(impulse).max()


@pytest.mark.parametrize("G", [1 / (s + 1) ** 10, STAGE**4, ht.tf(1, [1e-10, 1, 1])])
def test_an_impulse_response_settles_behind_an_integrator(G):
    assert ht.impulse_response(G * (1 / s)).outputs[-1].item() == pytest.approx(1, abs=0.005)


def test_the_default_time_shows_late_impulses_and_late_growth():
    late = ht.impulse_response(ht.System(D=1, hD=3) ** 7).impulses
    assert [(t, weight.item()) for t, weight in late] == [(21, 1)]
    growing = ht.step_response(ht.tf(10, [1, -10], delay=100))
    assert growing.outputs[-1].item() == pytest.approx(np.expm1(4))


def test_ringing_is_resolved_to_its_end():
    damping = 3e-3
    response = ht.step_response(1 / (s**2 + 2 * damping * s + 1))
    t, w = response.time, np.sqrt(1 - damping**2)
    close(response, 1 - np.exp(-damping * t) * (np.cos(w * t) + damping / w * np.sin(w * t)))
    assert damping * t[-1] > 5
    assert t[1] < np.pi / 5


def test_a_response_that_cannot_be_followed_to_its_end_says_so(monkeypatch):
    monkeypatch.setattr(horizon, "_MOST_STEPS", 300)
    with pytest.warns(ht.AccuracyWarning, match="too many steps to settle") as caught:
        ht.step_response(1 / (s**2 + 1e-5 * s + 1))
    assert caught[0].filename == __file__
