"""The set-up and the checks of a design, from tiny plants to 2,000 dense states.

The plants have odd seeds, on which nothing was tuned.
"""

import copy
import time
from collections import Counter

import numpy as np
import pytest
from scipy.linalg import block_diag

import hifoo_tds as ht
from benchmarks.problems import more_compleib, random_delay_plant
from benchmarks.timing import fastest, timed
from hifoo_tds.synthesis import search
from hifoo_tds.synthesis.objectives.true_loop import FeedbackLoop
from hifoo_tds.synthesis.problem import Problem
from hifoo_tds.synthesis.request import Request, formulate, resolved
from hifoo_tds.synthesis.verification.checks import Verification
from tests.support import needs_shared

pytestmark = pytest.mark.filterwarnings("ignore::hifoo_tds.AccuracyWarning")

SEEDS = (1, 3, 5, 7, 9)
STEPS = {
    "set-up": [(search, "formulate"), (Problem, "with_barriers"), (Problem, "refined")],
    "checks": [(Verification, "of"), (FeedbackLoop, "decays"), (FeedbackLoop, "rightmost")],
}


def flexible_plant(seed, n=120):
    """Modes with 2% damping in random coordinates, and a delay at the control."""
    rng = np.random.default_rng(seed)
    w, Q = rng.uniform(0.5, 30, n // 2), np.linalg.qr(rng.normal(size=(n, n)))[0]
    A = Q @ block_diag(*[x * np.array([[-0.02, 1], [-1, -0.02]]) for x in w]) @ Q.T
    b1, b2, c1, c2 = rng.normal(size=(4, n)) / np.repeat(w, 2) ** 0.5 @ Q.T
    B1, C1, C2 = np.c_[b1, 0 * b1], np.array([c1, 0 * c1]) / n**0.5, c2[None] / n**0.5
    noise = {"D12": [[0], [0.1]], "D21": [[0, 0.1]]}
    return ht.Plant(A=A, B1=B1, B2=b2[:, None], hB2=0.05, C1=C1, C2=C2, **noise)


def generic_plant(seed, n, rank):
    """A stable plant with a state delay of this rank."""
    A, U, V, B, C = np.random.default_rng(seed).normal(size=(5, n, n)) / n**0.5
    states = [A - 1.6 * np.eye(n), 0.3 * U[:, :rank] @ V[:rank]]
    ports = {"B1": 5 * B[:, :2], "B2": 5 * B[:, 2:3], "C1": 5 * C[:2], "C2": 5 * C[2:3]}
    return ht.Plant(A=states, hA=[0, 1], D12=[[0], [0.3]], D21=[[0, 0.3]], **ports)


@pytest.fixture
def spent(monkeypatch):
    """The seconds that designs spend in the steps of each kind."""
    seconds, running = Counter(), []

    def counted(function, kind):
        def wrapper(*arguments):
            running.append(time.perf_counter())
            try:
                return function(*arguments)
            finally:
                began = running.pop()
                seconds[kind] += 0 if running else time.perf_counter() - began

        return wrapper

    for kind, steps in STEPS.items():
        for owner, name in steps:
            monkeypatch.setattr(owner, name, counted(getattr(owner, name), kind))
    return seconds


def costs(spent, jobs):
    """Return the seconds for the set-up and for the checks of each design, after one to warm up."""
    rows = []
    for plant, order in [jobs[0], *jobs]:
        spent.clear()
        assert ht.design(copy.copy(plant), order).stable
        rows.append([spent[kind] for kind in STEPS])
    return np.array(rows[1:])


def test_120_lightly_damped_states(benchmark, figure, eigenvalue_solve, spent):
    jobs = [(flexible_plant(seed), 2) for seed in SEEDS]
    units = benchmark.pedantic(costs, (spent, jobs)).sum(axis=1) / eigenvalue_solve
    figure(
        f"set-up and checks take {np.median(units):.0f} eigenvalue solves, at most {max(units):.0f}"
    )
    assert np.median(units) <= 25


def test_a_whole_design_with_120_states(benchmark, figure, eigenvalue_solve):
    plants = [flexible_plant(seed) for seed in SEEDS]
    results, seconds = timed(benchmark, lambda plant: ht.design(copy.copy(plant), 2), plants)
    figure(f"{seconds:.2f} s, {seconds / eigenvalue_solve:.0f} eigenvalue solves")
    assert all(result.certified for result in results)
    assert seconds <= 50 * eigenvalue_solve


def test_the_set_up_of_a_tiny_plant(benchmark, figure, eigenvalue_solve):
    def set_up(plant):
        # A copy has none of what earlier rounds have found out about the plant.
        return fastest(lambda: formulate(resolved([ht.Goal(copy.copy(plant))], "hinf"), Request()))

    plants = [generic_plant(seed, 8, 0) for seed in SEEDS]
    seconds = np.median(benchmark.pedantic(lambda: list(map(set_up, plants))))
    figure(f"{1e3 * seconds:.1f} ms, {seconds / eigenvalue_solve:.2f} of an eigenvalue solve")
    assert seconds <= 0.15 * eigenvalue_solve


def test_the_checks_of_a_small_delay_plant(benchmark, figure, eigenvalue_solve, spent):
    jobs = [(random_delay_plant(seed)[0], 1) for seed in SEEDS]
    seconds = np.median(benchmark.pedantic(costs, (spent, jobs))[:, 1])
    figure(f"{1e3 * seconds:.0f} ms, {seconds / eigenvalue_solve:.2f} of an eigenvalue solve")
    assert seconds <= eigenvalue_solve


@needs_shared
def test_the_larger_compleib_plants(benchmark, figure, eigenvalue_solve, spent):
    jobs = [(plant, 0) for _, plant, _ in more_compleib() if plant.nstates >= 40]
    units = benchmark.pedantic(costs, (spent, jobs)).sum() / eigenvalue_solve
    figure(f"set-up and checks of {len(jobs)} plants take {units:.0f} eigenvalue solves")
    assert units <= 75


@pytest.mark.parametrize("limit", [10, 120])
def test_the_time_limit_with_400_states(benchmark, figure, limit):
    def attempt():
        began = time.perf_counter()
        try:
            outcome = f"level {ht.design(plant, 1, time_limit=limit).value:.4f}"
        except ht.InputError as error:
            outcome = str(error)
        return outcome, time.perf_counter() - began

    plant = generic_plant(1, 400, 400)
    outcome, seconds = benchmark.pedantic(attempt)
    figure(f"{outcome}, after {seconds:.1f} s")
    assert seconds <= 1.2 * limit
    assert limit < 120 or outcome.startswith("level")


def test_a_norm_with_2000_states(benchmark, figure):
    system, began = generic_plant(1, 2000, 2).open_loop, time.perf_counter()
    norm = benchmark.pedantic(ht.hinfnorm, (system,))
    figure(f"{time.perf_counter() - began:.0f} s")
    assert norm.closed
    gain = np.linalg.norm(system.response([norm.frequency])[0], 2)
    assert norm.lower <= gain <= norm.upper
