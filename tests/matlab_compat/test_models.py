"""Models, their arithmetic and their wiring, against their formulas at a few points."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hifoo_tds as ht
import matlab_compat as m
from hifoo_tds import InputError, io
from matlab_compat import connect, exp, eye, feedback, lft, realp, ss, sumblk, tf, zpk

s, z = tf("s"), 0.3 + 0.7j
A, B, C = np.array([[-1.0, 2], [0, -3]]), np.array([[1.0, 0], [1, 2]]), np.array([[1.0, 1], [0, 4]])
GZ = C @ np.linalg.solve(z * np.eye(2) - A, B)
LAG = np.exp(-2 * z) / (5 * z + 1)


def check(model, expected):
    assert_allclose(io.as_system(model)(z), np.atleast_2d(expected), atol=1e-12)


def lag():
    return exp(-2 * s) / (5 * s + 1)


def labelled(model, inputs, outputs):
    model.u, model.y = inputs, outputs
    return model


@pytest.mark.parametrize(
    "make",
    [
        lag,
        lambda: tf(1, [5, 1], "InputDelay", 2),
        lambda: tf(1, [5, 1], ioDelay=1.5, OutputDelay=0.5),
        lambda: tf(np.array([[1]]), np.array([[5, 1]]), InputDelay=np.array([[2]])),
        lambda: zpk([], -0.2, 0.2, "OutputDelay", 2),
        lambda: 0.2 / (zpk("s") + 0.2) * exp(-s * 2),
        lambda: ss(-0.2, 1, 0.2, 0, "InputDelay", 2),
        lambda: ss(-0.2, 1, 0.2, 0) * exp(-s) ** 2,
        lambda: tf(1, [realp("T", 5), 1], "InputDelay", 2),
        lambda: tf(1, [realp("T", 5), 1], "IODelay", 2),
        lambda: exp(-realp("L", 2) * s) / (realp("T", 5) * s + 1),
        lambda: ss(-1 / realp("T", 5), 1, 1 / realp("T", 5), 0, InputDelay=2),
        lambda: zpk([], [-realp("p", 0.2)], 0.2, InputDelay=2),
        lambda: m.pid(1, 0, 1, InputDelay=2) / (5 * s**2 + 6 * s + 1),
    ],
)
def test_every_way_to_write_a_dead_time(make):
    G = make()
    for same in (G, ss(G), tf(G), zpk(G), m.minreal(ss(G)), copy.deepcopy(G), G(1, 1)):
        check(same, LAG)
    check(feedback(G * (1 + 1 / s), 1), 1 / (1 + 1 / (LAG * (1 + 1 / z))))
    check(1 / (1 + G), 1 / (1 + LAG))
    check(G * (s + 1), LAG * (z + 1))


def test_results_have_the_usual_fields():
    G = lag()
    assert (G.num[0].tolist(), G.den[0].tolist(), G.IODelay.item()) == ([[0, 1]], [[5, 1]], 2)
    assert isinstance(ss(G), ss)
    assert (ss(G).A.item(), ss(G).InputDelay.item()) == (pytest.approx(-0.2), 2)
    Z = zpk(tf([2, 2], [1, 5, 6]))
    assert_allclose([*Z.Z[0].flat, *sorted(Z.P[0].flat), Z.K.item()], [-1, -3, -2, 2])
    check(tf(G.num, G.den), 1 / (5 * z + 1))
    K = m.pid(ss(2 + 3 / s + 4 * s / (0.5 * s + 1)))
    assert_allclose([K.Kp, K.Ki, K.Kd, K.Tf], [2, 3, 4, 0.5])
    small = m.minreal((s + 1) / (s**2 + 3 * s + 2))
    assert_allclose(small.den[0] / small.den[0][0, 0], [[1, 2]])


def test_a_large_model_becomes_a_tf():
    rates = np.arange(1.0, 13)
    G = tf(ss(-np.diag(rates), np.ones(12), np.ones(12), 0))
    assert_allclose(io.as_system(G)(z).item(), (1 / (z + rates)).sum(), rtol=1e-9)


def test_matrix_arithmetic():
    G, M = ss(A, B, C, 0), np.array([[1.0, 2], [3, 4]])
    check(M * G - G * M + 1, M @ GZ - GZ @ M + 1)
    check((eye(2) + G) ** -1, np.linalg.inv(np.eye(2) + GZ))
    check(eye(2) / (eye(2) + G * lag()), np.linalg.inv(np.eye(2) + GZ * LAG))
    check(-G @ G / 2, -GZ @ GZ / 2)
    check(ss([[G], [lag() * eye(2)]]), np.vstack([GZ, LAG * np.eye(2)]))
    check([1, lag()] * G, np.array([1, LAG]) @ GZ)
    check(m.blkdiag(lag(), 2), np.diag([LAG, 2]))
    check(G * ht.delay(1), GZ * np.exp(-z))
    assert exp(1.0) == np.e


def test_a_transfer_matrix_with_a_dead_time_in_each_entry():
    gains, lags, delays = np.array(
        [[[12.8, -18.9], [6.6, -19.4]], [[17, 21], [11, 14]], [[1, 3], [7, 3]]]
    )
    G = tf(gains.tolist(), [[[T, 1] for T in row] for row in lags], "ioDelay", delays)
    rows = [[G(1, 1), G(1, 2)], [G(2, 1), G(2, 2)]]
    for same in (G, ss(G), tf(rows), zpk(G), tf(ss(G))):
        check(same, gains * np.exp(-delays * z) / (lags * z + 1))


def test_indices_count_from_one_and_names_follow():
    G = labelled(ss(A, B, C, 0), "u", ["phi", "p"])
    check(G(2, 1), GZ[1, 0])
    check(G(":", [2, 1]), GZ[:, ::-1])
    check(G("p", "u"), GZ[1])
    assert (G(2, ":").y, G(2, ":").u) == (["p"], ["u(1)", "u(2)"])
    K = labelled(ss(eye(2)), "e", "u")
    assert ((G * K).u, (G * K).y, (2 * G).y) == (["e(1)", "e(2)"], ["phi", "p"], ["phi", "p"])
    assert feedback(G, K).y == ["phi", "p"]


def test_feedback_on_some_channels():
    G, F = ss(A, B, C, 0), np.array([[0, 0], [LAG, 0]])
    check(feedback(G, lag(), 2, 1), np.linalg.solve(np.eye(2) + GZ @ F, GZ))
    check(feedback(G, lag(), 2, 1, +1), np.linalg.solve(np.eye(2) - GZ @ F, GZ))
    check(feedback(1, lag(), +1), 1 / (1 - LAG))


def test_lft_lower_upper_and_star():
    G, ((a, b), (c, d)) = ss(A, B, C, 0), GZ
    check(lft(G, lag()), a + b * LAG * c / (1 - d * LAG))
    check(lft(G, 0.1), a + b * 0.1 * c / (1 - d * 0.1))
    check(lft(lag(), G), d + c * LAG * b / (1 - a * LAG))
    star = np.array([[b * a * c, b * b], [c * c, c * d * b]]) / (1 - a * d) + np.diag([a, d])
    check(lft(G, G, 1, 1), star)


def test_augw_is_a_plant_for_lft_and_hifoo():
    P = m.augw(lag(), 1 / (s + 0.1), 0.5, [])
    S = 1 / (1 + 2 * LAG)
    check(lft(P, 2), [[S / (z + 0.1)], [S]])
    assert_allclose(ht.close_loop(io.as_plant(P), 2)(z), [[S / (z + 0.1)], [S]])


def test_connect_with_vector_signals():
    G = labelled(ss(A, B, C, 0, InputDelay=[1, 2]), "u", "y")
    K = labelled(m.tunableGain("K", 0.1 * B), "e", "v")
    sums = sumblk("e = r - y", 2), sumblk("u = v + 2*%d", ["wind gust", "load"])
    with pytest.warns(UserWarning, match="nothing drives the signal 'wind gust'") as caught:
        T = connect(G, K, *sums, ["r", "load"], ["y", "e(2)"])
    Gz = GZ * np.exp(-z * np.array([1, 2]))
    y = np.linalg.solve(np.eye(2) + Gz @ B / 10, Gz @ np.hstack([B / 10, [[0], [2]]]))
    assert caught[0].filename == __file__
    check(T, np.vstack([y, [0, 1, 0] - y[1]]))
    assert (T.u, T.y) == (["r(1)", "r(2)", "load"], ["y(1)", "y(2)", "e(2)"])


def test_connect_leaves_unnamed_channels_out():
    G = labelled(ss(A, B, C, 0), ["", "u"], ["y", ""])
    check(connect(G, sumblk("u = r - y"), "r", "y"), GZ[0, 1] / (1 + GZ[0, 1]))


def test_models_are_values():
    a, G = realp("a", 2), tf(1, [1, 1])
    H = a * G
    a.Value, G.den = 5, [1, 7]
    check(H, 2 / (z + 1))
    H.Blocks.a.Value = 3
    check(H, 3 / (z + 1))
    with pytest.raises(InputError, match="two different blocks are named 'a'"):
        H * a


def test_state_space_matrices_of_blocks():
    k, F = realp("k", 3), realp("F", B)
    check(ss([[-1, 2], [0, -k]], F, C, 0), GZ)
    check(ss(A - F * C, [1, k], [1, 0], 0), np.linalg.solve(z * np.eye(2) - A + B @ C, [1, 3])[0])


def test_a_model_with_delays_inside_is_saved(tmp_path):
    m.save(tmp_path / "T.mat", T=feedback(realp("k", 2) * lag()))
    check(m.load(tmp_path / "T.mat").T, 2 * LAG / (1 + 2 * LAG))


def test_norms():
    G = exp(-s) / (s**2 + 0.2 * s + 1)
    peak, frequency = m.norm(G, np.inf, nargout=2)
    assert_allclose([peak, frequency], [1 / (0.2 * np.sqrt(0.99)), np.sqrt(0.98)], rtol=1e-5)
    assert m.norm(G, "inf") == peak
    assert m.norm(G) == pytest.approx(np.sqrt(1 / 0.4))
    assert (m.norm([3, 4]), m.norm(np.diag([3, 4]))) == (5, 4)
    with pytest.warns(UserWarning, match="only a peak gain"):
        assert m.norm(1 / (s - 2), np.inf) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lag()(0, 1), "numbers from 1 to 1"),
        (lambda: lag()("y", 1), "no signal 'y'"),
        (lambda: labelled(ss(A, B, C, 0), {"a", "b"}, "y"), "has no order"),
        (lambda: labelled(ss(A, B, C, 0), ["a", "b", "c"], "y") * 2, "1 or 2 name"),
        (lambda: tf("z", 0.1), "c2d"),
        (lambda: tf(1, [1, 1], "InputDelay", -1), "InputDelay"),
        (lambda: tf(1, [1, 1], "InputDelay", [1, 2]), "InputDelay"),
        (lambda: tf(realp("a", 1), [1, 1], InputDealy=1), "did you mean 'InputDelay'"),
        (lambda: tf([lag()], [1, 1]), "expected numbers"),
        (lambda: tf(feedback(lag())), "delays inside"),
        (lambda: m.pid(1 / s**2), "of the form"),
        (lambda: exp(2 * s), "exp"),
        (lambda: s**0.5, "integer"),
        (lambda: sumblk("e == r"), "formula"),
        (lambda: sumblk("e = %r - y"), "list of names"),
        (lambda: connect(sumblk("e = r - y"), "ref", "e"), "no signal 'ref'"),
        (lambda: connect(sumblk("e = r"), sumblk("e = y"), "r", "e"), "one output named 'e'"),
        (lambda: connect(sumblk("e = r"), "r", "e", "e"), "analysis points"),
        (lambda: connect(sumblk("e = r + e"), "r", "e"), "'e' is not well posed"),
        (lambda: lft(lag(), lag()), "sizes 1 x 1"),
        (lambda: m.norm(lag(), 1), "2 or inf"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_transfer_function_prints_as_a_formula():
    assert "5 s + 1" in str(lag())
    assert repr(1 / (5 * s + 1)) == "tf(num=[0.0, 1.0], den=[5.0, 1.0])"


def test_what_python_would_misread_is_refused():
    with pytest.raises(TypeError, match="count from 1"):
        s[0, 0]
    with pytest.raises(TypeError, match=r"\*\*"):
        s ^ 2
