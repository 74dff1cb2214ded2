"""Systems of index above 1, against their own determinants and responses, and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.special import lambertw

import hifoo_tds as ht
from hifoo_tds.model.reduction.index import lowered_index
from tests.support import SHARED, needs_shared

s = ht.tf("s")
POINTS = np.array([0.3 + 1.1j, -0.2 + 0.4j, 1.5 + 7j])


def polynomial(*coefficients):
    """The descriptor form of c0 + c1 s + ..., in which each state is the next one's derivative."""
    n = len(coefficients)
    return ht.System(np.eye(n), -np.eye(n)[-1], coefficients[::-1], E=np.eye(n, k=1))


def changed(system, U, V):
    blocks = {
        "E": U @ system.E.stack() @ V,
        "A": U @ system.A.stack() @ V,
        "B": U @ system.B.stack(),
        "C": system.C.stack() @ V,
    }
    delays = {f"h{name}": getattr(system, name).delays for name in blocks}
    return ht.System(**blocks, **delays, D=system.D)


def determinant(system):
    return np.linalg.det(POINTS[:, None, None] * system.E(POINTS) - system.A(POINTS))


def assert_equivalent(system, dead_time=0.0):
    lowered = lowered_index(system)
    nd = int(lowered.E.undelayed.trace())
    A22 = lowered.A.undelayed[nd:, nd:]
    assert np.linalg.det(A22) != 0
    assert_allclose(lowered(POINTS), system(POINTS), rtol=1e-8, atol=1e-10)
    ratio = determinant(lowered) / determinant(system) * np.exp(-dead_time * POINTS)
    assert_allclose(ratio, ratio[0], rtol=1e-8)
    return nd


LAG, DEAD = ht.tf(1, [1, 1]), ht.tf(1, {0: [1, 1], 0.7: [0.5]}, delay=0.3)
NEUTRAL = ht.tf(1, {0: [1, 2], 1: [0.4, 0]})
PRODUCTS = {
    "weight after": (polynomial(0.2, 0.3) * LAG, 1),
    "weight before": (LAG * polynomial(0.2, 0.3), 1),
    "delays after": (DEAD * polynomial(0.2, 0.3), 1),
    "delays before": (polynomial(0.2, 0.3) * DEAD, 1),
    "second order after": (polynomial(1, 2, 3) * (DEAD * LAG), 2),
    "second order before": ((DEAD * LAG) * polynomial(1, 2, 3), 2),
    "both sides": (polynomial(1, 2) * (DEAD * LAG) * polynomial(3, 1), 2),
    "neutral before": (polynomial(0.2, 0.3) * NEUTRAL, 1),
    "neutral after": (NEUTRAL * polynomial(0.2, 0.3), 1),
    "neutral on both sides": (NEUTRAL * polynomial(0.2, 0.3) * NEUTRAL, 2),
    "cancelled": (polynomial(1, 2) - polynomial(0.5, 2) + LAG, 1),
    "loop": (ht.feedback(polynomial(0.2, 0.3) * (DEAD * LAG)), 2),
    "inverse": (ht.feedback(1, polynomial(1, 2)), 1),
}


@pytest.mark.parametrize("name", PRODUCTS)
def test_the_roots_and_the_response_are_kept(name):
    system, order = PRODUCTS[name]
    assert assert_equivalent(system) == order


@pytest.mark.parametrize("name", PRODUCTS)
@pytest.mark.parametrize("seed", range(2))
def test_units_do_not_matter(name, seed):
    system, order = PRODUCTS[name]
    U, V = map(np.diag, 10 ** np.random.default_rng(seed).uniform(-6, 6, (2, system.nstates)))
    assert assert_equivalent(changed(system, U, V)) == order


@pytest.mark.parametrize("name", PRODUCTS)
@pytest.mark.parametrize("seed", range(2))
def test_coordinates_do_not_matter(name, seed):
    system, order = PRODUCTS[name]
    n = system.nstates
    U, V = np.linalg.qr(np.random.default_rng(seed).normal(size=(2, n, n)))[0]
    assert assert_equivalent(changed(system, U, V)) == order


def test_an_improper_weight_in_series_is_analysed():
    system = polynomial(0.2, 0.3) * LAG
    assert ht.stability(system)
    assert_allclose(ht.roots(system), [-1])
    assert ht.hinfnorm(system).value == pytest.approx(0.3)
    # The integral of (0.04 + 0.09 w^2) / (1 + w^2)^2 is 0.13 pi / 2.
    assert ht.h2norm(system * LAG) == pytest.approx(np.sqrt(0.13 / 4))


