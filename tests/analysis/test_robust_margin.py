"""The robust stability margin and the range of a named delay, against closed forms."""

import numpy as np
import pytest

import hifoo_tds as ht

s = ht.tf("s")
g, h = ht.uncertain("g", 0.5, (0.3, 0.8)), ht.uncertain("h", 1, (0, 2))


def integrator_loop(gain, time):
    """It is stable while the product of the gain and the time is between 0 and pi / 2."""
    return ht.feedback(gain * ht.exp(-time * s) / s)


length, speed = ht.uncertain("l", 2, (0.5, 3)), ht.uncertain("v", 2, (1.5, 3))
bump = 1 - (g - 0.55) ** 2


@pytest.mark.parametrize(
    ("system", "truth"),
    [
        (integrator_loop(g, h), max(np.roots([0.3, 0.8, 0.5 - np.pi / 2]))),
        (integrator_loop(g, 0.1), 2.5),
        (integrator_loop(0.4, length / speed), (np.pi - 0.8) / (0.4 + np.pi / 4)),
        (ht.feedback(1, g * ht.exp(-h * s)), 5 / 3),
        (1 / (ht.uncertain("t", 1, (0.5, 2)) * s + 1), 2),
        (1 / (s + 2 - h * bump), 1),
    ],
    ids=["corner", "zero gain", "ratio", "neutral", "through infinity", "inside a side"],
)
def test_closed_forms(system, truth):
    margin = ht.robust_stability_margin(system)
    assert margin.closed
    assert margin.lower <= truth <= margin.upper * (1 + 1e-9) <= margin.lower * 1.001
    assert not ht.stability(system.at(margin.at))
    for name, (low, high) in margin.ranges.items():
        p = system.parameters[name]
        assert high == pytest.approx(p.nominal + margin.lower * (p.high - p.nominal))
        assert low >= 0 or name not in ("h", "l")


def test_a_plant_with_a_cancelled_weight():
    margin = ht.robust_stability_margin(ht.augw(ht.exp(-h * s) / s, 1 / s), 0.5)
    assert margin.value == pytest.approx(np.pi - 1, rel=1e-5)


def test_the_ends_of_the_scale():
    assert ht.robust_stability_margin(g / (s - 1)).value == 0
    endless = ht.robust_stability_margin(ht.feedback(0.5 * ht.exp(-h * s) / (s + 1)))
    assert (endless.value, endless.lower, endless.at) == (np.inf, 1e6, None)
    with pytest.raises(ht.InputError, match="uncertain"):
        ht.robust_stability_margin(1 / (s + 1))


def test_a_small_budget_leaves_true_bounds():
    system = 1 / (s**2 + ht.uncertain("c", 0.1, (0.05, 0.2)) * s + 1 + g / 5)
    with pytest.warns(ht.AccuracyWarning, match="proved only"):
        margin = ht.robust_stability_margin(system, budget=200)
    assert margin.lower <= 2 <= margin.upper


def test_the_process_in_a_smith_predictor():
    dead_time = ht.uncertain("L", 93.9, (90, 100))
    loop = ht.connect(
        {
            "y": (5.6 * ht.exp(-dead_time * s) / (40.2 * s + 1), "u"),
            "model": (5.6 / (40.2 * s + 1), "u"),
            "late": (ht.exp(-93.9 * s), "model"),
            "mismatch": (1 / (20 * s + 1), "y - late"),
            "u": (0.574 * (1 + 1 / (40.2 * s)), "r - model - mismatch"),
        }
    )
    assert ht.delay_range(loop.transfer("r", "y"), "L") == pytest.approx(
        (54.736, 135.243), abs=1e-3
    )


@pytest.mark.parametrize(
    ("system", "name", "truth"),
    [
        (integrator_loop(g, h), "h", (0, np.pi)),
        (integrator_loop(1, ht.uncertain("h", 0, (0, 1))), "h", (0, np.pi / 2)),
        (integrator_loop(1, h / 2), "h", (0, np.pi)),
        (integrator_loop(0.4, 2 / speed), "v", (1.6 / np.pi, np.inf)),
        (ht.feedback(ht.exp(-h * s) / (s + 1)), "h", (0, np.inf)),
        (ht.exp(-h * s) / (s + 1), "h", (0, np.inf)),
    ],
)
def test_the_range_of_a_named_delay(system, name, truth):
    assert ht.delay_range(system, name) == pytest.approx(truth)


@pytest.mark.parametrize(
    ("system", "name", "message"),
    [(integrator_loop(g, h), "g", r"\['h'\]"), (integrator_loop(2, h), "h", "stable at")],
)
def test_a_range_that_cannot_be_given(system, name, message):
    with pytest.raises(ht.InputError, match=message):
        ht.delay_range(system, name)
