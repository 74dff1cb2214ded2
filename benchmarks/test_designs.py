"""Whole designs from scratch with default options: their levels and their times."""

import numpy as np
import pytest

import hifoo_tds as ht
from benchmarks.timing import fastest
from tests.plants import AUTHORS_LEVELS, PAPER_LEVELS, compleib
from tests.support import SHARED, needs_shared, plant_of, problem

pytestmark = pytest.mark.filterwarnings("ignore::hifoo_tds.AccuracyWarning")


def over_seeds(benchmark, count, job):
    """Time `job` once for each seed, and return its results."""
    results = []
    benchmark.pedantic(lambda: results.append(job(len(results))), rounds=count)
    return results


def test_the_papers_six_designs(benchmark, figure, eigenvalue_solve):
    plants = {number: ht.example_plant(number) for number in (1, 2)}

    def job(seed):
        return [ht.design(plants[n], k, strictly_proper=True, seed=seed) for n, k in PAPER_LEVELS]

    levels = np.array([[r.value for r in results] for results in over_seeds(benchmark, 10, job)])
    seconds = benchmark.stats["mean"]
    figure(f"{seconds:.2f} s, or {seconds / eigenvalue_solve:.0f} eigenvalue solves")
    figure(f"worst levels over ten seeds {np.round(levels.max(axis=0), 6)}")
    assert abs(levels / list(PAPER_LEVELS.values()) - 1).max() <= 5e-4
    assert seconds <= 25 * eigenvalue_solve


@needs_shared
def test_the_authors_fifteen_designs(benchmark, figure):
    plants = [plant_of(problem(f"gm2011_{name}")) for name in AUTHORS_LEVELS]

    def job(seed):
        return [ht.design(plant, order, seed=seed) for plant in plants for order in range(3)]

    results = over_seeds(benchmark, 3, job)
    worst = np.max([[r.value for r in seed] for seed in results], axis=0).reshape(5, 3)
    certified = sum(r.certified for seed in results for r in seed)
    figure(f"{benchmark.stats['mean']:.1f} s; {certified} of 45 certified")
    figure(f"worst levels over three seeds {np.round(worst, 6).tolist()}")
    assert (worst <= 1.0001 * np.array(list(AUTHORS_LEVELS.values()))).all()
    assert benchmark.stats["mean"] <= 20


@needs_shared
def test_compleib(benchmark, figure):
    cases = list(compleib())

    def job(seed):
        return [ht.design(plant, order, seed=seed).value for _, plant, order, _ in cases]

    levels, hifoo = np.array(over_seeds(benchmark, 3, job)), np.array([case[3] for case in cases])
    misses = [(*cases[i][::2], int(seed)) for seed, i in np.argwhere(levels > 1.001 * hifoo + 1e-6)]
    better, seconds = np.sum(levels.max(axis=0) < 0.999 * hifoo), benchmark.stats["mean"]
    figure(f"{seconds:.1f} s, {300 / seconds:.0f} times faster than HIFOO's 300 s")
    figure(f"misses {misses}; {better} of {len(cases)} lower by over 0.1% on all three seeds")
    assert not misses
    assert seconds <= 6


@needs_shared
@pytest.mark.parametrize(
    ("name", "level"), [("vyhlidal_heat", -0.0607), ("third_order_input_delay", -0.1154)]
)
def test_abscissa_designs(benchmark, figure, name, level):
    plant = plant_of(problem(name))
    values = over_seeds(
        benchmark, 5, lambda s: ht.design(plant, objective="abscissa", seed=s).value
    )
    figure(f"{max(values):.5f} to {min(values):.5f}, in at most {benchmark.stats['max']:.1f} s")
    assert max(values) <= level
    assert benchmark.stats["max"] <= 10


@needs_shared
@pytest.mark.parametrize("what", ["starts", "batch"])
def test_two_threads(benchmark, figure, what):
    plant = ht.load_plant(SHARED / "compleib" / "HE4.mat")

    def job(workers):
        if what == "starts":
            return ht.design(plant, starts=32, workers=workers)
        return ht.design_batch([plant] * 4, workers=workers)[0]

    result = benchmark.pedantic(job, (2,), rounds=3)
    assert result.controller == job(1).controller
    speedup = fastest(lambda: job(1), 2) / benchmark.stats["min"]
    figure(f"{speedup:.2f} times faster than one")
    assert speedup >= 1.6
