"""The H2 norm, the abscissa and stabilisation, on the odd seeds of generators tuned on the even."""

import time

import numpy as np
import pytest

import hifoo_tds as ht
from benchmarks.problems import more_compleib
from benchmarks.timing import timed
from hifoo_tds.synthesis.multistart.stabilization import stabilized
from hifoo_tds.synthesis.multistart.starts import random_runs
from hifoo_tds.synthesis.request import Request, formulate, resolved
from tests.support import needs_shared

SEEDS = range(1, 20, 2)


def noisy_oscillator(seed):
    """Return a plant with two states, and delays in its states and its input."""
    rng = np.random.default_rng([seed, 5])
    return ht.Plant(
        A=[[[0, 1], -rng.uniform(0.7, 2.5, 2)], [[0, 0], rng.uniform(-0.3, 0.3, 2)]],
        hA=[0, rng.uniform(0.5, 1.5)],
        B1=[[0, 0], [1, 0]],
        B2=[[0], [1]],
        hB2=rng.uniform(0.1, 0.4),
        C1=[[1, 0], [0, 0]],
        C2=[[1, 0]],
        D12=[[0], [rng.uniform(0.1, 0.5)]],
        D21=[[0, rng.uniform(0.1, 0.5)]],
    )


def like_example2(seed):
    """Return the paper's example 2, with each entry of its dynamics changed by about a tenth."""
    rng, P = np.random.default_rng([seed, 6]), ht.example_plant(2)
    A = [term * rng.uniform(0.9, 1.1, term.shape) for term in P.A.terms]
    return ht.Plant(A=A, hA=P.A.delays, B2=P.B2, C2=P.C2, D22=P.D22)


def test_h2(benchmark, figure, eigenvalue_solve):
    def job(seed):
        return ht.design(noisy_oscillator(seed), 2, objective="h2", strictly_proper=True, seed=seed)

    results, seconds = timed(benchmark, job, SEEDS)
    figure(f"{seconds:.2f} s, {seconds / eigenvalue_solve:.1f} eigenvalue solves")
    assert all(result.converged and result.certified for result in results)
    assert seconds <= 12 * eigenvalue_solve


@pytest.mark.parametrize("plants", ["example 2", "like it"])
def test_abscissa(benchmark, figure, eigenvalue_solve, plants):
    def job(seed):
        plant = ht.example_plant(2) if plants == "example 2" else like_example2(seed)
        return ht.design(plant, 1, objective="abscissa", seed=seed)

    results, seconds = timed(benchmark, job, SEEDS)
    figure(f"{seconds:.2f} s, {seconds / eigenvalue_solve:.1f} eigenvalue solves")
    assert all(result.converged and result.certified for result in results)
    assert plants != "example 2" or max(result.value for result in results) <= -0.16413
    assert seconds <= 25 * eigenvalue_solve


@needs_shared
def test_stabilization(benchmark, figure, eigenvalue_solve):
    names = {"NN10", "HE5", "NN12", "NN7", "TF2", "FS", "NN14"}
    plants = [plant for name, plant, _ in more_compleib() if name in names]
    problems = [formulate(resolved([ht.Goal(plant)], "hinf"), Request()) for plant in plants]
    rng = np.random.default_rng(3)
    starts = [(problem, run) for problem in problems for run in random_runs(problem.space, rng, 16)]

    def job():
        began = time.perf_counter()
        runs = [stabilized(problem, run, 1, lambda: False) for problem, run in starts]
        return (time.perf_counter() - began) / sum(run.evaluations for run in runs)

    seconds = benchmark.pedantic(job, warmup_rounds=1)
    figure(
        f"{1e6 * seconds:.0f} µs for an evaluation, {eigenvalue_solve / seconds:.0f} in one solve"
    )
    assert seconds <= eigenvalue_solve / 400
