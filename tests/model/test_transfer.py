import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hifoo_tds as ht

s = ht.tf("s")
POINTS = np.array([0.3j, 0.2 + 1.1j, 7j])


def realised(system, points=POINTS):
    """The response of the matrices, whatever else the system remembers."""
    return ht.System(system.A, system.B, system.C, system.D, system.E)(points)


def hidden(system, pole):
    """How many copies of a pole fail the Hautus tests."""
    pencil = pole * system.E(pole) - system.A(pole)
    tests = np.hstack([pencil, system.B(pole)]), np.vstack([pencil, system.C(pole)])
    return sum(system.nstates - np.linalg.matrix_rank(M, tol=1e-7) for M in tests)


FORMULAS = {
    "dead time": (lambda s, exp: exp(-2 * s) / (5 * s + 1), 1),
    "biproper": (lambda s, exp: (2 * s**2 + 1) * exp(-s) / (s**2 + 3 * s + 2), 2),
    "retarded": (lambda s, exp: (s + exp(-s)) / (s**2 + s * exp(-0.5 * s) + 2), 2),
    "retarded biproper": (lambda s, exp: s * exp(-s) / (s + 1 + exp(-2 * s)), 1),
    "neutral": (lambda s, exp: 3 / (2 * s + s * exp(-s) + 1), 1),
    "neutral biproper": (lambda s, exp: (s * exp(-2 * s) + 1) / (2 * s + s * exp(-s) + 1), 2),
    "difference": (lambda s, exp: 1 / (1 - 0.5 * exp(-s)), 1),
    "ideal PID": (lambda s, exp: (2 + 1 / (3 * s) + s) * exp(-s) / (s + 1) ** 2, 3),
    "delay divided out": (lambda s, exp: exp(-3 * s) / (exp(-s) * (s + 1)), 1),
    "shared poles": (lambda s, exp: 1 / s + 1 / s**2 + 1 / (s * (s - 1)) + 2 / (s - 1), 3),
    "shared multiple poles": (lambda s, exp: 1 / (s - 0.3) ** 3 + 1 / (s - 0.3) ** 2, 3),
    "shared pair": (lambda s, exp: 1 / (s**2 + 2) + 1 / ((s**2 + 2) * (s + 1e4)), 3),
    "close poles": (lambda s, exp: 1 / (s - 1) + 1 / (s - 1.000001), 2),
    "gain": (lambda s, exp: 0 * s + 4, 0),
}


@pytest.mark.parametrize(("formula", "states"), FORMULAS.values(), ids=FORMULAS)
def test_formulas(formula, states):
    G, expected = formula(s, ht.exp), formula(POINTS, np.exp)
    assert_allclose(G(POINTS)[:, 0, 0], expected, rtol=1e-11)
    assert_allclose(realised(G)[:, 0, 0], expected, rtol=1e-11)
    assert G.nstates == states


def test_coefficients():
    G = ht.tf([0, 1, 2], {0: [1, 3, 1], 0.5: [2]}, delay=2)
    z = POINTS
    expected = (z + 2) * np.exp(-2 * z) / (z**2 + 3 * z + 1 + 2 * np.exp(-z / 2))
    assert_allclose(realised(G)[:, 0, 0], expected)
    assert G.B.delays == (2.0,)
    assert G.D.is_zero
    assert_allclose(realised(pickle.loads(pickle.dumps(G))), realised(G))


def test_a_cancelled_pole_still_counts():
    assert not ht.stability((s - 1) / (s + 1) * (1 / (s - 1)))
    G = 1 / (s - 1)
    assert ht.stability(2 * G / (1 + 2 * G))


INT, UP, LAG = [1, 0], [1, -1], [1, 1]
MATRICES = {
    "row": ([[1, 2]], [[INT, [1, 1, 0]]], [[1, 2]], 2),
    "column": ([[1], [2]], [[UP], [[1, 0, -1]]], [[1], [2]], 2),
    "full": ([[1, 2], [3, 4]], [[INT, INT], [INT, INT]], [[1, 2], [3, 7]], 2),
    "rank one": ([[1, 2], [3, 6]], [[UP, UP], [UP, UP]], [[0.1, 0.3], [0.5, 0.7]], 1),
    "row and column": ([[1, 1], [1, 1]], [[[1, -1, 0], INT], [UP, LAG]], [[1, 2], [3, 5]], 3),
    "arrow": (
        [[1, 2, 3], [4, 0, 0], [5, 0, 0]],
        [[INT] * 3] * 3,
        [[1, 2, 4], [3, 0, 0], [7, 0, 0]],
        2,
    ),
    "double": ([[1, [1, 2]]], [[[1, -2, 1], [1, -1, -1, 1]]], [[1, 2]], 3),
    "biproper": ([[[1, 2]], [[3, 1]]], [[UP], [UP]], [[1], [2]], 1),
    "common denominator": ([[LAG, 0], [0, INT]], [[[1, 1, 0]] * 2] * 2, [[1, 0], [0, 2]], 2),
}


