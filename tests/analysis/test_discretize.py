"""Discretisation, against SciPy's, closed forms, and the sum over the aliases."""

import numpy as np
import pytest
from scipy.signal import cont2discrete

import hifoo_tds as ht
from hifoo_tds.analysis.digital.recurrence import Recurrence
from hifoo_tds.model.digital import Digital
from tests.sampled_oracle import aliased, held, parts, response

s = ht.tf("s")
ANGLES = np.array([0.02, 0.4, 1.7, 3.0])
Q = np.exp(-1j * ANGLES)


def at_angles(digital):
    return response(parts(digital), ANGLES)


@pytest.mark.parametrize(
    ("method", "name"), [("zoh", "zoh"), ("foh", "foh"), ("tustin", "bilinear")]
)
def test_without_delays_the_matrices_are_scipys(method, name):
    rng = np.random.default_rng(0)
    model = [rng.normal(size=shape) for shape in [(4, 4), (4, 2), (3, 4), (3, 2)]]
    found = ht.discretize(ht.System(*model), 0.3, method)
    assert found.dt == 0.3
    for ours, theirs in zip(parts(found), cont2discrete(model, 0.3, name), strict=False):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.parametrize("method", ["zoh", "foh", "tustin"])
def test_the_units_of_the_states_do_not_matter(method):
    A, B, C = np.array([[-1, 2, 0], [-3, 0, 1], [1, 1, -2.0]]), np.ones((3, 1)), np.ones((1, 3))
    d = np.array([1e-9, 1, 1e9])
    plain = ht.discretize(ht.System(A, B, C), 0.5, method)
    scaled = ht.discretize(ht.System(A * d / d[:, None], B / d[:, None], C * d), 0.5, method)
    np.testing.assert_allclose(scaled.A * d[:, None] / d, plain.A, rtol=1e-11)
    np.testing.assert_allclose(scaled.D, plain.D, rtol=1e-11)


@pytest.mark.parametrize(("before", "after"), [(0.37, 0), (0, 0.37), (0.16, 0.21), (0.03, 0.34)])
@pytest.mark.parametrize("pole", [-2, 0, 1])
def test_a_fractional_dead_time_is_exact_wherever_it_is(pole, before, after):
    found = ht.discretize(ht.System(pole, 1, 1, hB=before, hC=after), 0.1, "zoh")
    expected = response(held(np.array([[pole]]), np.eye(1), np.eye(1), 0.37, 0.1), ANGLES)
    np.testing.assert_allclose(at_angles(found), expected, rtol=1e-12)


def test_a_dead_time_of_whole_samples_takes_just_so_many_states():
    found = ht.discretize(ht.exp(-0.3 * s) * (s + 2) / (s + 1), 0.1, "zoh")  # 0.3 / 0.1 < 3.
    a = np.exp(-0.1)
    assert len(found.A) == 4
    np.testing.assert_allclose(at_angles(found).ravel(), Q**3 * (1 + (1 - a) * Q / (1 - a * Q)))


@pytest.mark.parametrize(
    ("system", "dt"),
    [
        (ht.System([[[0, 0], [0, 1]], [[0, 0], [1, 0]]], [1, 0], [0, 1], hA=[0, 0.33]), 0.2),
        (ht.System([-1, -0.8], 1, 1, hA=[0, 0.43], hB=0.27), 0.1),
        (ht.System([1, -0.8], 1, 1, hA=[0, 0.03]), 0.1),
        (ht.System([-1, -3], 1, 1, hA=[0, 0.73]), 1.0),
        (ht.System(-1, 1, 1, E=[1, 0.6], hE=[0, 0.25]), 0.1),
        (ht.block([[ht.exp(-0.13 * s) / s, 1 / (s + 1)], [0, ht.exp(-0.52 * s) / (s - 1)]]), 0.2),
    ],
    ids=["in series", "retarded", "under a sample", "slowly sampled", "neutral", "matrix"],
)
def test_the_hold_agrees_with_the_sum_over_aliases(system, dt):
    found = at_angles(ht.discretize(system, dt, "zoh"))
    np.testing.assert_allclose(found, aliased(system, dt, ANGLES), rtol=1e-6, atol=1e-12)


