import copy
import pickle

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hifoo_tds.kernels.bfgs import VALUE, Step, advance, new_state, restart
from tests.optimize.functions import PROBLEMS, nonsmooth_rosenbrock, one_norm, rosenbrock


def feed(state, function):
    f, g = function(state.trial)
    return advance(state, float(f), np.array(g, dtype=float))


def run(state, function, evaluations=3000):
    for _ in range(evaluations):
        if (status := feed(state, function)) > Step.ACCEPTED:
            break
    return status


@pytest.mark.parametrize("name", PROBLEMS)
def test_reaches_the_known_minimum(name):
    function, start, minimum = PROBLEMS[name]
    state = new_state(start)
    run(state, function)
    assert state.value == pytest.approx(minimum, abs=1e-7 if minimum % 1 else 1e-12)
    assert state.value == function(state.x)[0]


def test_accepted_steps_meet_wolfe_and_the_textbook_update():
    state, H = new_state([-1.2, 1], scale=False), np.eye(2)
    assert feed(state, rosenbrock) == Step.STARTED
    for _ in range(15):
        x, f, g = state.x.copy(), state.value, state.gradient.copy()
        assert_allclose(state.trial, x - H @ g, rtol=1e-7)
        while (status := feed(state, rosenbrock)) == Step.CONTINUE:
            pass
        s, y = state.x - x, state.gradient - g
        assert status == Step.ACCEPTED
        assert state.value < f
        assert state.gradient @ s >= 0.5 * g @ s
        V = np.eye(2) - np.outer(s, y) / (s @ y)
        H = V @ H @ V.T + np.outer(s, s) / (s @ y)
        assert_allclose(state.H, H, rtol=1e-7)


@pytest.mark.parametrize("outside", [(np.inf, [0.0]), (np.nan, [np.nan]), (-9.0, [np.inf])])
def test_a_failed_search_keeps_its_best_point_and_ends_at_rounding_level(outside):
    state = new_state([0.0])
    status = run(state, lambda x: (-x[0], [-1]) if x[0] < 2.7 else outside)
    assert status == Step.LINE_SEARCH_FAILED
    assert 2.7 - 1e-14 < state.x[0] < 2.7
    assert state.value == -state.x[0]
    assert state.evaluations < 60


def test_noise_shortens_a_hopeless_search():
    counts = []
    for noise in (2.0**-52, 2.0**-20):
        state = new_state([0.0], noise=noise)
        assert run(state, lambda x: (1 + abs(x[0]), [1])) == Step.LINE_SEARCH_FAILED
        counts.append(state.evaluations)
    assert counts == [2 + 52, 2 + 20]


def test_a_search_at_the_origin_ends():
    state = new_state([0.0, 0.0])
    assert run(state, one_norm) == Step.LINE_SEARCH_FAILED
    assert state.evaluations < 120


@pytest.mark.parametrize(
    ("function", "status"),
    [
        (lambda x: (np.inf, [1]), Step.BAD_START),
        (lambda x: (1, [np.nan]), Step.BAD_START),
        (lambda x: (1, [0]), Step.NO_DESCENT),
        (lambda x: (x[0], [1]), Step.UNBOUNDED),
    ],
)
def test_ends(function, status):
    assert run(new_state([1.0]), function) == status


@pytest.mark.parametrize(("decrease", "expected"), [(0.0, -0.9), (0.3, 0.05)])
def test_sufficient_decrease(decrease, expected):
    state = new_state([1.0], decrease=decrease)
    while feed(state, lambda x: (0.95 * x[0] ** 2, 1.9 * x)) != Step.ACCEPTED:
        pass
    assert state.x[0] == pytest.approx(expected)


def test_first_step_limits_the_first_trial():
    state = new_state([-1.2, 1], first_step=0.01)
    feed(state, rosenbrock)
    assert np.linalg.norm(state.trial - state.x) == pytest.approx(0.01)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda state: pickle.loads(pickle.dumps(state))])
def test_a_copy_resumes_to_the_same_point(clone):
    state = new_state([-1.2, 1])
    run(state, nonsmooth_rosenbrock, 37)
    other = clone(state)
    run(state, nonsmooth_rosenbrock)
    run(other, nonsmooth_rosenbrock)
    assert_array_equal(other.x, state.x)


def test_restart_takes_a_changed_function_and_keeps_the_curvature():
    state = new_state([-1.2, 1])
    run(state, rosenbrock, 30)
    H, value = state.H.copy(), state.value
    restart(state)
    assert feed(state, lambda x: (rosenbrock(x)[0] + 5, rosenbrock(x)[1])) == Step.STARTED
    assert state.value == value + 5
    assert_array_equal(state.H, H)


def test_another_kernel_can_drive_it():
    @numba.njit
    def loop(state, g):
        while True:
            x = state.trial[0]
            g[0] = 1.0 if x > 0.3 else -2.0
            if advance(state, 1 + g[0] * (x - 0.3), g) > Step.ACCEPTED:
                return state.scalars[VALUE]

    assert loop(new_state([5.0]), np.zeros(1)) == pytest.approx(1, abs=1e-14)
