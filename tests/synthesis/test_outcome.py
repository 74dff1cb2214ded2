"""What a result says of itself is true, and the options that make a controller gentler."""

import numpy as np
import pytest

import hifoo_tds as ht
from benchmarks import problems
from tests.support import example1

s = ht.tf("s")


def scalar(a):
    """With u = k y, the level is |(1, k)| / |a + k|."""
    return ht.Plant(A=a, B1=1, B2=1, C1=[[1], [0]], D12=[[0], [1]], C2=1)


def says(result, words):
    return any(words in note for note in result.notes)


@pytest.mark.parametrize("solver", ["auto", "bfgs"])
def test_a_spent_budget_is_no_convergence(solver):
    options = {"order": 1, "strictly_proper": True, "starts": 1}
    short = ht.SearchOptions(max_iterations=1, polish=False, solver=solver)
    result = ht.design(example1(), **options, options=short)
    assert result.converged is False
    assert says(result, "did not converge")
    assert "NOT converged" in repr(result)
    again = ht.design(
        example1(), **options, initial=result, options=ht.SearchOptions(solver=solver)
    )
    assert again.converged is True
    assert again.notes == ()


@pytest.mark.parametrize("objective", ["h2", "abscissa", "radius", "stabilize"])
def test_every_objective_can_converge(objective):
    plant = ht.Plant(A=0, B1=1, C1=1, B2=1, hB2=1, C2=1)
    assert ht.design(plant, objective=objective, starts=2).converged


def test_only_the_goals_that_limit_a_design_are_active():
    # The first is least at the largest gain, which the last goal bounds by 5.
    plant = ht.Plant(A=1, B1=1, B2=1, C1=1, C2=1)
    goals = [
        plant,
        ht.Goal(plant, weight=0.5),
        ht.Goal(plant, bound=9),
        ht.Goal("controller", bound=5),
    ]
    result = ht.design(goals)
    assert result.active == (0, 3)
    assert "active goals [0, 3]" in repr(result)


def test_bounds_that_conflict_are_named():
    # The second needs a gain of 11, the last allows 5, and the third is no obstacle.
    plant = ht.Plant(A=1, B1=1, B2=1, C1=1, C2=1)
    bounds = [
        ht.Goal(plant, bound=0.1),
        ht.Goal(scalar(1), bound=9),
        ht.Goal("controller", bound=5),
    ]
    result = ht.design([plant, *bounds])
    assert says(result, "The bounds of goal 1 and goal 3 conflict")
    assert result.violations[1] == 0
    assert "bounds NOT met" in repr(result)


def test_a_bound_that_fails_by_itself_blames_no_other():
    result = ht.design([ht.Goal(scalar(-2), bound=0.1), ht.Goal("controller", bound=5)])
    assert says(result, "goal 0 reaches 0.447214 against 0.1. No other bound")


def test_a_loop_that_need_only_be_stable_limits_the_gain():
    # The level falls as k goes to -1/2, but the second loop is stable only for k > -0.2.
    other = ht.Goal(ht.Plant(A=-0.2, B2=-1, C2=1), "stabilize")
    result = ht.design([scalar(-2), other])
    assert result.controller.D.item() == pytest.approx(-0.2, rel=0.01)
    assert result.stable
    assert says(result, "barely stable")


def test_the_gain_stops_where_more_buys_next_to_nothing():
    # The level is about 1 + 1 / |k|.
    result = ht.design(scalar(1))
    assert 1e3 < -result.controller.D.item() < 1e5
    assert says(result, "infinite gain")


def test_a_level_that_goes_to_zero_ends_at_a_finite_gain():
    result = ht.design(ht.Plant(A=-1, B1=1, B2=1, C1=1, C2=1))
    assert 1e3 < -result.controller.D.item() < 1e6
    assert says(result, "infinite gain")


def test_a_high_but_finite_optimum_gets_no_note():
    plant = ht.Plant(A=-1, B1=1, B2=1, C1=[[1], [0]], D12=[[0], [0.03]], C2=1)
    result = ht.design(plant)
    assert result.value == pytest.approx(0.03 / np.hypot(1, 0.03), rel=1e-4)
    # Near its optimum at k = -1111 the level is so flat that a third of that gain is as good.
    plant = ht.Plant(A=-1, B1=1, B2=1, C1=[[1], [0]], D12=[[0], [0.2]], C2=1)
    result = ht.design(plant)
    assert result.controller.D.item() == pytest.approx(-25, rel=0.01)
    assert result.notes == ()


@pytest.mark.parametrize("slack", [0.01, 0.2])
def test_slack_gives_the_least_gain_within_that_share(slack):
    result = ht.design(scalar(-2), slack=slack)
    level = (1 + slack) / np.sqrt(5)
    gains = np.roots([level**2 - 1, -4 * level**2, 4 * level**2 - 1])  # |(1, k)| = level (2 - k)
    least = 0.0 if level >= 0.5 else gains.max()
    assert result.controller.D.item() == pytest.approx(least, abs=1e-4)
    assert result.value <= level * (1 + 1e-9)
    assert result.converged


def test_slack_does_not_buy_small_entries_with_a_sluggish_loop():
    best, gentle = (ht.design(ht.example_plant(2), 2, slack=slack) for slack in (None, 0.05))
    assert best.value < gentle.value <= 1.05 * best.value
    assert gentle.abscissa <= best.abscissa / 2
    assert abs(gentle.controller.B).max() < abs(best.controller.B).max()


def test_slack_keeps_the_bounds_and_tames_an_infinite_gain():
    result = ht.design(
        [scalar(1), ht.Goal(ht.Plant(A=1, B1=1, B2=1, C1=1, C2=1), bound=0.02)], slack=0.1
    )
    assert result.controller.D.item() == pytest.approx(-51, rel=1e-4)
    assert (result.violations, result.notes) == ((0,), ())


@pytest.mark.parametrize("order", [1, 2, 3])
def test_max_pole_bounds_the_poles(order):
    plant = problems.unstable_process()
    free, slow = (ht.design(plant, order, strictly_proper=True, max_pole=p) for p in (None, 30))
    fastest = [abs(np.linalg.eigvals(result.controller.A)).max() for result in (free, slow)]
    assert fastest[0] > 100
    assert 29.9 < fastest[1] <= 30
    assert slow.violations == (0,)
    assert len(slow.values) == 1
    assert slow.value > free.value


def test_max_pole_is_a_least_filter_time_for_a_pid():
    plant = ht.augw(ht.exp(-s) / (4 * s + 1) ** 2, (s / 2 + 0.2) / (s + 1e-3), 0.01)
    bounded = ht.design(plant, structure=ht.PID(), max_pole=0.8)
    fixed = ht.design(plant, structure=ht.PID(filter_time=1.25))
    assert bounded.value == pytest.approx(fixed.value, rel=1e-5)
    hopeless = ht.design(plant, structure=ht.PID(filter_time=1.0), max_pole=0.8)
    assert says(hopeless, "max_pole reaches 1 against 0.8")


def test_a_norm_of_zero_has_converged():
    plant = ht.Plant(A=1, B1=0, B2=1, C1=1, C2=1)  # No disturbance enters.
    result = ht.design(plant)
    assert (result.value, result.converged, result.stable) == (0, True, True)
    assert len(result.histories) <= 8
