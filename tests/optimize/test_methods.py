import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hifoo_tds import InputError
from hifoo_tds.optimize import Limits, Status, bfgs, gradient_sampling, local_bundle, minimize
from tests.optimize.functions import PROBLEMS, cb2, maxquad, one_norm, rosenbrock

every_method = pytest.mark.parametrize("method", [bfgs, local_bundle, gradient_sampling, minimize])
every_problem = pytest.mark.parametrize(
    ("function", "start", "minimum"), PROBLEMS.values(), ids=PROBLEMS
)


def check_evidence(function, result):
    """The stationarity and its radius follow from true gradients."""
    gradients = np.array([function(x)[1] for x in result.points])
    assert result.value == function(result.x)[0]
    assert result.weights.min() > 0
    assert result.weights.sum() == pytest.approx(1)
    shortest = np.linalg.norm(result.weights @ gradients)
    assert shortest == pytest.approx(result.stationarity, abs=1e-12)
    assert np.linalg.norm(result.points - result.x, axis=1).max() == result.radius


@every_problem
def test_three_phases_reach_and_verify_the_minimum(function, start, minimum):
    result = minimize(function, start, radius=1e-7)
    assert result.value == pytest.approx(minimum, abs=2e-7)
    assert result.status is Status.STATIONARY
    assert result.stationarity <= 1e-6
    assert result.radius <= 1e-7
    check_evidence(function, result)


@every_problem
def test_limited_memory(function, start, minimum):
    result = bfgs(function, start, memory=10, radius=1e-6)
    assert result.value == pytest.approx(minimum, abs=1e-5)
    assert result.inverse_hessian is None


def test_limited_memory_with_room_for_every_step_is_full_memory():
    options = {"scale": False, "max_iterations": 10, "inverse_hessian": np.diag([0.1, 0.5])}
    full, limited = (bfgs(rosenbrock, [-1.2, 1], memory=m, **options) for m in (0, 10))
    assert_allclose(limited.x, full.x, rtol=1e-8)
    assert full.status is Status.MAX_ITERATIONS
    assert full.iterations == 10


@pytest.mark.parametrize("name", ["crescent", "cb2", "lq", "mifflin2", "maxquad", "nesterov"])
def test_gradient_sampling_alone(name):
    function, start, minimum = PROBLEMS[name]
    result = gradient_sampling(function, start, radii=10.0 ** -np.arange(1, 7))
    assert result.value == pytest.approx(minimum, abs=2e-6)
    check_evidence(function, result)


@every_problem
def test_the_bundle_verifies_a_minimiser_cheaply(function, start, minimum):
    x = bfgs(function, start, tolerance=0, radius=0, max_iterations=500).x
    result = local_bundle(function, x)
    assert result.status is Status.STATIONARY
    assert result.evaluations <= x.size + 10
    check_evidence(function, result)


def test_the_bundle_moves_on_from_a_kink_that_is_no_minimiser():
    result = local_bundle(one_norm, [0.0, 0.3], max_iterations=100)
    assert result.status is Status.STATIONARY
    assert result.value < 2e-4


def test_later_phases_finish_what_bfgs_left():
    steps = []
    result = minimize(maxquad, np.ones(10), max_iterations=5, callback=steps.append)
    methods = list(dict.fromkeys(step.method for step in steps))
    assert methods == ["BFGS", "local bundle", "gradient sampling"]
    assert result.value == pytest.approx(-0.8414083, abs=1e-4)
    assert [step.iteration for step in steps] == list(range(1, result.iterations + 1))
    assert (np.diff([step.value for step in steps]) <= 0).all()


def test_sampling_follows_its_seed():
    first, again, other = (gradient_sampling(cb2, [1, 0], rng=seed).x for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert (first != other).any()


def test_persist_goes_on_after_a_failed_search():
    def ledge(x):  # The first search ends at a wall, from where the gradient points to a pit.
        if x[1] > 0:
            return -5.0, [0, 0]
        return -x[0] if x[0] < 1 else np.inf, [-1, -1 if x[0] > 0.9 else 0]

    assert bfgs(ledge, [0, 0]).value == pytest.approx(-1)
    assert bfgs(ledge, [0, 0], persist=True).value == -5


@every_method
@pytest.mark.parametrize("budget", [1, 2, 17])
def test_a_budget_or_a_stop_returns_the_best_point_seen(method, budget):
    def logged(x):
        values.append(maxquad(x)[0])
        return maxquad(x)

    values = []
    for limits, status in [
        (Limits(max_evaluations=budget), Status.MAX_EVALUATIONS),
        (Limits(stop=lambda: len(values) >= budget), Status.STOPPED),
    ]:
        values.clear()
        result = method(logged, np.ones(10), limits=limits)
        assert (result.status, result.evaluations, len(values)) == (status, budget, budget)
        assert result.value == min(values)
        check_evidence(maxquad, result)


@every_method
def test_target_unbounded_and_too_large(method):
    def slope(x):
        return x[0], [1.0]

    reached = method(slope, [0.0], limits=Limits(target=-3))
    assert reached.status is Status.TARGET
    assert -7 < reached.value < -3
    assert method(slope, [0.0]).status is Status.UNBOUNDED
    assert method(slope, [0.0], limits=Limits(max_norm=10)).status is Status.TOO_LARGE


@every_method
def test_stays_inside_the_domain(method):
    def barrier(x):
        return (x[0] - np.log(x[0]) / 1e3, [1 - 1e-3 / x[0]]) if x[0] > 0 else (np.nan, None)

    assert method(barrier, [0.01]).x == pytest.approx([1e-3], abs=1e-4)
    result = method(barrier, [-1.0])
    assert (result.status, result.value) == (Status.BAD_START, np.inf)
    assert np.isnan([result.stationarity, result.radius]).all()


@every_method
def test_no_variables(method):
    result = method(lambda x: (2.0, []), [])
    assert (result.value, result.status) == (2, Status.STATIONARY)


@every_method
def test_the_function_may_reuse_its_arrays(method):
    buffer = np.zeros(2)

    def careless(x):
        value, buffer[:] = cb2(x)
        x[:] = np.nan
        return value, buffer

    assert_array_equal(method(careless, [1, 0]).x, method(cb2, [1, 0]).x)


def test_bad_input():
    with pytest.raises(InputError, match="x0"):
        bfgs(cb2, [np.nan, 0])
    with pytest.raises(InputError, match="expected 2 entries, found 1"):
        bfgs(lambda x: (1, [1]), [0, 0])
    with pytest.raises(InputError, match="positive definite"):
        bfgs(cb2, [0, 0], inverse_hessian=np.diag([1, -1]))
    with pytest.raises(InputError, match="2 x 2"):
        bfgs(cb2, [0, 0], inverse_hessian=np.eye(3))
    with pytest.raises(InputError, match="radii"):
        gradient_sampling(cb2, [0, 0], radii=[])
