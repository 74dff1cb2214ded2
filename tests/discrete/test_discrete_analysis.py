"""Norms, poles, stability and connections in discrete time."""

import control
import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

import hifoo_tds as ht
from hifoo_tds.model.digital import Digital
from tests.discrete.models import DT, INTEGRATING_WEIGHT, LAG, as_control, random_stable, s, z

NYQUIST = np.pi / DT
W = np.array([0.01, 0.7, 9.0, 30.0])
Z = np.exp(1j * W * DT)
DIGITAL = Digital(*np.reshape([1.0, 0.01, 1.0, 0.5], (4, 1, 1)), DT)
PI = 0.5 + 0.01 / (Z - 1)


@pytest.mark.parametrize("seed", range(8))
def test_norms_agree_with_other_methods(seed):
    pytest.importorskip("slycot")
    rng = np.random.default_rng(seed)
    G = random_stable(rng, *rng.integers(1, 7, 3), 10.0 ** rng.uniform(-6, 3))
    peak, frequency = control.linfnorm(G, 1e-12)
    norm = ht.hinfnorm(G)
    assert norm.closed
    assert norm.value == pytest.approx(peak, rel=1e-8)
    assert norm.lower <= peak * (1 + 1e-11) <= norm.upper * (1 + 1e-11)
    assert norm.frequency * G.dt == pytest.approx(frequency * G.dt, abs=1e-3)
    gramian = solve_discrete_lyapunov(G.A, G.B @ G.B.T)
    assert ht.h2norm(G) ** 2 == pytest.approx(np.trace(G.C @ gramian @ G.C.T + G.D @ G.D.T))


@pytest.mark.parametrize("method", ["bracket", "predictor-corrector"])
@pytest.mark.parametrize(
    ("G", "value", "frequency"),
    [
        (1 / (z - 0.9), 10, 0),
        (1 / (z + 0.9), 10, NYQUIST),
        (1 / (z + 0.999999), 1e6, NYQUIST),
        (1 / (z**2 + 0.9), 10, NYQUIST / 2),
        (1 - 1 / z, 2, NYQUIST),
        (z**-400 / (z - 0.5), 2, 0),
        (control.tf(1, [1, 0, 0.9], True), 10, np.pi / 2),
    ],
)
def test_peaks_in_closed_form(G, value, frequency, method):
    norm = ht.hinfnorm(G, method=method)
    assert norm.lower <= value * (1 + 1e-9)
    assert value <= norm.upper * (1 + 1e-9)
    assert (norm.value, norm.frequency) == pytest.approx((value, frequency), rel=1e-6, abs=1e-6)
    assert norm.peak_frequency == norm.peaks[0] == norm.frequency


@pytest.mark.parametrize(
    ("G", "verdict", "count"),
    [
        (1 / (z - 0.999999999), "stable", 0),
        (z**-200, "stable", 0),
        (1 / (z - 1), "marginal", None),
        (1 / (z + 1), "marginal", None),
        (1 / (z**2 - z + 1), "marginal", None),
        (control.c2d(1 / s**3 / (s + 1), DT), "marginal", None),
        (1 / (z + 1.000000001), "unstable", 1),
        (1 / (z - 2) ** 2 / (z - 1), "unstable", 2),
    ],
)
def test_verdicts(G, verdict, count):
    found = ht.stability(G)
    assert (found.verdict, found.unstable_roots) == (verdict, count)
    if verdict != "stable":
        assert ht.hinfnorm(G).value == ht.h2norm(G) == np.inf


@pytest.mark.parametrize("pole", [1, -1])
@pytest.mark.parametrize("seed", range(5))
def test_a_double_pole_on_the_circle_in_any_coordinates(pole, seed):
    T = np.random.default_rng(seed).normal(size=(3, 3))
    A = T @ [[pole, 1, 0], [0, pole, 0], [0, 0, 0.5]] @ np.linalg.inv(T)
    assert ht.stability({"A": A, "Ts": DT}).verdict == "marginal"


def test_the_peak_gain_of_a_system_that_is_not_stable():
    assert ht.hinfnorm(1 / (z - 2), check_stability=False).value == pytest.approx(1)
    hidden = (z + 1) / ((z + 1) * (z - 0.5))
    assert ht.hinfnorm(hidden, check_stability=False).value == pytest.approx(2)
    with pytest.warns(ht.AccuracyWarning, match="z = -1"):
        norm = ht.hinfnorm(1 / (z + 1), check_stability=False)
    assert (norm.value, norm.frequency) == (np.inf, NYQUIST)


def test_rounding_near_the_circle_opens_the_bounds():
    with pytest.warns(ht.AccuracyWarning, match="rounding"):
        assert not ht.hinfnorm({"A": 1 - 1e-12, "B": 1, "C": 1, "Ts": DT}).closed


