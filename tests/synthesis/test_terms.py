"""The optimiser's fast evaluations agree with the checked analysis, and have true derivatives."""

import numpy as np
import pytest

import hifoo_tds as ht
from hifoo_tds.synthesis.problem import Regularization
from hifoo_tds.synthesis.request import Request, formulate, resolved
from tests.support import closed_response


def random_plant(seed, *, feedthrough):
    rng = np.random.default_rng(seed)
    sizes = {"B1": (3, 3), "B2": (3, 2), "C1": (4, 3), "C2": (2, 3), "D12": (4, 2), "D21": (2, 3)}
    blocks = {name: rng.normal(size=shape) for name, shape in sizes.items()}
    if feedthrough:
        blocks |= {"D11": feedthrough * rng.normal(size=(4, 3)), "D22": rng.normal(size=(2, 2))}
        blocks |= {"hD11": 0.31, "hD12": 0.17, "hD22": 0.43, "C1": blocks["C1"] / feedthrough**2}
    A = [-3 * np.eye(3) + rng.normal(size=(3, 3)) / 2, rng.normal(size=(3, 3)) / 2]
    return ht.Plant(A=A, hA=[0, 0.7], hB2=0.2, **blocks)


def prepared(plant, objective, seed, **options):
    request = Request(**({"order": 2} if "structure" not in options else {}) | options)
    problem = formulate(resolved([ht.Goal(plant, epsilon=0.3)], objective), request)
    x = problem.space.clipped(problem.space.draw(np.random.default_rng(seed), 2.0, 0.05), 0.01)
    return problem.referenced(x), x


def direction(x):
    return np.random.default_rng(0).normal(size=len(x)) * np.maximum(abs(x), 0.05)


def assert_gradient(problem, x, rel=1e-4):
    merit, d = problem.merit(Regularization(0.01, 100)), direction(x)
    difference = (merit(x + 1e-5 * d).merit - merit(x - 1e-5 * d).merit) / 2e-5
    assert merit(x).gradient @ d == pytest.approx(difference, rel=rel)


def assert_curvature(problem, x, group=0):
    """The top piece of a group, with its peak free to move, against second differences."""
    merit, d = problem.merit(Regularization(0.01)), direction(x)
    model, top = merit(x).model, merit(x).values[group]
    weights = np.eye(len(model.values))[
        np.where(model.groups == group, model.values, -np.inf).argmax()
    ]
    bend = (merit(x + 1e-3 * d).values[group] - 2 * top + merit(x - 1e-3 * d).values[group]) / 1e-6
    slope = merit.parts[group].scale(top)[1]
    assert d @ (model.curvature(weights) - model.curvature(0 * weights)) @ d == pytest.approx(
        slope * bend, rel=0.03
    )


def value(problem, *x):
    return problem.values(np.array(x, float))[0]


