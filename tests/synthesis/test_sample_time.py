"""Designs for a sample time, judged by an independent discretisation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import cont2discrete

import hifoo_tds as ht
from hifoo_tds.analysis.digital.loop import SampledLoop
from hifoo_tds.synthesis.digital.retries import with_rising_caution
from hifoo_tds.synthesis.digital.stand_in import CAUTIONS
from hifoo_tds.synthesis.result import Design
from tests.sampled_oracle import held, matrices, parts, radius, sensitivity_peak

s = ht.tf("s")
W = (s / 2 + 0.1) / (s + 1e-3)
PROCESS = ht.exp(-s) / (2 * s + 1)


def assert_true_figures(result, G, dead_time):
    sampled = held(*matrices(G), dead_time, result.digital.dt)
    assert radius(sampled, parts(result.digital)) < 1
    peak = sensitivity_peak(sampled, parts(result.digital))
    assert result.sampled.sensitivity == pytest.approx(peak, rel=1e-5)


def test_an_unstable_process_with_five_samples_in_a_time_constant():
    G = ht.exp(-0.33 * s) / (s - 1)
    result = ht.mixsyn(G, W, 0.1, order=2, sample_time=0.2)
    assert_true_figures(result, 1 / (s - 1), 0.33)
    assert abs(np.linalg.eigvals(result.controller.A)).max() <= 2 / 0.2
    stand_in = ht.close_loop(ht.augw(G * ht.exp(-0.1 * s), W, 0.1), result)
    assert result.value == pytest.approx(ht.hinfnorm(stand_in).value, rel=1e-5)
    assert result.settings == {"order": 2, "sample_time": 0.2}
    assert result.violations == ()
    assert (
        repr(result).index("stand-in") < repr(result).index("H-inf") < repr(result).index("Sampled")
    )
    assert ht.discretize(result, 0.2) is result.digital
    assert ht.sampled_loop(ht.augw(G, W, 0.1), result).gain == result.sampled.gain


def test_a_pid_comes_by_tustins_rule_and_its_filter_can_be_sampled():
    result = ht.mixsyn(PROCESS, W, structure=ht.PID(), sample_time=0.3)
    K = result.controller
    expected = cont2discrete((K.A, K.B, K.C, K.D), 0.3, "bilinear")
    for ours, theirs in zip(parts(result.digital), expected, strict=False):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)
    assert result.gains["Tf"] >= 0.3 / 2
    assert_true_figures(result, 1 / (2 * s + 1), 1)


def test_a_given_filter_time_is_no_conflict():
    result = ht.mixsyn(PROCESS, W, structure=ht.PID(filter_time=0.05), sample_time=0.3)
    assert not any("bounds" in note for note in result.notes)


def test_a_resonance_that_aliases_is_designed_for():
    G, weights = 1 / (s + 1) + 80 / (s**2 + 0.2 * s + 1600), ((s / 2 + 1) / (s + 0.01), 0.02)
    result = ht.mixsyn(G * ht.exp(-0.03 * s), *weights, structure=ht.PID(), sample_time=0.1)
    assert any("aliases" in note for note in result.notes)
    assert_true_figures(result, G, 0.03)
    assert result.sampled.sensitivity < 2.001
    assert (len(result.values), result.violations, result.active) == (1, (), (0,))


def test_several_goals_keep_their_places():
    goals = [ht.augw(PROCESS, 1 / (s + 1e-3)), ht.Goal(ht.augw(PROCESS, 1), weight=2, bound=2.8)]
    goals.append(ht.Goal("controller", bound=50))
    result = ht.design(goals, 1, max_pole=3, sample_time=0.5)
    assert result.violations == (0, 0, 0)
    assert result.settings["max_pole"] == 3
    first, second, third = result.sampled.values
    assert (first, second) == pytest.approx((result.sampled.gain, 2 * result.sampled.sensitivity))
    assert np.isnan(third)
    assert any("goal 1 reaches" in note for note in result.sampled.notes) == (second > 2.8028)


def test_a_controllers_own_delays_become_buffers():
    pattern = ht.Pattern([np.nan] * 2, 1, np.nan, [np.nan] * 2, hA=[0, 0.5], hD=[0, 1])
    result = ht.mixsyn(PROCESS, W, 0.3, structure=pattern, starts=2, sample_time=0.25)
    assert len(result.digital.A) == 1 + 4 + 2
    assert_true_figures(result, 1 / (2 * s + 1), 1)


def test_sweeps_batches_and_files(tmp_path):
    plant = ht.augw(PROCESS, W, 0.3)
    results = ht.sweep_orders(plant, [0, 1], sample_time=0.2)
    results += ht.design_batch([plant], 1, sample_time=0.2)
    results[-1].save(tmp_path / "K.mat")
    for result in (*results, ht.load_result(tmp_path / "K.mat")):
        assert_true_figures(result, 1 / (2 * s + 1), 1)


def test_a_mode_that_the_samples_hide_is_an_error():
    A = [[0.01, 20 * np.pi], [-20 * np.pi, 0.01]]  # One period is one sample.
    plant = ht.Plant(A=A, B2=[0, 1], C2=[0, 1])
    with pytest.raises(ht.StabilizationError, match="stabilises at the sample time"):
        ht.design(plant, objective="stabilize", sample_time=0.1)


def test_a_hold_that_is_too_long_is_named():
    with pytest.raises(ht.StabilizationError, match="delay for the hold"):
        ht.mixsyn(1 / (s - 1), 1, order=0, starts=1, sample_time=2.5)


@pytest.mark.parametrize("dt", [0, -1, np.inf, np.nan, "fast"])
def test_bad_sample_times(dt):
    with pytest.raises(ht.InputError, match="sample_time: expected a finite number above 0"):
        ht.design(ht.example_plant(1), sample_time=dt)


PROMISE = Design(ht.Controller(D=1), "hinf", 1, 1, 1, 0, -1, True, True, (1.0,), active=(0,))


def scripted(*gains):
    """Return attempts whose stand-ins promise 1, and whose sampled loops have these gains."""

    def attempt(caution, bounds):
        gain = gains[CAUTIONS.index(caution)]
        if isinstance(gain, BaseException):
            raise gain
        return replace(PROMISE, sampled=SampledLoop(1, gain < np.inf, gain, values=(gain,)))

    return attempt


@pytest.mark.parametrize(
    ("gains", "best", "notes"),
    [
        ((1.1,), 1.1, 0),
        ((np.inf, np.inf, 1.1), 1.1, 1),
        ((3, 2, 2.5), 2, 2),
        ((3, np.inf, np.inf, np.inf), 3, 1),
        ((3, ht.StabilizationError("", None, 0)), 3, 1),
        ((3, KeyboardInterrupt()), 3, 1),
    ],
)
def test_the_best_stable_attempt_wins(gains, best, notes):
    result = with_rising_caution(scripted(*gains), [None])
    assert (result.sampled.gain, len(result.notes)) == (best, notes)


@pytest.mark.parametrize(
    ("gains", "error"),
    [((np.inf,) * 4, ht.StabilizationError), ((np.inf, KeyboardInterrupt()), KeyboardInterrupt)],
)
def test_an_unstable_attempt_is_never_returned(gains, error):
    with pytest.raises(error):
        with_rising_caution(scripted(*gains), [None])