def test_a_hold_that_cannot_be_resolved_says_so():
    with pytest.warns(ht.AccuracyWarning, match="could not be resolved"):
        ht.discretize(ht.System(-1, 1, 1, E=[1, 0.95], hE=[0, 0.13717]), 0.1, "zoh")


def test_prewarping_is_exact_at_its_frequency():
    notch = (s**2 + 0.1 * s + 400) / (s**2 + 20 * s + 400)
    found = response(parts(ht.discretize(notch, 0.1, prewarp=20)), [2.0])
    np.testing.assert_allclose(found, notch.response([20]), rtol=1e-10)


def test_by_default_each_pole_keeps_its_frequency():
    poles = np.linalg.eigvals(ht.discretize(1 / (s**2 + 400), 0.1).A)
    np.testing.assert_allclose(np.sort_complex(poles), np.exp([-2j, 2j]))


def test_a_controllers_delays_become_one_shift_register():
    found = ht.discretize(ht.Controller(D=[2, 3, 5], hD=[0, 0.2, 0.425]), 0.1)
    assert np.array_equal(found.A, np.eye(5, k=-1))
    assert np.array_equal(found.B, np.eye(5, 1))
    np.testing.assert_allclose(found.C, [[0, 3, 0, 3.75, 1.25]])
    assert found.D == 2


def test_a_smith_predictor_is_discretised_part_by_part():
    model, PI = 2 / (3 * s + 1), 1 + 0.4 / s
    predictor = ht.feedback(PI, model - model * ht.exp(-2 * s))
    w = 2 / 0.1 * np.tan(ANGLES / 2)
    C, M = PI.response(w).ravel(), model.response(w).ravel()
    found = ht.discretize(predictor, 0.1, "tustin")
    np.testing.assert_allclose(at_angles(found).ravel(), C / (1 + C * M * (1 - Q**20)), rtol=1e-10)
    assert len(found.A) == predictor.nstates + 20
    assert Recurrence.of(found).n == predictor.nstates + 1  # The head of the register is no copy.


def test_a_loop_of_delays_without_states():
    repetitive = ht.feedback(1, 0.9 * ht.exp(-0.5 * s), sign=1)
    found = at_angles(ht.discretize(repetitive, 0.1)).ravel()
    np.testing.assert_allclose(found, 1 / (1 - 0.9 * Q**5))


def test_states_that_copy_one_another_in_a_ring_are_kept():
    A = np.zeros((6, 6))
    A[[0, 1, 2], [1, 0, 1]] = 1  # A ring of two, and a copy of one of them.
    A[[4, 5], [3, 4]] = 1  # A register of the input.
    found = Recurrence.of(Digital(A, np.eye(6, 1, k=-3), np.ones((1, 6)), np.zeros((1, 1)), 1.0))
    assert found.n == 3
    np.testing.assert_allclose(found.response(ANGLES).ravel(), Q + Q**2 + Q**3, atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((1 / s, 0), {}, "sample_time: expected a finite number above 0"),
        ((1 / s, 0.1, "euler"), {}, "method: expected one of"),
        ((1 / s, 0.1), {"prewarp": 40}, "below the Nyquist frequency 31.4"),
        ((1 / s, 0.1, "zoh"), {"prewarp": 1}, "prewarp: expected"),
        ((1 + s, 0.1), {}, "needs a filter"),
        ((1 / (s - 4), 0.5, "tustin"), {}, "no pole at s = 4"),
        ((1 / (s - 1), 1e3, "zoh"), {}, "overflows"),
        ((ht.exp(-s), 1e-9), {}, "Sample more slowly"),
        ((ht.discretize(1 / s, 0.1), 0.1), {}, "expected a continuous system"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(ht.InputError, match=message):
        ht.discretize(*arguments, **options)
