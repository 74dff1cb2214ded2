"""Each objective, and several goals at once, on problems with a closed-form optimum."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

import hifoo_tds as ht
from tests.support import example1


def scalar(a, weight=1.0):
    """x' = a x + w + u, z = (x, weight u), y = x: the level is |(1, weight k)| / |a + k|."""
    return ht.Plant(A=a, B1=1, B2=1, C1=[[1], [0]], D12=[[0], [weight]], C2=1)


def gain(result):
    return result.controller.D.item()


def test_hinf_of_a_first_order_plant():
    result = ht.design(scalar(-2.0))
    assert gain(result) == pytest.approx(-1 / 2, rel=1e-4)
    assert result.value == pytest.approx(1 / np.sqrt(5), rel=1e-9)
    assert result.stationarity < 1e-4
    assert result.notes == ()


def test_h2_state_feedback_is_the_riccati_solution():
    A, B = np.array([[0.0, 1.0], [2.0, -1.0]]), np.array([[0.0], [1.0]])
    plant = ht.Plant(A=A, B1=np.eye(2), B2=B, C1=np.eye(3, 2), D12=[0, 0, 1], C2=np.eye(2))
    X = solve_continuous_are(A, B, np.eye(2), np.eye(1))
    result = ht.design(plant, objective="h2", starts=2)
    assert result.value == pytest.approx(np.sqrt(np.trace(X)), rel=1e-7)
    assert pytest.approx(-B.T @ X, rel=1e-3) == result.controller.D


def test_h2_leaves_no_feedthrough():
    plant = ht.Plant(A=1, B1=[[1, 0]], B2=1, C1=[[1], [0]], D12=[[0], [1]], C2=1, D21=[[0, 1]])
    result = ht.design(plant, 1, objective="h2", starts=2)
    x = 1 + np.sqrt(2)  # Both Riccati equations' solution; the LQG cost is x + x^3.
    assert result.value == pytest.approx(np.sqrt(x + x**3), rel=1e-6)
    assert not result.controller.D.any()


def test_h2_cancels_a_feedthrough_or_says_that_it_cannot():
    blocks = {"A": -2, "B1": 1, "B2": 1, "C1": 1, "C2": 0.5, "D11": 0.5, "D21": 1}
    assert gain(ht.design(ht.Plant(**blocks, D12=2), objective="h2")) == pytest.approx(-0.25)
    with pytest.raises(ht.InputError, match="cancels the feedthrough"):
        ht.design(ht.Plant(**blocks), objective="h2")


def test_h2_with_a_delay():
    # x' = -k x(t - 1) + w has the variance (1 + sin k) / (2 k cos k), least where k = cos k.
    result = ht.design(ht.Plant(A=0, B1=1, C1=1, B2=1, hB2=1, C2=1), objective="h2", starts=1)
    k = 0.7390851332
    assert gain(result) == pytest.approx(-k, rel=2e-3)
    assert result.value == pytest.approx(np.sqrt((1 + np.sin(k)) / (2 * k * np.cos(k))), rel=1e-6)


def test_the_fastest_decay_of_a_delayed_integrator():
    result = ht.design(ht.Plant(A=0, B2=1, hB2=2, C2=1), objective="abscissa", starts=2)
    assert result.value == pytest.approx(-1 / 2, rel=1e-4)
    assert gain(result) == pytest.approx(-1 / (2 * np.e), rel=1e-6)


@pytest.mark.parametrize("objective", ["radius", "pseudo-abscissa"])
def test_robustness_objectives_against_a_scan_of_singular_values(objective):
    A, B, C = np.array([[0.0, 1.0], [-1.0, 0.0]]), np.array([[0.0], [1.0]]), np.array([[0.0, 1.0]])
    goal = ht.Goal(ht.Plant(A=A, B2=B, C2=C), objective, epsilon=0.1)
    result = ht.design(goal, starts=2)

    def clearance(k, r):
        s = r + 1j * np.linspace(0, 2, 801)[:, None, None]
        return np.linalg.svd(s * np.eye(2) - A - k * B @ C, compute_uv=False).min()

    line, level = (0.0, 1 / result.value) if objective == "radius" else (result.value, 0.1)
    assert clearance(gain(result), line) == pytest.approx(level, rel=1e-4)
    assert all(clearance(gain(result) * f, line) < level for f in (0.9, 1.1))


