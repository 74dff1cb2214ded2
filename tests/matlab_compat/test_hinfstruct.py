"""`hinfstruct` and its blocks, against closed forms and a frequency grid."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hifoo_tds as ht
import matlab_compat as m
from hifoo_tds import InputError, io
from matlab_compat import exp, feedback, hinfstruct, hinfstructOptions, realp, ss, tf

s, QUIET = tf("s"), hinfstructOptions("display", "off")
JW = 1j * np.geomspace(1e-4, 1e3, 20001)
G, W = exp(-s) / (5 * s + 1), (0.5 * s + 0.3) / (s + 0.003)


def peak(K):
    """Of [W S; 0.2 K S], for the values K of the controller at JW."""
    S = 1 / (1 + K * np.exp(-JW) / (5 * JW + 1))
    return (abs(S) * np.hypot(abs((0.5 * JW + 0.3) / (JW + 0.003)), 0.2 * abs(K))).max()


def test_the_closed_loop_form_with_a_pid_and_a_number(capsys):
    C, b = m.tunablePID("C", "pi"), realp("b", 1)
    b.Minimum, b.Maximum = 2, 3
    C.u, C.y = "e", "u"
    blocks = m.tf(G, u="u", y="y"), C, m.sumblk("e = r - y")
    CL0 = m.blkdiag(m.blkdiag(W, 0.2) * m.connect(*blocks, "r", ["e", "u"]), b / 10)
    CL, gamma, info = hinfstruct(CL0)
    K = m.pid(CL.Blocks.C)
    assert gamma == info.Objective == pytest.approx(peak(K.Kp + K.Ki / JW), rel=1e-4)
    assert m.norm(CL, np.inf) == pytest.approx(gamma, rel=1e-5)
    for p, i in [(1.02, 1), (0.98, 1), (1, 1.02), (1, 0.98), (1.02, 1.02), (0.98, 0.98)]:
        assert peak(p * K.Kp + i * K.Ki / JW) > gamma * (1 - 1e-4)
    assert 2 <= CL.Blocks.b.Value <= 3
    assert (K.Kd, K.u, CL0.Blocks.C.Kp.Value, C.Kp.Value) == (0, ["e"], 0, 0)
    m.showTunable(CL)
    printed = capsys.readouterr().out
    assert f"Peak gain = {gamma:.6g}" in printed
    assert f"Kp={K.Kp}" in printed


def test_the_plant_form_finds_one_controller_in_each_kind_of_block():
    P, levels = m.augw(G, W, 0.2, []), []
    formula = (realp("a", 1) * s + realp("b", 0.1)) / (s + realp("c", 0.01))
    for C0 in (m.ltiblock.ss("C", 1, 1, 1), m.tunableTF("C", 1, 1), formula):
        C, gamma, _ = hinfstruct(P, C0, QUIET)
        K = ss(C)
        assert type(C) is type(C0)
        assert peak((K.D + K.C * K.B / (JW - K.A)).ravel()) == pytest.approx(gamma, rel=1e-4)
        levels.append(gamma)
    assert_allclose(levels, min(levels), rtol=1e-3)


def test_a_delay_struct_is_a_whole_plant():
    P = m.tds_create([-1, -0.5], [0, 1], {1}, {1}, {}, {1}, {1}, {1}, {1})
    C, gamma, _ = hinfstruct(P, m.tunableSS("K", 1, 1, 1), QUIET)
    assert gamma < 0.0652  # The paper's first example, on which it reaches 0.0651.
    assert ht.hinfnorm(ht.close_loop(P, C)).value == pytest.approx(gamma, rel=1e-5)


def test_a_list_of_blocks_is_a_diagonal():
    target = np.array([[2.0, 0, 0], [0, 3, -4]])
    P = ss(
        np.block(
            [
                [-target, np.eye(2)],
                [np.ones((1, 3)), np.zeros((1, 2))],
                [np.eye(3), np.zeros((3, 2))],
            ]
        )
    )
    first, second = realp("k", 1), m.tunableGain("K", 1, 2)
    second.Gain.Free[0, 0], second.Gain.Value[0, 0] = False, 3
    (k, K), gamma, _ = hinfstruct(P, [first, second], QUIET)
    assert gamma == pytest.approx(np.sqrt(3), rel=1e-5)
    assert K.Gain.Value[0, 0] == 3
    assert np.ones(3) @ [k.Value, *K.Gain.Value[0]] == pytest.approx(1, abs=0.05)


def test_a_tunable_delay_and_gain_cancel_a_disturbance():
    F = realp("k", 1) * exp(-realp("L", 1) * s)
    CL, gamma, _ = hinfstruct((2 * exp(-3 * s) - F * exp(-s)) / (4 * s + 1), QUIET)
    assert gamma < 1e-4
    assert_allclose(m.getBlockValue(CL, "k", "L"), [2, 2], atol=1e-3)
    assert tf(m.getValue(F, CL.Blocks)).IODelay.item() == CL.Blocks.L.Value


def test_bounds_and_fixed_gains_of_a_pid():
    C0 = m.ltiblock.pid("C", "pid")
    C0.Kp.Maximum, C0.Tf.Value, C0.Tf.Free = 0.5, 0.2, False
    C0.Ki.Value, C0.Ki.Free = 0.1, False
    C, gamma, _ = hinfstruct(m.augw(G, W, 0.2), C0, QUIET)
    K = m.pid(C)
    assert (K.Kp, K.Ki, K.Tf) == (pytest.approx(0.5), 0.1, 0.2)
    grid = [peak(0.5 + 0.1 / JW + d * JW / (0.2 * JW + 1)) for d in np.linspace(-1, 1, 81)]
    assert min(grid) * 0.99 < gamma < min(grid) * (1 + 1e-4)


def test_a_tf_with_a_fixed_integrator_is_a_pi():
    C0, P = m.tunableTF("C", 1, 1), m.augw(G, W, 0.2)
    C0.Denominator.Value[0, -1], C0.den.Free[0, -1] = 0, False
    C, gamma, _ = hinfstruct(P, C0, QUIET)
    assert C.den.Value.tolist() == [[1, 0]]
    assert gamma == pytest.approx(hinfstruct(P, m.tunablePID("C", "pi"), QUIET).gamma, rel=1e-4)
    assert gamma == pytest.approx(peak(np.polyval(C.num.Value[0], JW) / JW), rel=1e-4)


@pytest.mark.parametrize("num", [[3], [3, 1], [2, 3, 1]])
@pytest.mark.parametrize("is_fixed", [False, True])
def test_a_tf_matches_a_target(num, is_fixed):
    C = m.tunableTF("C", len(num) - 1, 2)
    C.num.Free = [True] * (len(num) - 1) + [not is_fixed]
    C.num.Value = np.append(np.ones(len(num) - 1), num[-1])
    CL, gamma, _ = hinfstruct(C - tf(num, [1, 1, 2]), QUIET)
    assert gamma < 1e-4
    assert_allclose(np.ravel(CL.Blocks.C.num.Value), num, atol=1e-3)
    assert_allclose(CL.Blocks.C.den.Value, [[1, 1, 2]], atol=1e-3)


@pytest.mark.parametrize("form", ["tridiag", "full", "companion"])
def test_an_ss_keeps_its_fixed_entries(form):
    C0 = m.tunableSS("C", 3, 1, 1, form)
    C0.D.Free, C0.B.Maximum = False, 2
    C, gamma, _ = hinfstruct(m.augw(G, W, 0.2), C0, hinfstructOptions(Display="off", MaxIter=20))
    assert (C.A.Value == C0.A.Value)[~C0.A.Free].all()
    assert (C.D.Value, C.B.Value.max() <= 2) == (0, True)
    assert peak(io.as_system(ss(C))(JW).ravel()) == pytest.approx(gamma, rel=1e-4)


def test_blocks_start_from_a_model():
    K = 2 + 3 / s + 4 * s / (0.5 * s + 1)
    for kind in (m.tunablePID, m.tunableTF, m.tunableSS):
        value = m.getBlockValue(kind("C", K) * G, "C")
        assert io.as_system(value)(1j).item() == pytest.approx(2 - 3j + 4j / (0.5j + 1))
    assert m.getValue(2 * realp("a", 3), m.struct(a=4)) == 8


def test_blocks_that_cannot_move_or_do_not_matter():
    pinned, idle = m.tunableGain("pinned", 1), m.tunableTF("idle", 1, 2)
    pinned.Gain.Minimum = pinned.Gain.Maximum = 3
    k = changed(realp("k", 1), Maximum=2)
    CL, gamma, _ = hinfstruct(m.blkdiag((pinned - k) / (s + 1), idle)(1, 1), QUIET)
    assert gamma == pytest.approx(1) == m.norm(CL, np.inf)
    assert CL.Blocks.idle.den.Value.tolist() == [[1, 2, 1]]


def test_options(capsys):
    options = hinfstructOptions("randomstart", 40, "DISPLAY", "iter", MinDecay=0.5)
    assert (options.RandomStart, options.MaxIter) == (40, 300)
    # The pole is at -k, and the gain of k / (s + k) + k is 1 + k.
    k = realp("k", 3)
    CL, gamma, info = hinfstruct(feedback(k / s) + k, options)
    assert_allclose([CL.Blocks.k.Value, gamma, info.MinDecay], [0.5, 1.5, 0.5], rtol=1e-2)
    assert "Final" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["TargetGain", "MaxFrequency", "RandomStrat"])
def test_an_option_that_is_not_honoured_warns(name):
    with pytest.warns(UserWarning, match=name) as caught:
        hinfstruct((realp("k", 1) - 2) / (s + 1), m.struct(name, 5, "Display", "off"))
    assert caught[0].filename == __file__


def test_a_loop_that_cannot_be_stabilised():
    k = realp("k", 0.1)
    k.Maximum = 0.5
    with pytest.warns(UserWarning, match="gamma is inf"):
        CL, gamma, _ = hinfstruct(feedback(1 / (s - 1), k), QUIET)
    assert (gamma, CL.Blocks.k.Value) == (np.inf, 0.1)


def changed(block, **fields):
    for name, value in fields.items():
        setattr(block, name, value)
    return block


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hinfstruct(G), "free parameters"),
        (lambda: hinfstruct(G * changed(realp("k", 1), Free=False)), "free parameters"),
        (lambda: hinfstruct(G * changed(realp("k", 1), Minimum=2, Maximum=1)), "Minimum up to"),
        (lambda: hinfstruct(m.augw(G, W), {realp("a", 1), realp("b", 1)}), "has no order"),
        (lambda: hinfstruct(m.augw(G, W), m.tunableGain("K", 2, 2)), "sizes"),
        (lambda: m.getBlockValue(G * realp("gain", 1), "gian"), "did you mean 'gain'"),
        (lambda: m.showTunable(hinfstruct(realp("k", 1) * G, QUIET)), "nargout=1"),
        (lambda: hinfstructOptions("Display", "loud"), "Display"),
        (lambda: changed(realp("k", 1), Value=[1, 2]), "size 1 x 1"),
        (lambda: changed(m.tunablePID("C", "pi"), Kp=1), r"set Kp\.Value"),
        (lambda: m.tunablePID("C", "pi", 0.1), "continuous time"),
        (lambda: m.tunablePID("C", "pii"), "expected one of"),
        (lambda: m.tunableTF("C", 2, 1), "nz up to np"),
        (lambda: m.tunableSS("C", G), "without delays"),
        (lambda: realp(1, 1), "name"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
