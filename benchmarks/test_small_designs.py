"""Small everyday designs and the delay-free norm, on the odd seeds of their generators."""

import csv
from copy import copy

import numpy as np
import pytest

import hifoo_tds as ht
from benchmarks.problems import more_compleib
from benchmarks.timing import fastest, timed
from tests.support import SHARED, needs_shared

pytestmark = pytest.mark.filterwarnings("ignore::hifoo_tds.AccuracyWarning")

SEEDS = range(1, 40, 2)
s = ht.tf("s")


def stable_matrix(rng, states):
    A = rng.normal(size=(states, states)) / np.sqrt(states)
    return A - (np.linalg.eigvals(A).real.max() + 0.1) * np.eye(states)


def one_gain_plant(seed, delay):
    """Return a plant with 8 states, one control and one measurement."""
    rng = np.random.default_rng([seed, 1])
    sizes = {"B1": (8, 2), "B2": (8, 1), "C1": (2, 8), "C2": (1, 8)}
    blocks = {name: rng.normal(size=shape) for name, shape in sizes.items()}
    return ht.Plant(A=stable_matrix(rng, 8), hB2=delay, D12=[[0], [0.3]], D21=[[0, 0.3]], **blocks)


def weighted_process(seed):
    """Return the mixed-sensitivity plant of a second-order process with dead time."""
    rng = np.random.default_rng([seed, 2])
    dead, first, second = rng.uniform([0.5, 2, 0.5], [2, 10, 2])
    G = ht.exp(-dead * s) / ((first * s + 1) * (second * s + 1))
    return ht.augw(G, (s / 2 + 0.25 / dead) / (s + 1e-3), 0.1)


def in_units(benchmark, figure, unit, plants, **options):
    results, seconds = timed(benchmark, lambda plant: ht.design(copy(plant), **options), plants)
    longest = benchmark.stats["max"] / unit
    figure(f"{1e3 * seconds:.0f} ms, {seconds / unit:.1f} eigenvalue solves, at most {longest:.1f}")
    assert all(result.converged and result.certified for result in results)
    return seconds / unit


@pytest.mark.parametrize("delay", [0.0, 0.2])
def test_one_gain(benchmark, figure, eigenvalue_solve, delay):
    plants = [one_gain_plant(seed, delay) for seed in SEEDS]
    assert in_units(benchmark, figure, eigenvalue_solve, plants) <= 1


def test_pid_with_a_tuned_filter(benchmark, figure, eigenvalue_solve):
    plants = [weighted_process(seed) for seed in SEEDS]
    assert in_units(benchmark, figure, eigenvalue_solve, plants, structure=ht.PID()) <= 6


@pytest.mark.parametrize("states", [4, 10, 30, 100])
def test_delay_free_norm_against_slicot(benchmark, figure, states):
    control = pytest.importorskip("control")

    def times(seed):
        rng = np.random.default_rng([seed, states])
        A, B = stable_matrix(rng, states), rng.normal(size=(states, 2))
        matrices = A, B, rng.normal(size=(2, states)), np.zeros((2, 2))
        ours, theirs = ht.System(*matrices), control.ss(*matrices)
        assert ht.hinfnorm(ours).value == pytest.approx(control.linfnorm(theirs)[0], rel=1e-7)
        return fastest(lambda: ht.hinfnorm(ours)), fastest(lambda: control.linfnorm(theirs))

    ours, theirs = np.transpose(timed(benchmark, times, SEEDS[:10])[0])
    ratio = np.median(ours / theirs)
    figure(f"{1e3 * np.median(ours):.2f} ms, {ratio:.1f} times, at most {max(ours / theirs):.1f}")
    assert states < 30 or ratio <= 2


@needs_shared
def test_more_compleib_against_hifoos_times(benchmark, figure):
    with open(SHARED / "compleib" / "more" / "levels.csv", newline="") as file:
        hifoo = {row["plant"]: float(row["hifoo_cpu_s"]) for row in csv.DictReader(file)}
    plants = {name: plant for name, plant, _ in more_compleib()}
    results = timed(benchmark, ht.design, list(plants.values()))[0]
    seconds = {name: result.seconds for name, result in zip(plants, results, strict=True)}
    slower = {name: round(t, 2) for name, t in seconds.items() if t > hifoo[name]}
    longest = {name: round(seconds[name], 1) for name in sorted(seconds, key=seconds.get)[-6:]}
    figure(f"{sum(seconds.values()):.1f} s, median {np.median([*seconds.values()]):.2f} s")
    figure(f"slower than HIFOO {slower}; longest {longest}")
    assert not slower
    assert sum(seconds.values()) <= 15
