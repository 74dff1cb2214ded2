"""Diagrams that are tuned for a sample time, against sampled models in closed form."""

import numpy as np
import pytest

import hifoo_tds as ht
from tests import diagrams
from tests.diagrams import s, unity_loop

ANGLES = np.geomspace(1e-5, np.pi, 20_000)
Z = np.exp(1j * ANGLES)


def held_lag(k, T, L, dt):
    """The process k exp(-L s) / (T s + 1) behind a hold, by the modified z-transform."""
    whole, rest = divmod(L / dt, 1)
    pole, late = np.exp(-dt / T), np.exp(-(1 - rest) * dt / T)
    return k * (1 - late + (late - pole) / Z) / (Z - pole) * Z**-whole


def test_an_uncertain_process_gets_a_digital_pid_within_its_bound():
    loop = unity_loop(ht.tunable("C", ht.PID()), diagrams.uncertain_process())
    result = ht.tune(
        loop, ht.Gain("d", "y", weight=1 / s), ht.Sensitivity("u", 1.4), sample_time=10
    )
    K = result.digital.response(ANGLES / 10).ravel()
    corners = [(k, T, L) for k in (5, 6) for T in (38, 42) for L in (90, 100)]
    peak = max(abs(1 / (1 + K * held_lag(*corner, 10))).max() for corner in corners)
    assert result.sampled.sensitivity == pytest.approx(peak, rel=1e-4)
    assert 1.38 < peak <= 1.4 * 1.001
    assert result.digital.gains["Ki"] == result.parameters["C"]["Ki"]
    assert result.parameters["C"]["Tf"] >= 5


def test_a_predictor_runs_on_the_computer_with_a_buffer():
    loop = diagrams.predictor(ht.tf(6, [42, 1], delay=100))
    goal = ht.Gain("y", "y", weight=diagrams.SMITH_WEIGHT)
    result = ht.tune(loop, goal, sample_time=5, digital=["m", "p"])
    assert "reads r, y and sets u" in result.notes[-1]
    assert result.digital.order >= 93.9 / 5
    S = 1 / (1 - result.digital.response(ANGLES / 5)[:, 0, 1] * held_lag(6, 42, 100, 5))
    assert result.sampled.sensitivity == pytest.approx(abs(S).max(), rel=1e-4)
    assert result.sampled.gain == pytest.approx(result.value, rel=0.05)


def test_a_cascade_is_one_difference_equation():
    result = ht.tune(*diagrams.cascade(), sample_time=0.1)
    warped, (outer, inner) = 20 * (Z - 1) / (Z + 1), result.parameters.values()
    C2 = inner["Kp"] + inner["Ki"] / warped
    C1 = outer["Kp"] + outer["Ki"] / warped + outer["Kd"] * warped / (outer["Tf"] * warped + 1)
    expected = np.column_stack([C2 * C1, -C2 * C1, -C2])[100:-1]
    assert result.digital.response(ANGLES / 0.1)[100:-1, 0] == pytest.approx(expected, rel=1e-6)
    assert np.isnan(result.sampled.values[0])
    assert result.sampled.values[1] < 1


@pytest.mark.parametrize(
    "wiring",
    [
        {"u": "p + i", "v": "u + d"},
        {"v": "p + i + d"},
        {"m": "-p - i", "u": (-1, "m"), "v": "u + d"},
    ],
)
def test_parallel_paths_are_one_control(wiring):
    paths = {"p": (ht.tunable("kp", 1.0), "e"), "i": (ht.tunable("ki", 0.2) / s, "e")}
    loop = ht.connect({"e": "r - y", "y": (ht.tf(1, [5, 1], delay=1), "v"), **paths, **wiring})
    result = ht.tune(
        loop, ht.Gain("d", "y", weight=1 / s), ht.Sensitivity("e", 1.6), sample_time=0.5
    )
    K = result.parameters["kp"] + result.parameters["ki"] * (Z + 1) / (Z - 1) / 4
    peak = abs(1 / (1 + K * held_lag(1, 5, 1, 0.5))).max()
    assert result.sampled.sensitivity == pytest.approx(peak, rel=1e-4)
    assert len(result.digital.D) == 1


def test_a_design_meets_its_bound_at_the_samples():
    G = ht.exp(-3 * s) / (2 * s + 1)
    goals = [ht.augw(G, 1 / (s + 1e-3)), ht.Goal(ht.augw(G, 1), bound=1.4)]
    result = ht.design(goals, structure=ht.PID(), sample_time=1)
    S = 1 / (1 + result.digital.response(ANGLES).ravel() * held_lag(1, 2, 3, 1))
    assert abs(S).max() <= 1.4 * 1.001


def test_results_keep_their_names_and_values(tmp_path):
    loop = unity_loop(ht.tunable("C", ht.PID("PI")) * ht.tunable("ä k", 1.0), 1 / (s + 1))
    result = ht.tune(
        loop, ht.Tracking("r", "y", 2), ht.Gain("r", "u", 2, name="<b>"), sample_time=0.1
    )
    result.save(tmp_path / "K.mat")
    loaded = ht.load_result(tmp_path / "K.mat")
    assert (loaded.parameters, loaded.goals) == (result.parameters, result.goals)
    assert repr(loaded) == repr(result)
    assert ht.Gain("r", "u", 2).value(loop.at(loaded.parameters)) < 1.01


K = ht.tunable("k", 1.0)


@pytest.mark.parametrize(
    ("loop", "options", "message"),
    [
        (unity_loop(K, 1 / s), {"digital": "y"}, "expected a sample_time too"),
        (unity_loop(K, 1 / s), {"digital": "q", "sample_time": 1}, "no signal 'q'"),
        (unity_loop(K, 1 / s), {"digital": "y", "sample_time": 1}, "found no such pair"),
        (
            unity_loop(K * ht.uncertain("g", 1, (1, 2)), 1 / s),
            {"sample_time": 1},
            "nothing uncertain",
        ),
    ],
)
def test_mistakes_are_named(loop, options, message):
    with pytest.raises(ht.InputError, match=message):
        ht.tune(loop, ht.Gain("r", "e"), **options)
