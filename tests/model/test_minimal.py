"""Hidden modes go, the response stays, and nothing else is dropped."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import hifoo_tds as ht
from hifoo_tds.model.reduction.minimal import minimal

pytestmark = pytest.mark.filterwarnings("error")

s = ht.tf("s")
W = np.array([1.3e-6, 1e-3, 0.37, 2.1, 40.0])
DOUBLE_INTEGRATOR = ht.System([[0, 1], [0, 0]], [0, 1], [1, 0])


def reduced(system, states, rtol=1e-8):
    found = minimal(system)
    assert found.system.nstates == states
    expected = system.response(W)
    assert_allclose(found.system.response(W), expected, rtol, atol=1e-13 * abs(expected).min())
    return found


def lag(pole, delay=0.0):
    return ht.System(pole, 1, 1, hB=delay)


def kalman_form(seed, delays):
    """Four states that count, three that are not reached and two that are not seen, all mixed."""
    rng = np.random.default_rng(seed)
    A, B, C = (
        rng.normal(size=(len(delays), 9, 9)),
        rng.normal(size=(9, 2)),
        rng.normal(size=(2, 9)),
    )
    A[:, 4:7, :4] = A[:, :7, 7:] = B[4:7] = C[:, 7:] = 0
    T = np.linalg.qr(rng.normal(size=(9, 9)))[0] * 10 ** rng.uniform(-5, 5, 9)
    system = ht.System(np.linalg.solve(T, A @ T), np.linalg.solve(T, B), C @ T, hA=delays)
    return system, A[0]


def test_copies_of_a_double_integrator_can_be_stabilised_once_removed():
    g = DOUBLE_INTEGRATOR
    plant = ht.Plant.from_system(ht.block([[g, g], [0, 1], [g, g]]), 1, 1)
    with pytest.warns(UserWarning, match=r"unstable hidden modes \(at s = 0, 0"):
        small = ht.minreal(plant)
    assert (plant.nstates, small.nstates, small.nmeas, small.ncon) == (8, 2, 1, 1)
    assert_allclose(small.response(W), plant.response(W))
    assert ht.stability(ht.close_loop(small, ht.Controller(-3, 1, 8, -3)))  # (s + 1)^3


@pytest.mark.parametrize("seed", range(8))
def test_hidden_modes_are_found_in_any_coordinates(seed):
    system, A = kalman_form(seed, [0])
    hidden = np.linalg.eigvals(block_diag(A[4:7, 4:7], A[7:, 7:]))
    assert_allclose(np.poly(reduced(system, 4).modes), np.poly(hidden), atol=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_hidden_modes_with_delays(seed):
    found = reduced(kalman_form(seed, [0, 0.5, 2])[0], 4)
    assert (found.system.delays, found.hidden.nstates, found.modes) == ((0.5, 2), 5, None)


@pytest.mark.parametrize("seed", range(3))
def test_a_fast_hidden_mode_behind_a_long_chain(seed):
    Q = np.linalg.qr(np.random.default_rng(seed).normal(size=(14, 14)))[0]
    pairs = [[[-0.1, w], [-w, -0.1]] for w in range(1, 7)]
    A = block_diag(*pairs, [[-300, 200], [-200, -300]])
    system = ht.System(Q.T @ A @ Q, Q[:12].sum(0), Q.sum(0))
    assert_allclose(np.sort_complex(reduced(system, 12).modes), [-300 - 200j, -300 + 200j])


@pytest.mark.parametrize(
    ("system", "states"),
    [
        (ht.block([[lag(1, 0.1)], [lag(1, 0.3)]]), 1),
        (ht.block([[lag(1, 0.1), lag(1, 0.3)]]), 1),
        (ht.block([[lag(1, 0.1), lag(1, 0.3)], [lag(1, 0.8), lag(1, 1.0)]]), 1),
        (ht.block([[lag(1, 0.1), lag(1, 0.3)], [lag(1, 0.8), lag(1, 0.5)]]), 2),
        (lag(1, 2.0) * ht.System(-1, 1, -2, 1), 1),
        (ht.System(-1, 1, -2, 1) * lag(1, 2.0), 1),
        (ht.tf({0: [1, -1], 1: [1, -1]}, {0: [1, 1, -2], 2: [1, -1]}), 1),
        (ht.tf([1, 2, 1], np.poly([-1, -1, -1, -3]), delay=1), 2),
        (ht.tf([1, 0, 4], np.polymul([1, 0, 4], [1, 1])), 1),
        (ht.System(-np.eye(2), [1, 1], [1, 2], E=[np.eye(2), 0.3 * np.eye(2)], hE=[0, 1]), 1),
        (ht.System(np.eye(3, k=2) - np.eye(3), [0, 1, 1], [1, 1, 0], E=np.diag([1, 1, 0])), 1),
        (ht.System(np.diag([-1, -2]), [1, 1e-17], [1, 1]), 1),
        (ht.System(-1, 0, 1, 2), 0),
    ],
)
def test_the_order_that_is_left(system, states):
    reduced(system, states)


def test_a_system_times_its_inverse_has_no_states():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(30, 30)) / 6 - 1.2 * np.eye(30)
    G = ht.System(A, rng.normal(size=(30, 2)), rng.normal(size=(2, 30)), np.eye(2))
    assert minimal(G * (np.eye(2) / G)).system.nstates == 0


def test_a_difference_of_equal_systems_has_no_states():
    rng = np.random.default_rng(0)
    G = ht.System(rng.normal(size=(20, 20)), rng.normal(size=20), rng.normal(size=20), hB=1)
    assert minimal(G - G).system.nstates == 0


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize(
    ("poles", "B"),
    [
        ([-1e-5, -1e4], [1, 1]),
        ([-1e-5, -1e4], [1e-9, 1e4]),
        ([-1e-5, -2e-5, -1e4], [1, 1, 1]),
        ([0, -1e-5, -1e4], [1e-5, 1e-5, 1e4]),
    ],
)
def test_a_slow_mode_is_never_dropped(poles, B, mixed):
    n = len(poles)
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0] if mixed else np.eye(n)
    system = ht.System(Q.T @ np.diag(poles) @ Q, Q.T @ B, Q.sum(0))
    assert ht.minreal(system) is system


def test_a_weak_integrator_and_a_fast_lag_stay():
    for system in lag(-1) + 1e-14 * lag(0), lag(-1e4) * lag(-1) ** 6:
        assert ht.minreal(system) is system


def test_the_copies_of_a_stiff_weight_go_and_its_poles_stay():
    weight = lag(-1e-5) * ht.System(-1e4, 1e4, -1, 1.0001)
    found = reduced(ht.block([[weight, weight], [weight, weight]]), 2)
    assert_allclose(ht.roots(found.system), [-1e-5, -1e4], rtol=1e-12)


def test_a_near_cancellation_needs_a_tolerance():
    system = (s + 1.0001) / ((s + 1) * (s + 5))
    assert ht.minreal(system).nstates == 2
    assert_allclose(ht.roots(ht.minreal(system, 1e-3)), [-5], rtol=1e-3)


def test_only_unstable_modes_are_reported():
    assert ht.minreal(lag(-1) + lag(-1)).nstates == 1
    with pytest.warns(UserWarning, match=r"at s = 2\)"):
        ht.minreal((s - 2) * (s + 3) / ((s - 2) * (s + 3) * (s + 1)))
    unstable = ht.System(-2, 1, 1, hA=1)
    with pytest.warns(UserWarning, match="2 roots lie in the right half-plane"):
        ht.minreal(unstable + unstable)


def test_a_controller_stays_a_controller():
    K = ht.minreal(ht.Controller(np.diag([-1, -2]), [1, 0], [3, 1], 0.5))
    assert isinstance(K, ht.Controller)
    assert_allclose([K.A, K.B @ K.C, K.D], [[[-1]], [[3]], [[0.5]]])


@pytest.mark.parametrize("tol", [-1, 1, "small", np.nan])
def test_a_bad_tolerance_is_named(tol):
    with pytest.raises(ht.InputError, match="tol: expected"):
        ht.minreal(lag(-1), tol)


def test_a_design_that_fails_on_copies_points_to_minreal():
    plant = ht.Plant.from_system(ht.block([[lag(1), lag(1)], [0, 1], [lag(1), lag(1)]]), 1, 1)
    with pytest.raises(ht.StabilizationError, match="minreal"):
        ht.design(plant, 0, starts=1)
