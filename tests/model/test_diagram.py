import numpy as np
import pytest

import hifoo_tds as ht

s = ht.tf("s")
POINTS = np.array([0.3j, 0.2 + 1.1j, 4j])
G, C = ht.exp(-s) / (s + 1), 0.4 + 0.3 / s
LOOP = ht.connect({"e": "r - y", "u": (C, "e"), "y": (G, "u + d")})
WIDE = ht.tf([[[1], [2]], [[-1], [3]]], [1, 1], delay=[[1, 0], [0.5, 2]])


def at(system):
    return system(POINTS).squeeze()


def test_any_signal_can_be_disturbed_read_or_cut():
    L = at(G) * at(C)
    assert LOOP.inputs == ("r", "d")
    assert at(LOOP.transfer("d", "y")) == pytest.approx(at(G) / (1 + L))
    assert at(LOOP.transfer("u", "u")) == pytest.approx(1 / (1 + L))
    assert at(LOOP.transfer("u", "u", open="u")) == pytest.approx(-L)
    assert at(LOOP.transfer("r", "y", open="y")) == pytest.approx(L)
    assert at(LOOP.transfer("r", "y - r")) == pytest.approx(-1 / (1 + L))
    assert LOOP.transfer(["r", "d"], ["y", "u", "e"]).shape == (3, 2)


def test_vector_signals_are_stacked_split_and_indexed():
    loop = ht.connect(
        {"e": "r - y", "a": (C, "e[0]"), "b": (0.1, "e[1]"), "y": (WIDE, ["a", "2 * b"])}
        | {("y0", "y1"): "y"}
    )
    K = np.zeros((3, 2, 2), complex)
    K[:, 0, 0], K[:, 1, 1] = at(C), 0.2
    S = np.linalg.inv(np.eye(2) + at(WIDE) @ K)
    assert loop.signals["r"] == 2
    assert at(loop.transfer("r", "e")) == pytest.approx(S)
    assert at(loop.transfer("r[0]", "y1")) == pytest.approx(-S[:, 1, 0])


def test_an_idle_integrator_is_left_out():
    cascade = ht.connect(
        {"v": (C, "r - y"), "u": (C, "v - x"), "x": (3 / (s + 2), "u"), "y": (G, "x")}
    )
    for cut in ("y", "v"):
        inner = cascade.transfer("u", "u", open=cut)
        assert inner.nstates == 2
        assert ht.stability(inner)


def test_delays_in_a_loop_without_dynamics_stay_apart():
    """Adding them up would make a new delay, which small changes could part from the others."""
    loop = ht.connect(
        {"a": (ht.delay(1), "y"), "b": (ht.delay(1), "a"), "y": "r + 0.25 * a - 0.5 * b"}
    )
    z = np.exp(-POINTS)
    assert at(loop.transfer("r", "y")) == pytest.approx(1 / (1 - 0.25 * z + 0.5 * z**2))
    assert loop.transfer("r", "y").delays == (1.0,)


def test_a_diagram_takes_values_for_its_blocks():
    k = ht.uncertain("k", 1, (0.5, 2))
    loop = ht.connect({"u": (ht.tunable("C", ht.PID("PI")), "r - y"), "y": (k * G, "u")})
    L = 2 * at(G) * at(C)
    assert at(loop.at(C=C, k=2).transfer("r", "y")) == pytest.approx(L / (1 + L))
    assert at(loop.transfer("r", "y").at(C=C, k=2)) == pytest.approx(L / (1 + L))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: LOOP.transfer("r", "yy"), "no signal 'yy'; did you mean 'y'"),
        (lambda: LOOP.transfer("r", "y", open="q"), "open: the diagram has no signal 'q'"),
        (lambda: LOOP.transfer("r", "y[1]"), "'y' has 1 entries"),
        (lambda: ht.connect({"y": (G, "r - yy")}, inputs="r"), "no signal 'yy'"),
        (lambda: ht.connect([("y", "r"), ("y", "d")]), "'y': expected one definition"),
        (lambda: ht.connect({"y": (WIDE, "u"), "u": (C, "r")}), "'u' has"),
        (lambda: ht.connect({"y": (WIDE, "u"), "e": "x - y", "x": (G, "r")}), "signal 'e'"),
        (lambda: ht.connect({"y": (G, "u"), "z": "y[1]"}), r"no y\[1\]"),
        (lambda: ht.connect({"a": "r + b", "b": (1, "a"), "c": "b"}), "signals 'a', 'b' is not"),
        (lambda: ht.connect({"y": (s, "u")}), "signal 'y': expected a proper"),
        (lambda: ht.connect({"y": "a * b"}), "signal 'y': expected a sum"),
        (lambda: ht.connect({("a", "b"): (np.ones((3, 1)), "u")}), "how they divide among a, b"),
        (lambda: ht.connect({"y": G}), "signal 'y': expected a sum"),
    ],
)
def test_mistakes_name_the_signal(build, message):
    with pytest.raises(ht.InputError, match=message):
        build()


@pytest.mark.parametrize(("error", "output"), [("e", "yy"), ("e", "Y"), ("err", "y")])
def test_a_likely_misspelling_warns(error, output):
    with pytest.warns(UserWarning, match="nothing defines the signal '(yy|Y|err)'"):
        ht.connect({"e": f"r - {output}", "y": (G, error)})


def test_a_named_number_multiplies_a_vector():
    loop = ht.connect({"u": (ht.tunable("k", 2.0), "r"), "y": (WIDE, "u")})
    assert at(loop.transfer("r", "y").at(k=3)) == pytest.approx(3 * at(WIDE))
