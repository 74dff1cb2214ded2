"""The worst case of random uncertain systems against a dense search, and of published loops."""

import numpy as np
import pytest

import hifoo_tds as ht
from benchmarks.timing import timed
from hifoo_tds.model.open.delays import with_uncertain_delays
from tests.uncertain_systems import FAMILIES, faults

s = ht.tf("s")
WEIGHT = (s / 2 + 0.004) / (s + 4e-6)
SEEDS = range(5000, 5500)


@pytest.mark.filterwarnings("ignore::hifoo_tds.AccuracyWarning")
def test_random_systems(benchmark, figure):
    cases = {seed: FAMILIES[seed % len(FAMILIES)](np.random.default_rng(seed)) for seed in SEEDS}
    results, median = timed(benchmark, lambda case: ht.worst_case(case.system), [*cases.values()])
    wrong = dict(zip(cases, map(faults, cases.values(), results), strict=True))
    stable = [worst for worst in results if worst.stable is not False]
    closed = sum(worst.closed for worst in stable)
    sharp = sum(worst.upper <= 1.001 * worst.value for worst in stable)
    figure(
        f"{len(results) - len(stable)} boxes with an unstable member; of {len(stable)} others, "
        f"{closed} closed, {sharp} to 0.1%; median {median:.2f} s, longest "
        f"{benchmark.stats['max']:.1f} s"
    )
    assert {seed: found for seed, found in wrong.items() if found} == {}
    assert closed >= 0.95 * len(stable)


def process():
    gain, lag = ht.uncertain("k", 5.6, (5, 6)), ht.uncertain("tau", 40.2, (38, 42))
    G = gain * ht.exp(-ht.uncertain("L", 93.9, (90, 100)) * s) / (lag * s + 1)
    return ht.augw(G, WEIGHT), 0.055 * (1 + 1 / (50 * s))


def fractionator():
    gains = [[4.05, 1.77, 5.88], [5.39, 5.72, 6.90], [4.38, 4.42, 7.20]]
    spreads = [[2.11, 0.39, 0.59], [3.29, 0.57, 0.89], [3.11, 0.73, 1.33]]
    lags = [[50, 60, 50], [50, 60, 40], [33, 44, 19]]
    dead_times = [[27, 28, 27], [18, 14, 15], [20, 22, 0]]
    errors = [ht.uncertain(f"e{j}", 0, (-1, 1)) for j in range(3)]
    G = ht.block(
        [
            [
                (gain + spread * e) * ht.exp(-time * s) / (lag * s + 1)
                for gain, spread, lag, time, e in zip(*row, errors, strict=True)
            ]
            for row in zip(gains, spreads, lags, dead_times, strict=True)
        ]
    )
    Kp = [[0.0092, -0.0831, -0.5593], [-0.0137, 0.1822, 0.5726], [0.4317, 0.6785, 2.5785]]
    Ki = [[-0.0081, -0.0196, -0.0737], [0.0023, 0.0108, 0.0248], [0.0104, 0.0200, 0.0626]]
    return ht.augw(G, WEIGHT, 0.1), ht.System(np.zeros((3, 3)), np.eye(3), Ki, Kp)


def four_delays():
    plant = with_uncertain_delays(ht.example_plant(2), 0.2)
    return plant, ht.Controller(-0.0507, 0.061, 0.061, 0.0252)


@pytest.mark.parametrize(
    ("problem", "seconds"), [(process, 1), (fractionator, 5), (four_delays, 20)]
)
def test_published_processes(problem, seconds, benchmark, figure):
    plant, controller = problem()
    (worst,), taken = timed(benchmark, lambda P: ht.worst_case(P, controller), [plant])
    figure(f"{worst.value:.5g} in [{worst.lower:.5g}, {worst.upper:.5g}], {taken:.2f} s")
    assert worst.closed
    member = ht.close_loop(plant.at(worst.at), controller)
    assert worst.value == pytest.approx(ht.hinfnorm(member).value, rel=1e-3)
    assert taken <= seconds