def test_a_constrained_mechanism():
    # Two unit masses, on a spring and on a damper, joined by a rod: index 3.
    A = np.zeros((5, 5))
    A[0, 2] = A[1, 3] = A[2, 4] = A[4, 0] = 1
    A[2, 0], A[3, 3], A[3, 4], A[4, 1] = -4, -2, -1, -1
    system = ht.System(A, np.eye(5)[2], np.eye(5)[0], E=np.diag([1, 1, 1, 1, 0]), hB=1)
    assert_allclose(ht.roots(system), np.roots([2, 2, 4]))
    assert ht.hinfnorm(system).value == pytest.approx(1 / np.sqrt(7))


def test_a_slack_variable_for_a_delayed_derivative():
    # x' = -2 x + 0.5 v + w, and v is x'(t - 1).
    E = [np.diag([1.0, 0]), [[0, 0], [1, 0]]]
    system = ht.System([[-2, 0.5], [0, 1]], [1, 0], [1, 0], E=E, hE=[0, 1])
    assert_equivalent(system)
    assert ht.stability(system).difference_radius == pytest.approx(0.5)


def test_a_constraint_behind_a_delayed_slack_variable():
    # x' = a + w, v = a(t - 1), and 0 = x + v - a(t - 1) + y, with y' = -y + w.
    A = np.zeros((2, 4, 4))
    A[0, 0, 2] = A[0, 3, 0] = A[0, 3, 1] = A[1, 2, 2] = 1
    A[0, 1, 1] = A[0, 2, 3] = A[1, 3, 2] = -1
    A[0, 3, 3] = 1
    assert_equivalent(ht.System(A, [1, 1, 0, 0], [0, 0, 1, 0], E=np.diag([1, 1, 0, 0]), hA=[0, 1]))


def test_an_equation_that_is_delayed_as_a_whole():
    # x' = -v, and v(t - 0.2) = x(t - 1.2).
    A = [[[0, -1], [0, 0]], [[0, 0], [0, -1]], [[0, 0], [1, 0]]]
    system = ht.System(A, [1, 0], [1, 0], E=np.diag([1, 0]), hA=[0, 0.2, 1.2])
    assert_equivalent(system, dead_time=0.2)
    assert ht.spectral_abscissa(system) == pytest.approx(lambertw(-1).real)


def test_a_hidden_difference_equation_keeps_its_roots_once():
    # x' = v, and 0 = x - 0.5 x(t - 1) - w.
    A = [[[0, 1], [1, 0]], [[0, 0], [-0.5, 0]]]
    system = ht.System(A, [0, -1], [1, 0], E=np.diag([1, 0]), hA=[0, 1])
    assert_equivalent(system)
    assert ht.hinfnorm(system).value == pytest.approx(2)


def test_delays_in_series_keep_their_own_phases():
    # Expanded, (1 + 0.6 z1)(1 - 0.6 z2) would have three free phases, and a radius above 1.
    first = ht.System(A=[1, 0.6], hA=[0, 1], B=1, C=1, E=0)
    second = ht.tf(1, {0: [1, 1], np.pi: [-0.6, 0]})
    verdict = ht.stability(polynomial(0, 1) * (second * first) * LAG)
    assert (verdict.verdict, verdict.difference_radius) == ("stable", pytest.approx(0.6))


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (polynomial(1, 1, 1) * DEAD, "improper"),
        (DEAD * polynomial(1, 1, 1), "improper"),
        (polynomial(1, 1e-9) + LAG, "improper"),
        (ht.feedback(polynomial(0, 0, 1) * ht.tf(1, [1, 1], delay=1)), "advanced type"),
        (ht.System(block_diag(-1, 0), E=np.diag([1, 0])), "not well posed"),
    ],
)
def test_the_improper_and_the_advanced_are_refused(system, message):
    with pytest.raises(ht.InputError, match=message):
        ht.stability(system)


def test_a_design_sees_the_equivalent_plant():
    G, W1 = ht.tf(1, [1, 1], delay=0.5), ht.tf(0.5, [1, 0.1])
    plain = ht.augw(G, W1, 0.1, (0.3 * s + 0.2) / (s + 5))
    slack = ht.append(1, 1, polynomial(0.2, 0.3), 1) * ht.augw(G, W1, 0.1, 1 / (s + 5)).system
    found = ht.design(ht.Plant.from_system(slack, 1, 1), 0)
    assert found.certified
    assert found.value == pytest.approx(ht.design(plain, 0).value, rel=1e-4)


@needs_shared
def test_the_authors_neutral_example():
    system = ht.load_system(SHARED / "matfiles" / "leuven" / "neutral_with_slack.mat")
    assert_equivalent(system)
    assert ht.spectral_abscissa(system) == pytest.approx(0.683684, abs=1e-6)
    assert ht.stability(system).verdict == "unstable"


def test_a_delay_range_is_refused_if_the_reduction_adds_delays():
    loop = ht.System([-2, 0.5], 1, 1, hA=[0, 1], hB=0.3)
    with pytest.raises(ht.InputError, match="adds its delays together"):
        ht.delay_range(loop * polynomial(1, 1), 1)
