"""SQP on small minimax and constrained problems with known solutions."""

from itertools import islice

import numpy as np
import pytest

from hifoo_tds.optimize.sqp import Box, sqp
from tests.optimize.pieces import function_of


def solve(
    pieces, owners, x0, weights=(1.0,), floors=(-np.inf,), lower=-np.inf, upper=np.inf, metric=None
):
    """Minimise, and return all iterates."""
    function, groups = function_of(pieces, owners, weights, floors)
    box = Box(*(np.broadcast_to(v, len(x0)) for v in (lower, upper, 1.0)))
    start = function(np.array(x0, float))
    return list(islice(sqp(function, start, groups, box, 1.0, 1e-11, metric), 100))


def test_a_minimax_problem_of_charalambous_and_conn():
    def pieces(x):
        return [x[0] ** 2 + x[1] ** 4, (2 - x[0]) ** 2 + (2 - x[1]) ** 2, 2 * np.exp(x[1] - x[0])]

    steps = solve(pieces, [0, 0, 0], [1, -0.1])
    assert steps[-1].point.merit == pytest.approx(1.9522245, abs=1e-7)
    assert steps[-1].promise <= 1e-11
    assert len(steps) < 12


def test_a_curved_ridge_is_followed_in_few_steps():
    # Nesterov's nonsmooth Rosenbrock function, with a steep ridge along a parabola.
    def pieces(x):
        return [(1 - x[0]) ** 2 + sign * 100 * (x[1] - x[0] ** 2) for sign in (1, -1)]

    steps = solve(pieces, [0, 0], [-1.2, 1])
    assert steps[-1].point.x == pytest.approx([1, 1], abs=1e-5)
    assert len(steps) < 20


def test_a_constraint_and_its_multiplier():
    # The least of x + y on the unit disc is at -(1, 1) / sqrt(2), with the multiplier 1 / sqrt(2).
    last = solve(lambda x: [x[0] + x[1], x @ x - 1], [0, 1], [3, -1], (1, 10), (-np.inf, 0))[-1]
    assert last.point.x == pytest.approx([-(0.5**0.5)] * 2, abs=1e-6)
    assert last.multipliers == pytest.approx([1, 0.5**0.5], rel=1e-4)


def test_bounds_on_the_variables_are_kept_and_reached_exactly():
    steps = solve(lambda x: [(x[0] - 3) ** 2 + (x[1] - x[0]) ** 2], [0], [0, 0], upper=[1, 5])
    assert all(step.point.x[0] <= 1 for step in steps)
    assert steps[-1].point.x == pytest.approx([1, 1], abs=1e-6)


def test_a_function_without_a_minimum_never_looks_stationary():
    steps = solve(lambda x: [-np.log(x[0])], [0], [1], lower=0.5)
    assert min(step.promise for step in steps[:10]) > 0.1


def test_a_metric_lets_a_flat_direction_take_long_steps():
    def pieces(x):
        return [(x[0] - 1) ** 2 + 1e-4 * (x[1] - 2) ** 2]

    plain = solve(pieces, [0], [0, 0])
    natural = solve(pieces, [0], [0, 0], metric=lambda x: np.diag([1, 1e-4]))
    assert plain[0].point.x[1] < 1e-3
    assert natural[0].point.x[1] > 1
    assert natural[-1].point.x == pytest.approx([1, 2], abs=1e-3)