CHECKED = {
    "hinf": lambda loop: ht.hinfnorm(loop, tol=1e-2).value,
    "h2": ht.h2norm,
    "abscissa": lambda loop: ht.spectral_abscissa(loop, strong=True),
    "radius": lambda loop: 1 / ht.stability_radius(loop),
    "pseudo-abscissa": lambda loop: ht.pseudospectral_abscissa(loop, 0.3),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("objective", CHECKED)
@pytest.mark.parametrize("feedthrough", [0, 1])
def test_values_and_gradients(objective, feedthrough, seed):
    plant = random_plant(seed, feedthrough=feedthrough * (objective != "h2"))
    problem, x = prepared(plant, objective, seed)
    loop = ht.close_loop(plant, problem.space.controller(x))
    if objective == "hinf":  # The cache learns of a peak at high frequency from the check.
        problem = problem.refined([1j * ht.hinfnorm(loop, tol=1e-2).peaks])
    bias = 1e-4 if objective == "h2" else 1e-6  # test_h2_term.py shows that checks remove it.
    assert value(problem, *x) == pytest.approx(CHECKED[objective](loop), rel=bias)
    assert_gradient(problem, x)
    if objective in ("hinf", "h2", "radius"):
        assert_curvature(problem, x)


def lag(p):
    return ht.Controller(-np.exp(p[0]), [[1, p[1]]], [[p[2] ** 3], [p[1] * p[2]]], np.eye(2) * p[1])


@pytest.mark.parametrize(
    "options",
    [
        {"method": "predictor-corrector", "strictly_proper": True},
        {"structure": ht.PID("PD")},
        {"structure": ht.Parametric(lag, [0.3, 0.1, 0.4])},
        {"structure": ht.Pattern(D=np.full((2, 2, 2), np.nan), hD=[0.1, 0.5], lower=-1, upper=2)},
        {"decay_rate": 0.1, "controller_penalty": 0.2},
        {"max_pole": 0.5, "order": 3},
    ],
)
def test_derivatives_of_other_routes_and_maps(options):
    problem, x = prepared(random_plant(1, feedthrough=0), "hinf", 1, **options)
    assert_gradient(problem, x)
    if "method" not in options:
        assert_curvature(problem, x)


def test_curvature_of_a_loop_with_more_inputs_than_outputs():
    P = random_plant(3, feedthrough=0)
    blocks = {name: getattr(P, name) for name in ("A", "B1", "B2", "C2", "D21")}
    assert_curvature(*prepared(ht.Plant(**blocks, C1=P.C1[:2, :], D12=P.D12[:2, :]), "hinf", 3))


def test_the_high_frequency_limit_and_its_derivatives():
    plant = ht.Plant(D11=0.2, hD11=0.3, D12=0.1, hD12=0.2, D21=0.3, hD21=0.1, D22=0.4, hD22=0.2)
    problem = prepared(plant, "hinf", 0, order=0)[0]
    for k in (-1.9, 0.7):
        point, rest = problem.merit(Regularization(0, np.inf))(np.array([k])), 1 - 0.4 * abs(k)
        assert point.values[0] == pytest.approx(0.2 + 0.03 * abs(k) / rest, rel=1e-9)
        assert point.values[0] * point.gradient == pytest.approx(0.03 * np.sign(k) / rest**2, 1e-4)
        assert_curvature(problem, np.array([k]))
    assert value(problem, 2.51) == np.inf


def test_the_cache_judges_stability_as_the_root_count_does():
    plant = ht.Plant(A=[[0, 1], [0, 0]], B1=[0, 1], B2=[0, 1], hB2=0.3, C1=[1, 0], C2=np.eye(2))
    problem = formulate(resolved([ht.Goal(plant)], "hinf"), Request(order=0))
    problem = problem.referenced(np.array([-0.5, -1.0]))
    gains = np.random.default_rng(0).uniform([-9, -7], [1, 1], (80, 2))
    stable = [bool(ht.stability(ht.close_loop(plant, k[None]))) for k in gains]
    assert 10 < sum(stable) < 70
    assert [value(problem, *k) < np.inf for k in gains] == stable


def test_a_root_that_passes_through_infinity_is_seen():
    # With y = x + u the root is -1 + k / (1 - k): stable for k < 1/2, and again for k > 1.
    plant = ht.Plant(A=-1, B1=1, B2=1, C1=1, C2=1, D22=1)
    problem = formulate(resolved([ht.Goal(plant)], "hinf"), Request()).referenced(np.zeros(1))
    for k in (-3, 0.4, 0.6, 0.99, 1.01, 5):
        root = -1 + k / (1 - k)
        assert value(problem, k) == pytest.approx(-1 / root if root < 0 else np.inf)


def test_the_unstable_roots_are_added_up():
    plant = ht.Plant(A=[[1, 3, 0], [-3, 1, 0], [0, 0, -5]], B2=[1, 0, 0], C2=[1, 0, 0])
    problem = formulate(resolved([ht.Goal(plant)], "stabilize"), Request())
    low, high = (problem.total_instability()(np.array([k])) for k in (-1.0, 0.5))
    assert high.merit - low.merit == pytest.approx(1.5)  # The change of the pair's trace.
    assert high.gradient == pytest.approx([1.0])


def test_a_peak_beyond_the_cache_is_found_by_the_check_and_then_resolved():
    # The resonance at 400 lies far above what is resolved at first for a delay of 2.
    A = [[-1, 0, 0], [0, -4, 400], [0, -400, -4]]
    plant = ht.Plant(A=A, B1=[1, 0, 9], B2=[1, 3, 0], hB2=2, C1=[1, 1, 0], C2=[1, 0, 1], D21=0.3)
    result = ht.design(plant, starts=4)
    w = np.concatenate([np.linspace(0, 10, 500), np.linspace(390, 410, 2000)])
    gains = np.linspace(-1, 1, 201)
    levels = [abs(closed_response(plant, ht.Controller(D=k), w)).max() for k in gains]
    assert result.value == pytest.approx(min(levels), rel=2e-3)
    assert result.value <= min(levels) * (1 + 1e-4)


def test_the_metric_is_the_relative_change_of_the_response():
    left, right = np.array([[1.0, 2], [0, 3], [1, 1]]), np.array([[2.0, 1], [0, -1]])
    plant = ht.Plant(D11=np.ones((3, 2)), D12=left, D21=right)
    problem, x = prepared(plant, "hinf", 0, order=0)
    d, norm = direction(x), np.linalg.norm(1 + left @ x.reshape(2, 2) @ right, 2)
    change = np.linalg.norm(left @ d.reshape(2, 2) @ right) / norm
    assert d @ problem.metric(x) @ d == pytest.approx(change**2)
