"""The abscissa as pieces for SQP: roots that are followed, multiple roots, and the chains."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import lambertw

import hifoo_tds as ht
from hifoo_tds.synthesis.request import Request, formulate, resolved
from tests.synthesis.test_terms import assert_curvature, assert_gradient, prepared, random_plant


def term_of(plant, order=0):
    problem = formulate(resolved([ht.Goal(plant)], "abscissa"), Request(order=order))
    return problem.terms[0][0][1]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "options", [{}, {"structure": ht.Pattern(D=np.full((2, 2, 2), np.nan), hD=[0.1, 0.5])}]
)
def test_the_hessian_of_a_root(seed, options):
    problem, x = prepared(random_plant(seed, feedthrough=0), "abscissa", seed, **options)
    assert_gradient(problem, x)
    assert_curvature(problem, x)


def test_roots_are_followed_on_and_off_the_real_axis():
    # The roots of x' = k x(t - 1) are the branches of Lambert's W. Two meet at k = -1 / e.
    term = term_of(ht.Plant(A=0, B2=1, hB2=1, C2=1)).tracking(0.0)
    gains, followed = np.linspace(-0.3, -0.45, 12), 0
    for k in [*gains, *gains[::-1]]:
        found = term.evaluate(theta := np.full((1, 1, 1), k))
        found.pieces()
        followed += term.memory[0].centre is not theta
        assert found.value == pytest.approx(lambertw(k).real, rel=1e-9)
    assert followed > len(gains)


def test_a_discretisation_that_is_too_coarse_is_made_finer():
    # High gain brings roots to the front whose frequencies the first points hardly resolve.
    A = [[[-2.48, -0.35], [1.08, -0.55]], [[-0.64, 0.05], [-0.1, 0.22]]]
    plant = ht.Plant(
        A=A, hA=[0, 0.82], B2=[-1.35, -2.06], hB2=0.09, C2=[[1.45, -1.9], [-1.18, -0.17]]
    )
    term = term_of(plant)
    for gain in np.linspace([[-1.25, -4.4]], [[-1.5, -5.6]], 15):
        expected = ht.spectral_abscissa(ht.close_loop(plant, gain))
        assert term.evaluate(gain[None]).value == pytest.approx(expected, rel=1e-8)


def test_a_fast_pole_that_changes_sides_is_not_overlooked():
    term = term_of(ht.example_plant(2), 1).tracking(0.0)
    term.evaluate(np.array([[[-50.0, 0.0], [0.0, 0.1]]])).pieces()
    assert term.evaluate(np.array([[[50.0, 0.0], [0.0, 0.1]]])).value == pytest.approx(50)


@pytest.mark.parametrize("turn", [0.0, 0.7])
def test_chains_of_one_delay(turn):
    # With u = k y, the chains lie where |k| 2 exp(-s / 2) = 1.
    D22 = 2 * np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    D22 = D22 if turn else np.diag([2.0, 1.0])
    plant = ht.Plant(A=-30, B2=[[0, 0]], C2=[[0], [0]], D22=D22, hD22=0.5)
    term = term_of(plant)
    chain = term.spectrum.chains.near(term.loop.at(0.2 * np.eye(2)[None]), -np.inf, 1.0)
    assert chain.real_part == pytest.approx(2 * np.log(0.4))
    assert np.trace(chain.gradient()[0]) == pytest.approx(2 / 0.2)
    assert chain.gradient()[0, 0, 1] == pytest.approx(0, abs=1e-12)


def test_chains_of_several_delays_on_one_signal():
    # With u = k y, and y = u / 2 - u(t - 1) + 3 u(t - 2), they lie where g (z + 3 z^2) = 1.
    plant = ht.Plant(A=-30, B2=0, C2=0, D22=[0.5, -1, 3], hD22=[0, 1, 2])

    def real_part(k):
        g = abs(k / (1 - k / 2))
        return -np.log((np.sqrt(1 + 12 / g) - 1) / 6)

    term = term_of(plant)
    for k in (-0.2, 0.1):
        chain = term.spectrum.chains.near(term.loop.at(np.full((1, 1, 1), k)), -np.inf, 1.0)
        assert chain.real_part == pytest.approx(real_part(k), rel=1e-12)
        slope = (real_part(k + 1e-6) - real_part(k - 1e-6)) / 2e-6
        assert chain.gradient()[0].item() == pytest.approx(slope, rel=1e-7)


def test_a_triple_root_with_a_delay():
    # s^2 + (a s + b) exp(-s) decays fastest with a triple root at sqrt(2) - 2.
    plant = ht.Plant(A=[[0, 1], [0, 0]], B2=[0, 1], hB2=1, C2=np.eye(2))
    result = ht.design(plant, objective="abscissa", starts=2)
    assert result.value == pytest.approx(np.sqrt(2) - 2, rel=1e-4)
    assert result.converged
    assert result.certified


def test_a_quadruple_root_without_delays():
    # The feedback leaves the sum of the four roots at -4.
    A = np.eye(4, k=1) - np.diag([0, 0, 0, 4])
    result = ht.design(ht.Plant(A=A, B2=[0, 0, 0, 1], C2=np.eye(3, 4)), objective="abscissa")
    assert result.value == pytest.approx(-1, rel=1e-3)
    assert result.converged


def test_a_search_that_is_cut_short_at_a_multiple_root_has_not_converged():
    plant = ht.Plant(A=[[0, 1], [0, 0]], B2=[0, 1], hB2=1, C2=np.eye(2))
    options = ht.SearchOptions(max_iterations=2)
    result = ht.design(
        plant, objective="abscissa", initial=[[-0.02, -0.3]], starts=0, options=options
    )
    assert result.value > np.sqrt(2) - 2
    assert not result.converged


@pytest.mark.parametrize("coupling", [0, 1])
@pytest.mark.parametrize("delay", [0, 1])
def test_repeated_modes_that_no_controller_moves(coupling, delay):
    A = [[0, 0, 0], [0, -0.5, coupling], [0, 0, -0.5]]
    plant = ht.Plant(A=A, B2=[1, 0, 0], hB2=delay, C2=[1, 0, 0])
    result = ht.design(plant, objective="abscissa", starts=2)
    assert result.value == pytest.approx(-0.5, rel=1e-6)
    assert result.converged


def test_the_sum_of_unstable_roots_keeps_what_the_checks_taught():
    problem = formulate(resolved([ht.Goal(ht.example_plant(2))], "stabilize"), Request())
    problem = problem.refined([np.array([-0.3 + 9j])])
    ((_, term),) = problem.total_instability().parts[0].sums[0]
    assert list(term.spectrum.guesses) == [-0.3 + 9j]


def test_roots_without_delays_through_a_feedthrough():
    # With y = x + u the root is 1 + k / (1 - k).
    problem = formulate(
        resolved([ht.Goal(ht.Plant(A=1, B2=1, C2=1, D22=1))], "stabilize"), Request()
    )
    point = problem.instability()(np.array([0.5]))
    assert (point.merit, *point.gradient) == pytest.approx((2, 4))
    assert problem.instability()(np.array([1.0])).merit == np.inf


@pytest.mark.parametrize("states", [6, 30])
@pytest.mark.parametrize("kind", ["real", "pair", "twice", "at zero", "stiff"])
def test_the_gradient_of_the_roots_right_of_a_line(states, kind):
    # With A = V M V^-1, those roots' sum changes by the trace of V^-1 B dK C V on their block.
    rng = np.random.default_rng(states)
    block = {"pair": [[0.5, 2], [-2, 0.5]], "twice": np.eye(2), "at zero": np.zeros((2, 2))}
    rates = np.geomspace(1, 1e7 if kind == "stiff" else 10, states - 2)
    M = block_diag(block.get(kind, np.diag([0.3, 0.1])), np.diag(-rates))
    V = np.eye(states) if kind == "at zero" else np.linalg.qr(rng.normal(size=M.shape))[0]
    B, C = rng.normal(size=(states, 2)), rng.normal(size=(3, states))
    modes = term_of(ht.Plant(A=V @ M @ V.T, B2=B, C2=C)).spectrum.modes
    parts, gradient = modes.real_parts(np.zeros((1, 2, 3)), -0.5)
    assert sum(parts) == pytest.approx(np.trace(M[:2, :2]), abs=1e-7)
    assert gradient[0] == pytest.approx((C @ V[:, :2] @ V.T[:2] @ B).T, abs=1e-6)
