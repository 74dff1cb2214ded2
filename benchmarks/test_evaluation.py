"""One objective, one norm, and the cost of an iteration as the plant grows."""

import numpy as np
import pytest

import hifoo_tds as ht
from benchmarks import baseline
from benchmarks.timing import fastest
from hifoo_tds.synthesis.request import Request, formulate, resolved
from tests.plants import heated_rod

PAPERS = ht.Controller(-0.712, -0.1639, -0.2858)


def inner_objective(plant, controller):
    """Return the function that a design minimises, and the controller's parameters."""
    request = Request(order=controller.order, strictly_proper=True)
    problem = formulate(resolved([ht.Goal(plant)], "hinf"), request)
    x = problem.space.fit(controller)
    term, space = problem.referenced(x).terms[0][0][1], problem.space

    def function(x):
        found = term.evaluate(space.theta(x))
        pieces = found.pieces()
        return found.value, space.jacobian(x) @ pieces.gradients[pieces.values.argmax()]

    return function, x


def test_objective_against_the_baseline(benchmark, figure):
    plant, matrices = ht.example_plant(2), (PAPERS.A, PAPERS.B, PAPERS.C)
    function, x = inner_objective(plant, PAPERS)
    value, gradient = benchmark(function, x)
    expected, slopes = baseline.objective(plant, *matrices)
    assert value == pytest.approx(expected, rel=1e-7)
    assert gradient == pytest.approx(np.ravel(slopes), rel=1e-3, abs=1e-6)
    ours, theirs = benchmark.stats["min"], fastest(lambda: baseline.objective(plant, *matrices))
    figure(f"{1e6 * ours:.0f} us against {1e3 * theirs:.0f} ms: {theirs / ours:.0f} times faster")
    assert theirs / ours >= 1000


def test_checked_norm(benchmark, figure, eigenvalue_solve):
    norm = benchmark(ht.hinfnorm, ht.close_loop(ht.example_plant(2), PAPERS))
    assert norm.closed
    ours = benchmark.stats["min"]
    figure(f"{1e3 * ours:.2f} ms, {ours / eigenvalue_solve:.3f} of {1e3 * eigenvalue_solve:.1f} ms")
    assert ours <= eigenvalue_solve / 10


def test_an_iteration_does_not_grow_with_the_order(benchmark, figure):
    controller = ht.Controller(-np.diag([1.0, 3.0]), [1, 1], [-0.1, -0.1])
    cases = {n: inner_objective(heated_rod(n, dense=True), controller) for n in (4, 40, 400)}
    benchmark(*cases[400])
    times = {n: fastest(lambda f=f, x=x: f(x), 500) for n, (f, x) in cases.items()}
    figure(", ".join(f"{n} states {1e6 * t:.0f} us" for n, t in times.items()))
    assert times[400] <= 1.5 * times[4]