def test_roots_are_in_z_and_a_delays_are_exact():
    chain = ht.series(1 / (z + 0.8), z**-100, 1 / (z - 0.5))
    assert ht.roots(chain) == pytest.approx([-0.8, 0.5, *[0] * 100], abs=1e-15)
    assert ht.spectral_abscissa(chain) == pytest.approx(np.log(0.8) / DT)
    assert ht.spectral_abscissa(1 / z) == -np.inf
    with pytest.raises(ht.InputError, match="neither min_real nor region"):
        ht.roots(chain, -1)


def test_connections():
    G, g = ht.series(LAG), LAG(Z)
    for system, expected in [
        (ht.series(DIGITAL, LAG, 2), 2 * g * PI),
        (ht.parallel(LAG, DIGITAL), g + PI),
        (ht.feedback(LAG, backward=DIGITAL, sign=1), g / (1 - g * PI)),
        (ht.feedback(G * DIGITAL), g * PI / (1 + g * PI)),
        (1 - DIGITAL * G + np.eye(1) * -G, 1 - PI * g - g),
        (ht.block([[LAG, 0], [1, DIGITAL]])[1, 1], PI),
        (ht.append(LAG, [[1, 2]])[1, 2], 2 + 0 * g),
        (ht.close_loop(ht.augw(LAG, 1), DIGITAL), 1 / (1 + g * PI)),
        (ht.close_loop(ht.augw(LAG, 1), 3), 1 / (1 + 3 * g)),
        (ht.minreal(G + G), 2 * g),
    ]:
        assert system.dt == DT
        np.testing.assert_allclose(system.response(W)[:, 0, 0], expected, rtol=1e-9)
    assert ht.minreal(G + G).nstates == 2


def test_a_loop_of_many_small_parts():
    loop = ht.feedback(ht.append(*[z**-10 / 2] * 26))
    assert loop.nstates == 260
    assert as_control(loop)(2.0)[0, 0] == pytest.approx(1 / (2 * 2**10 + 1))


def test_the_controllers_size_splits_a_plant():
    rng = np.random.default_rng(1)
    P, K = random_stable(rng, 4, 3, 4, DT), random_stable(rng, 2, 2, 1, DT)
    expected = np.moveaxis(P.lft(K)(Z), -1, 0)
    np.testing.assert_allclose(ht.close_loop(P, K).response(W), expected, rtol=1e-9)


def test_a_stable_loop_cancels_a_weights_integrator():
    loop = ht.close_loop(ht.augw(LAG, INTEGRATING_WEIGHT), DIGITAL)
    assert ht.stability(loop)
    expected = INTEGRATING_WEIGHT(Z) / (1 + LAG(Z) * PI)
    np.testing.assert_allclose(loop.response(W)[:, 0, 0], expected, rtol=1e-8)
    with pytest.raises(ht.InputError, match="W1: expected a stable weight"):
        ht.augw(LAG, 1 / (z + 2))


CONTINUOUS = ht.tf(1, [1, 1])
OTHER = control.tf(1, [1, 0.5], 2 * DT)


@pytest.mark.parametrize(
    ("other", "message"),
    [(CONTINUOUS, "time"), (1 / (s + 1), "time"), (ht.delay(DT), "time"), (OTHER, "0.2")],
)
@pytest.mark.parametrize(
    "call",
    [
        lambda other: ht.series(LAG, other),
        lambda other: ht.feedback(other, DIGITAL),
        lambda other: ht.block([[LAG], [other]]),
        lambda other: ht.augw(LAG, other),
        lambda other: ht.mixsyn(other, LAG),
        lambda other: ht.close_loop(ht.augw(LAG, 1), other),
        lambda other: ht.close_loop(ht.augw(other, 1), DIGITAL),
        lambda other: ht.design([ht.augw(other, 1), ht.augw(LAG, 1)]),
        lambda other: ht.design(ht.augw(LAG, 1), initial=other),
        lambda other: ht.design(ht.augw(other, 1), initial=DIGITAL),
        lambda other: ht.series(LAG) * ht.series(other),
    ],
)
def test_time_bases_do_not_mix(call, other, message):
    with pytest.raises(ht.InputError, match=rf"expected (one|a continuous).*{message}"):
        call(other)


@pytest.mark.parametrize("model", [LAG, DIGITAL, ht.series(LAG), ht.augw(LAG, 1)], ids=type)
@pytest.mark.parametrize(
    "function",
    [
        *(ht.step_response, ht.impulse_response, ht.step_info, ht.margins, ht.delay_range),
        *(ht.stability_radius, ht.pseudospectral_abscissa),
        *(ht.plot_bode, ht.plot_nyquist, ht.plot_sigma, ht.plot_roots, ht.plot_step),
        *(ht.io.as_system, ht.io.as_plant, ht.io.as_controller),
        lambda model: ht.forced_response(model, [0, 1], [0, 1]),
        lambda model: ht.margins(ht.example_plant(1), model),
        lambda model: ht.Plant.from_system(model, 1, 1),
    ],
)
def test_everything_else_refuses(function, model):
    with pytest.raises(ht.InputError, match="found a discrete-time one, with the sample time"):
        function(model)
