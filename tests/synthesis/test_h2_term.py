"""The H2 norm from the cached response: its value, its derivatives, and the cure of its bias."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov
from scipy.optimize import brentq, minimize_scalar

import hifoo_tds as ht
from hifoo_tds.synthesis.surrogate import cached_gain
from tests.synthesis.test_terms import assert_curvature, assert_gradient, lag, prepared, value


def lyapunov_norm(loop):
    A, B, C = loop.A.undelayed, loop.B.undelayed, loop.C.undelayed
    return np.sqrt(np.trace(C @ solve_continuous_lyapunov(A, -B @ B.T) @ C.T))


@pytest.mark.parametrize("damping", [1.0, 1e-2, 1e-5])
def test_a_resonance_that_only_the_closed_loop_has(damping):
    # With u = k y the loop is 1 / (s^2 + c s + k), whose squared norm is 1 / (2 c k).
    plant = ht.Plant(A=[[0, 1], [-1, -2]], B1=[0, 1], B2=[0, 1], C1=[[1, 0]], C2=np.eye(2))
    problem = prepared(plant, "h2", 0, order=0)[0]
    error = 1e-8 + 1e-10 / damping  # A resonance amplifies the error of the cache.
    assert value(problem, 1 - 7.3, 2 - damping) == pytest.approx((14.6 * damping) ** -0.5, error)
    assert value(problem, 1 - 7.3, 2 + damping) == np.inf


def test_a_controller_far_faster_than_the_plant():
    plant = ht.Plant(A=-1, B1=[[1, 0]], B2=1, C1=[[1], [0]], D12=[[0], [1]], C2=1, D21=[[0, 1]])
    problem = prepared(plant, "h2", 0, order=1, strictly_proper=True)[0]
    controller = ht.Controller(A=-1e4, B=100, C=-50)
    expected = lyapunov_norm(ht.close_loop(plant, controller))
    assert value(problem, *problem.space.fit(controller)) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {"order": 2},
        {"structure": ht.Parametric(lag, [0.3, 0.1, 0.4])},
        {"structure": ht.Pattern(D=np.full((2, 2, 2), np.nan), hD=[0.1, 0.5])},
    ],
)
def test_derivatives(options):
    rng = np.random.default_rng(0)
    sizes = {"B1": (3, 2), "B2": (3, 2), "C1": (4, 3), "C2": (2, 3), "D12": (4, 2)}
    blocks = {name: rng.normal(size=shape) for name, shape in sizes.items()}
    A = [-3 * np.eye(3), rng.normal(size=(3, 3)) / 2]
    problem, x = prepared(ht.Plant(A=A, hA=[0, 0.7], hB2=0.2, **blocks), "h2", 1, **options)
    assert problem.has_curvature
    assert_gradient(problem, x, 1e-5)
    assert_curvature(problem, x)


def echo(k):
    """The norm of ``(1 + exp(-s)) / (s + 1 - k)``, whose integrand oscillates without end."""
    return np.sqrt((1 + np.exp(k - 1)) / (1 - k))


ECHO = ht.Plant(A=-1, B1=[1, 1], hB1=[0, 1], B2=1, C1=1, C2=1)


@pytest.mark.parametrize("bound", [0.3, 0.5, 0.9])
def test_a_bound_is_met_and_reached_in_spite_of_the_bias(bound):
    result = ht.design([ht.Goal("controller"), ht.Goal(ECHO, "h2", bound=bound)], starts=2)
    assert result.violations == (0,)
    assert result.value == pytest.approx(-brentq(lambda k: echo(k) - bound, -50, 0), rel=1e-5)
    assert result.converged


def test_the_worst_of_two_norms_is_balanced_in_spite_of_the_bias():
    other = ht.Plant(A=-6, B1=1, B2=-1, C1=1, C2=1)
    result = ht.design([ECHO, ht.Goal(other, weight=2)], objective="h2", starts=2)
    k = brentq(lambda k: echo(k) - 2 / np.sqrt(2 * (6 + k)), -5, 0)
    assert result.values == pytest.approx((echo(k), echo(k)), rel=1e-4)


def test_a_resonance_beyond_the_cache_is_resolved_after_the_check():
    # Most of the norm is at 150, and the delay of 2 lets the cache resolve only up to 25.
    A = [[-1, 0, 0], [0, -1, 150], [0, -150, -1]]
    plant = ht.Plant(A=A, B1=[1, 0, 3], B2=[1, 1, 0], hB2=2, C1=[1, 1, 0], C2=[1, 0, 1])
    result = ht.design(plant, objective="h2", starts=2)
    k = result.controller.D.item()
    best = minimize_scalar(
        lambda gain: ht.h2norm(ht.close_loop(plant, [[gain]])),
        bounds=(k - 0.2, k + 0.2),
        options={"xatol": 1e-3},
    )
    assert result.value == pytest.approx(best.fun, rel=1e-5)


def test_a_response_too_large_to_cache(monkeypatch):
    monkeypatch.setattr(cached_gain, "_MOST_ENTRIES", 0)
    problem = prepared(ECHO, "h2", 0, order=0)[0]
    assert not problem.has_curvature
    assert value(problem, -2.0) == pytest.approx(echo(-2.0), rel=1e-6)
