"""Published block diagrams and uncertain processes, with default options on ten seeds."""

from concurrent.futures import ProcessPoolExecutor
from time import perf_counter

import numpy as np
import pytest

import hifoo_tds as ht
from benchmarks import problems
from benchmarks.brute_force import best_pi
from tests import diagrams

SEEDS = range(10)


@pytest.fixture
def on_each_seed(benchmark, figure):
    """Run a job for each seed, after once to warm up, and hold each to a time."""

    def run(job, seconds, seeds=SEEDS):
        job(0)
        results = benchmark.pedantic(lambda: [timed(job, seed) for seed in seeds])
        values, times = [result.value for result, _ in results], [time for _, time in results]
        levels = f"{min(values):.6g} to {max(values):.6g}"
        figure(f"{levels}, in {np.median(times):.2f} s, at most {max(times):.2f}")
        assert max(times) <= seconds
        assert all(r.certified and r.stable and not any(r.violations) for r, _ in results)
        return [result for result, _ in results]

    return run


def timed(job, seed):
    began = perf_counter()
    return job(seed), perf_counter() - began


def tuning(problem):
    return lambda seed: ht.tune(*problem, seed=seed)


@pytest.mark.parametrize("name", diagrams.PI_PROBLEMS)
def test_largest_integral_gain(on_each_seed, name):
    process, Ki = diagrams.PI_PROBLEMS[name]
    for result in on_each_seed(tuning(diagrams.largest_ki(process)), 2):
        assert result.parameters["C"]["Ki"] == pytest.approx(Ki, rel=5e-3)


@pytest.mark.parametrize(
    ("name", "level", "seconds"),
    [("wood_berry", 2.27, 5), ("cascade", 1, 2), ("smith", 0.8551, 2), ("decoupler", 1.2175, 2)],
)
def test_published_diagram(on_each_seed, name, level, seconds):
    results = on_each_seed(tuning(getattr(diagrams, name)()), seconds)
    assert max(result.value for result in results) <= level


def test_feedforward(on_each_seed):
    for result in on_each_seed(tuning(diagrams.feedforward()), 5):
        assert result.parameters == pytest.approx({"k": -1.5, "h": 2.5}, rel=1e-6)


ROBUST = {
    "PI": (5, diagrams.uncertain_process, None),
    "fractionator": (20, diagrams.fractionator, 0.1),
}


@pytest.mark.parametrize("name", ROBUST)
def test_robust_pi(on_each_seed, name):
    seconds, process, W2 = ROBUST[name]
    weights, options = (diagrams.SMITH_WEIGHT, W2), {"structure": ht.PID("PI")}
    results = on_each_seed(
        lambda seed: ht.mixsyn(process(), *weights, **options, seed=seed), seconds
    )
    assert all(result.upper <= 1.01 * result.lower for result in results)


def test_robust_smith_predictor(on_each_seed):
    loop = diagrams.predictor(diagrams.uncertain_process())
    results = on_each_seed(tuning([loop, ht.Gain("y", "y", weight=diagrams.SMITH_WEIGHT)]), 5)
    assert all(result.upper <= 1.01 * result.lower for result in results)


def pi_ratio(seed):
    """Return the tuned level over that of brute force, for a process on which nothing was tuned."""
    (G, rate), bound = problems.random_process(np.random.default_rng([seed, 7])), 1.4
    weight = 1 / (diagrams.s + 1e-5 * rate) / (300 / rate * diagrams.s + 1)
    best = best_pi(lambda z: G(z).ravel(), rate, bound, lambda z: weight(z).ravel())[0]
    loop = diagrams.unity_loop(ht.tunable("C", ht.PID("PI")), G)
    result = ht.tune(loop, ht.Gain("d", "y", weight=weight), ht.Sensitivity("u", bound), workers=1)
    return np.inf if any(result.violations) else result.value / best


def order_ratio(seed):
    """Return the level of a tuned block over that of `design`, which grows the order."""
    plant, order = problems.random_delay_plant(seed)
    block = ht.tunable("K", order, shape=(plant.ncon, plant.nmeas))
    return ht.tune(ht.close_loop(plant, block), workers=1).value / ht.design(plant, order).value


@pytest.mark.filterwarnings("ignore::hifoo_tds.AccuracyWarning")
@pytest.mark.parametrize(("ratio", "share"), [(pi_ratio, 1.0), (order_ratio, 0.95)])
def test_fresh_problems(benchmark, figure, ratio, share):
    with ProcessPoolExecutor() as pool:
        ratios = benchmark.pedantic(lambda: np.array(list(pool.map(ratio, range(1, 200, 2)))))
    figure(f"{np.sum(ratios <= 1.005)} of {len(ratios)} within 0.5%; the worst {ratios.max():.4f}")
    assert np.mean(ratios <= 1.005) >= share