def test_the_radius_counts_the_controllers_states():
    plant = example1()
    result = ht.design(plant, 1, objective="radius", starts=2, controller_penalty=0.01)
    K = result.controller
    s = 1j * np.linspace(0, 20, 4001)[:, None, None]
    A = np.block([[K.D - 1, K.C], [K.B, K.A]]) + np.diag([-0.5, 0]) * np.exp(-s)
    radius = np.linalg.svd(s * np.eye(2) - A, compute_uv=False).min()
    size = np.linalg.norm([K.A, K.B, K.C, K.D])
    assert result.value == pytest.approx(1 / radius + 0.01 * size, rel=1e-5)


def test_the_worst_of_several_weighted_plants():
    # With u = k y the levels are 1 / (1 - k) and 2 / (3 + k), equal at k = -1/3.
    first, second = (ht.Plant(A=a, B1=1, B2=b, C1=1, C2=1) for a, b in ((-1, 1), (-3, -1)))
    result = ht.design([first, ht.Goal(second, weight=2)])
    assert gain(result) == pytest.approx(-1 / 3, rel=1e-6)
    assert result.values == pytest.approx((0.75, 0.75), rel=1e-6)


def test_a_bound_on_the_controller_itself():
    plant = ht.Plant(A=1, B1=1, B2=1, C1=1, C2=1)
    result = ht.design([ht.Goal("controller", bound=5), plant])
    assert gain(result) == pytest.approx(-5, rel=1e-5)
    assert result.value == pytest.approx(1 / 4, rel=1e-5)
    assert result.violations == (0,)


def test_a_bound_of_another_kind():
    result = ht.design([scalar(-2.0), ht.Goal(scalar(-2.0), "abscissa", bound=-4)], starts=2)
    assert gain(result) == pytest.approx(-2, rel=1e-5)
    assert result.values[1] <= -4


def test_a_bound_that_cannot_hold_is_reported():
    result = ht.design([scalar(-2.0), ht.Goal(scalar(-2.0), bound=0.1)], starts=2)
    assert result.violations[0] == pytest.approx(1 / np.sqrt(5) - 0.1, rel=1e-6)
    assert any("bounds" in note for note in result.notes)


def test_a_stable_controller_can_be_required():
    plant = ht.Plant(A=1, B1=[[1, 0]], B2=1, C1=[[1], [0]], D12=[[0], [1]], C2=1, D21=[[0, 1]])
    result = ht.design([plant, ht.Goal("controller", "abscissa", bound=-0.5)], 1, starts=2)
    assert result.controller.A.item() <= -0.5
    assert result.stable


def test_stabilize_stops_at_once():
    result = ht.design([scalar(1.0), scalar(3.0)], objective="stabilize")
    assert gain(result) < -3
    assert result.value == pytest.approx(3 + gain(result))
    assert result.evaluations < 50


def test_a_required_decay_rate():
    result = ht.design(scalar(-2.0), decay_rate=4)
    assert -4.01 < result.abscissa < -4
    assert result.value == pytest.approx(np.sqrt(5) / 4, rel=1e-3)


def test_an_optimum_on_the_stability_boundary_keeps_the_default_decay():
    # z = u alone rewards the least gain that stabilises an integrator, which is none.
    result = ht.design(ht.Plant(A=0, B2=1, C2=1, D12=1, D21=1, D11=[[0]], B1=0), starts=4)
    assert result.abscissa < -1e-6
    assert result.value < 1e-3
    assert any("barely stable" in note for note in result.notes)


def test_integral_action_that_vanishes_is_noted():
    s = ht.tf("s")
    result = ht.mixsyn(ht.exp(-s) / s, (s / 2 + 0.1) / (s + 1e-3), 0.1, structure=ht.PID("PI"))
    assert any("barely stable" in note for note in result.notes)


def test_goals_without_bounds_share_an_objective():
    with pytest.raises(ht.InputError, match="share one objective"):
        ht.design([scalar(1.0), ht.Goal(scalar(1.0), "h2")])
