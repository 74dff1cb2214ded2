import numpy as np
import pytest
from numpy.testing import assert_allclose

import hifoo_tds as ht

s = ht.tf("s")
W = np.array([0.1, 0.9, 4.0])
inv = np.linalg.inv


def random_system(seed, outputs, inputs):
    """Neutral, with a delay in every block."""
    rng = np.random.default_rng(seed)
    A, B, C, D = (
        rng.normal(size=(2, *n)) for n in [(2, 2), (2, inputs), (outputs, 2), (outputs, inputs)]
    )
    hA, hB, hC, hD, hE = ([0, h] for h in rng.uniform(0.1, 1, 5))
    E = [np.eye(2), 0.1 * rng.normal(size=(2, 2))] if seed % 2 else None
    return ht.System(A, B, C, D, E, hA=hA, hB=hB, hC=hC, hD=hD, hE=hE if E else None)


def check(system, expected):
    matrices = ht.System(system.A, system.B, system.C, system.D, system.E)
    assert_allclose(matrices.response(W), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_algebra_is_that_of_the_responses(seed):
    G, H, K = (
        random_system(seed, 2, 3),
        random_system(seed + 4, 2, 3),
        random_system(seed // 2, 3, 2),
    )
    g, h, k, M = G.response(W), H.response(W), K.response(W), np.array([[1.0, 2], [3, 4]])
    check(G + H, g + h)
    check(ht.parallel(G, -H, 2), g - h + 2)
    check(1 - G / 4, 1 - g / 4)
    check(M * G, M @ g)
    check(K @ M, k @ M)
    check(ht.series(G, K, H), h @ k @ g)
    check((G * K) ** 2, g @ k @ g @ k)
    check(K / (np.eye(2) + G * K), k @ inv(np.eye(2) + g @ k))
    check(ht.feedback(G, K), inv(np.eye(2) + g @ k) @ g)
    check(ht.feedback(G, K, sign=1), inv(np.eye(2) - g @ k) @ g)
    check(ht.feedback(1, G * K), inv(np.eye(2) + g @ k))
    check(G / (s + 1), g / (1j * W + 1)[:, None, None])
    check(G * ht.delay([1, 2, 0]), g * np.exp(-1j * np.outer(W, [1, 2, 0]))[:, None])
    check(G[1, [2, 0]], g[:, 1:, [2, 0]])
    check(ht.block([[G, M], [H, 0]]), np.block([[g, M + 0 * g[..., :2]], [h, 0 * g[..., :2]]]))
    check(ht.append(G, 5)[:, -1], np.tile([[0], [0], [5]], (3, 1, 1)))


def test_inverse_without_delays_adds_no_state():
    G = ht.System(A=-np.eye(2), B=np.eye(2), C=[[1, 2], [0, 1]], D=2 * np.eye(2))
    check(G**-1, inv(G.response(W)))
    assert (G**-1).nstates == 2


def test_improper_factors_meet_state_space_models():
    G, z = ht.System(A=[-1, -0.5], hA=[0, 1], B=1, C=1), 1j * W[:, None, None]
    g = 1 / (z + 1 + 0.5 * np.exp(-z))
    check(G * (s + 2), g * (z + 2))
    check(ht.feedback(G, 1 + 0.3 * s), g / (1 + g * (1 + 0.3 * z)))


def test_a_delayed_feedthrough_loop_is_neutral():
    assert ht.stability(ht.feedback(0.5 * ht.delay(1))).difference_radius == pytest.approx(0.5)
    assert not ht.stability(ht.feedback(1.5 * ht.delay(1)))


def test_a_cascade_keeps_its_delays_apart():
    # Multiplied out, the denominator has three delays whose weights add up to more than 1.
    assert ht.stability(1 / (1 + 0.6 * ht.delay(1)) * (1 / (1 + 0.6 * ht.delay(2))))


def test_an_entry_has_only_its_own_poles():
    G = ht.block([[1 / (s + 1), 1 / (s - 1)]])
    assert ht.hinfnorm(G[0, 0]).value == pytest.approx(1)


def test_controllers_and_other_libraries():
    control = pytest.importorskip("control")
    G, K, z = ht.tf(1, [1, 1], delay=1), ht.Controller(A=0, B=1, C=2), 1j * W[:, None, None]
    check(G * K, 2 * np.exp(-z) / (z * (z + 1)))
    check(K * G, 2 * np.exp(-z) / (z * (z + 1)))
    check(ht.series(control.tf(1, [1, 2]), G), np.exp(-z) / ((z + 2) * (z + 1)))
    with pytest.raises(ht.InputError, match="series, parallel and feedback also take"):
        G * control.tf(1, [1, 2])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda G: G * G, r"3 output\(s\).*found 2 and 3"),
        (lambda G: G + np.eye(2), "to add"),
        (lambda G: ht.feedback(G), "return path"),
        (lambda G: ht.feedback(G, G, 0), "sign"),
        (lambda G: ht.feedback(-1), "not well posed"),
        (lambda G: ht.block([[G], [np.eye(2)]]), r"at \[1\]\[0\]"),
        (lambda G: ht.block([G, G]), "list of lists"),
        (lambda G: 1 / G, "square"),
        (lambda G: G**0.5, "integer"),
        (lambda G: G * "2", "found text"),
        (lambda G: G * 1j, "complex"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ht.InputError, match=message):
        make(random_system(0, 2, 3))