@pytest.mark.parametrize(("num", "den", "delay", "states"), MATRICES.values(), ids=MATRICES)
def test_matrices_share_their_poles(num, den, delay, states):
    G = ht.tf(num, den, delay=delay)
    for i, j in np.ndindex(G.shape):
        top, bottom = (np.polyval(np.atleast_1d(p[i][j]), POINTS) for p in (num, den))
        expected = top / bottom * np.exp(-POINTS * delay[i][j])
        assert_allclose(realised(G)[:, i, j], expected, atol=1e-12)
    assert G.nstates == states
    assert hidden(G, 0.0) == hidden(G, 1.0) == 0


@pytest.mark.parametrize("rate", [1e-6, 1, 1e6])
def test_sharing_does_not_depend_on_units(rate):
    x = s / rate
    entries = [[1 / x, 2 / (x * (x + 1))], [3 / (x * (x - 2)), 5 / x]]
    units = np.outer([1e6, 1e-6], [1e-6, 1e3])
    lags = np.array([[1, 2], [3, 5]]) / rate
    G = ht.block(
        [[entries[i][j] * units[i, j] * ht.delay(lags[i, j]) for j in (0, 1)] for i in (0, 1)]
    )
    assert G.nstates == 4
    assert_allclose(realised(G, rate * POINTS), G(rate * POINTS), rtol=1e-9)


def test_shared_quasi_polynomial():
    den = {0: [1, -1], 1: [0.5]}
    for G in (ht.tf([[1, 2]], den, delay=[1, 2]), ht.tf([[1], [2]], den, delay=[1, 2])):
        assert G.nstates == 1
        assert_allclose(realised(G), G(POINTS))


@pytest.mark.parametrize("seed", range(20))
def test_random_matrices_hide_no_unstable_pole(seed):
    rng = np.random.default_rng(seed)
    shape, poles = rng.integers(1, 4, 2), [0.0, 0.7, -1.0, -30.0]
    den = [[np.poly(rng.choice(poles, 2, False)) for _ in range(shape[1])] for _ in range(shape[0])]
    G = ht.tf(rng.normal(size=(*shape, 2)), den, delay=rng.uniform(0, 2, shape))
    assert_allclose(realised(G), G(POINTS), rtol=1e-9)
    assert hidden(G, 0.0) == hidden(G, 0.7) == 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: (s**2 + 1).A, r"improper.*\(s/w \+ 1\)\*\*2"),
        (lambda: (1 / ht.delay(2)).A, "predicts its input by 2"),
        (lambda: ht.tf(1, {0: 1, 1: [1, 0]}).A, "advanced type"),
        (lambda: ht.tf(1, [0, 0]), "den: expected a nonzero"),
        (lambda: ht.tf([[1]], np.array([[5, 1]])), "flatten"),
        (lambda: ht.tf([1, 2]), "den: expected"),
        (lambda: ht.tf(1, [1, np.nan]), "den: expected finite"),
        (lambda: ht.tf(1, [1, 1], delay=-1), "delay: expected delays of zero or more"),
        (
            lambda: ht.tf([[1, 2]], [1, 1], delay=[[1], [2]]),
            "delay: expected one for all entries or 1 x 2",
        ),
        (lambda: ht.tf([[1, 2], [3]], [1, 1]), "num: expected rows"),
        (lambda: ht.exp(2 * s), "exp: expected -h"),
        (lambda: ht.exp(-(s**2)), "exp: expected -h"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ht.InputError, match=message):
        make()


def test_printing():
    G = ht.tf([-1, 2], [5, 0, -1], delay=2)
    assert [line.strip() for line in repr(G).splitlines()] == [
        "<System: 2 states, 1 input, 1 output, delays [2]>",
        "",
        "(-s + 2) exp(-2 s)",
        "-" * 18,
        "5 s^2 - 1",
    ]
    assert "5 s<sup>2</sup> - 1" in G._repr_html_()
    assert "s + 1 + 0.5 exp(-s)" in repr(ht.System(A=[-1, -0.5], hA=[0, 1], B=1, C=1))
    large = ht.System(A=-np.eye(30), B=np.ones(30), C=np.ones(30))
    assert repr(large) == "<System: 30 states, 1 input, 1 output, delays []>"


@pytest.mark.parametrize("third", [0.1, True, [0.1]])
def test_a_positional_delay_warns_and_stays_a_delay(third):
    with pytest.warns(UserWarning, match="not as a sample time") as caught:
        G = ht.tf([1], [1, 0.5], third)
    assert [warning.filename for warning in caught] == [__file__]
    assert G(1j).item() == pytest.approx(np.exp(-1j * np.ravel(third)[0]) / (1j + 0.5))


@pytest.mark.filterwarnings("error")
def test_a_named_delay_does_not_warn():
    assert ht.tf([1], [1, 0.5], delay=0.1).delays == (0.1,)
