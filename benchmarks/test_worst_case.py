"""The worst case of random uncertain systems against a dense search, and of published loops."""

import time
import warnings

import numpy as np
import pytest

import hifoo_tds as ht
from benchmarks.timing import fastest
from tests.uncertain_systems import FAMILIES, faults

s = ht.tf("s")
WEIGHT = (s / 2 + 0.004) / (s + 4e-6)
SEEDS = range(5000, 5500)


def test_random_systems(figure):
    results, times, wrong = [], [], {}
    for seed in SEEDS:
        case = FAMILIES[seed % len(FAMILIES)](np.random.default_rng(seed))
        began = time.process_time()
        with warnings.catch_warnings(action="ignore", category=ht.AccuracyWarning):
            results.append(worst := ht.worst_case(case.system))
        times.append(time.process_time() - began)
        if found := faults(case, worst):
            wrong[seed] = found
    stable = [worst for worst in results if worst.stable is not False]
    closed = sum(worst.closed for worst in stable)
    sharp = sum(worst.upper <= 1.001 * worst.value for worst in stable)
    figure(
        f"{len(results) - len(stable)} boxes with an unstable member; of {len(stable)} others, "
        f"{closed} closed, {sharp} to 0.1%; median {np.median(times):.2f} s, longest "
        f"{max(times):.1f} s"
    )
    assert wrong == {}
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


@pytest.mark.parametrize(("problem", "seconds"), [(process, 1), (fractionator, 5)])
def test_published_processes(problem, seconds, figure):
    plant, controller = problem()
    worst = ht.worst_case(plant, controller)
    taken = fastest(lambda: ht.worst_case(plant, controller), 1)
    figure(f"{worst.value:.5g} in [{worst.lower:.5g}, {worst.upper:.5g}], {taken:.2f} s")
    assert worst.closed
    member = ht.close_loop(plant.at(worst.at), controller)
    assert worst.value == pytest.approx(ht.hinfnorm(member).value, rel=1e-3)
    assert taken <= seconds
