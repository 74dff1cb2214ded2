"""Designs for a sample time, judged by an independent exact discretisation."""

import numpy as np
import pytest

import hifoo_tds as ht
from benchmarks.problems import disk_drive
from tests.sampled_oracle import held, matrices, parts, radius, sensitivity_peak

s = ht.tf("s")

# Some optima have double poles, whose brackets stay open. The loops are judged independently here.
pytestmark = pytest.mark.filterwarnings("ignore::hifoo_tds.AccuracyWarning")


def judged(result, G, dead_time):
    """Return the sampled loop's peak of S, having checked its stability and the reported peak."""
    A, B, C = matrices(G)
    sampled, K = held(A, B, C, dead_time, result.digital.dt), parts(result.digital)
    assert radius(sampled, K) < 1
    peak = sensitivity_peak(sampled, K, 4000)
    assert result.sampled.sensitivity == pytest.approx(peak, rel=1e-3)
    return peak


def test_the_disk_servo_on_ten_seeds(benchmark, figure):
    G, weights = disk_drive()
    plant = ht.augw(ht.exp(-1e-5 * s) * G, *weights)
    results = benchmark.pedantic(
        lambda: [ht.design(plant, 8, sample_time=7e-5, seed=seed) for seed in range(10, 20)]
    )
    seconds = np.mean([result.seconds for result in results])
    peaks = [judged(result, G, 1e-5) for result in results]
    figure(f"peak of S {min(peaks):.3f} to {max(peaks):.3f}, {seconds:.0f} s each")
    assert max(peaks) < 1.7


def unstable_process(rng, trial):
    """Return a design's result, and the peak of S in its sampled loop."""
    lag, gain = 10 ** rng.uniform(-2, 2), rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 1)
    G = gain / (lag * s - 1) / (rng.uniform(0.05, 0.3) * lag * s + 1 if trial % 2 else 1)
    dead_time, dt = lag * rng.uniform(0.05, 0.9), lag / rng.uniform(5, 10)
    process, W1 = G * ht.exp(-dead_time * s), (lag * s / 2 + 0.1) / (lag * s + 1e-3)
    choice = [{"structure": ht.PID()}, {"order": 2}, {"order": 3}][trial % 3]
    result = ht.mixsyn(process, W1, 0.1 * abs(gain), sample_time=dt, **choice)
    return result, judged(result, G, dead_time)


def aliased_resonance(rng, trial):
    dt, dead_time = 0.1, rng.uniform(0, 0.3)
    w = rng.uniform(1.1, 3) * np.pi / dt
    G = 1 / (s + 1) + rng.uniform(0.02, 0.1) * w**2 / (s**2 + 0.004 * w * s + w**2)
    process, W1 = G * ht.exp(-dead_time * s), (s / 2 + 1) / (s + 0.01)
    choice = {"structure": ht.PID()} if trial % 2 else {"order": 2}
    result = ht.mixsyn(process, W1, 0.02, sample_time=dt, **choice)
    return result, judged(result, G, dead_time)


@pytest.mark.parametrize(
    ("family", "count", "seed"), [(unstable_process, 30, 2026), (aliased_resonance, 12, 2027)]
)
def test_every_sampled_loop_is_stable(benchmark, figure, family, count, seed):
    rng = np.random.default_rng(seed)
    pairs = benchmark.pedantic(lambda: [family(rng, trial) for trial in range(count)])
    ratios = [result.sampled.gain / result.value for result, _ in pairs]
    repeated = sum(any("first design" in note for note in result.notes) for result, _ in pairs)
    figure(
        f"{repeated} of {count} redesigned, peak of S at most {max(p for _, p in pairs):.2f}, "
        f"gain at the samples {min(ratios):.2f} to {max(ratios):.2f} times the stand-in's"
    )
