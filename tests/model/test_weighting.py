import numpy as np
import pytest
from numpy.testing import assert_allclose

import hifoo_tds as ht

s = ht.tf("s")
W = np.array([0.05, 0.7, 3.0])


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Unused")
@pytest.mark.parametrize("used", [(0, 1, 2), (0,), (1,), (0, 2)])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3)])
def test_augw_matches_python_control(shape, used):
    control = pytest.importorskip("control")
    rng, (p, m) = np.random.default_rng(1), shape
    G = control.ss(*(rng.normal(size=n) for n in [(3, 3), (3, m), (p, 3), (p, m)]))
    weights = [control.ss(-k - 1, 1, 2, k) if k in used else None for k in range(3)]
    theirs, ours = control.augw(G, *weights), ht.augw(G, *weights)
    assert_allclose(ours.response(W), np.moveaxis(theirs(1j * W, squeeze=False), -1, 0), atol=1e-12)
    assert (ours.nstates, ours.nmeas, ours.ncon) == (theirs.nstates, p, m)


def test_the_closed_loop_is_the_weighted_sensitivities():
    G, W1, W3 = ht.exp(-0.2 * s) / (s - 1), 1 / (s + 0.1), (s + 1) / (s + 9)
    loop = ht.close_loop(ht.augw(G, W1, 0.1, W3), ht.Controller(D=2))
    g, w1, w3 = (system.response(W) for system in (G, W1, W3))
    assert_allclose(loop.response(W), np.hstack([w1, 0.2 + 0 * g, w3 * 2 * g]) / (1 + 2 * g))
    assert ht.stability(loop)  # So G's unstable pole has no second copy.


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ((1 / ht.delay(1),), "W1: expected a causal weight.*predicts its input"),
        ((1, 1 / (s - 1)), r"W2: expected a stable weight.*1/\(s \+ a\)"),
        ((np.eye(2),), "W1: expected a scalar weight, or one with 1 input"),
        ((), "at least one"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(ht.InputError, match=message):
        ht.augw(ht.tf(1, [5, 1], delay=2), *weights)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_mixsyn_reaches_the_riccati_optimum_without_delays():
    control = pytest.importorskip("control")
    G, W1, W2 = control.tf(1, [1, -1]), control.tf([0.5, 1], [1, 0.1]), control.tf(0.2, 1)
    optimum = control.mixsyn(G, W1, W2)[2][0]
    assert ht.mixsyn(G, W1, W2, starts=4).value == pytest.approx(optimum, rel=2e-3)


def test_a_pid_for_negative_feedback():
    G, W1 = ht.exp(-2 * s) / (5 * s + 1), (s / 2 + 0.2) / (s + 1e-3)
    result = ht.mixsyn(G, W1, 0.1, structure=ht.PID(), starts=2)
    Kp, Ki, Kd, Tf = (result.gains[name].item() for name in ("Kp", "Ki", "Kd", "Tf"))
    z = 1j * np.geomspace(1e-7, 1e8, 300_000)  # Wide enough for any filter that may be found.
    K = Kp + Ki / z + Kd * z / (Tf * z + 1)
    S = 1 / (1 + K * np.exp(-2 * z) / (5 * z + 1))
    peak = np.hypot(abs((z / 2 + 0.2) / (z + 1e-3) * S), abs(0.1 * K * S)).max()
    assert min(Kp, Ki) > 0
    assert result.value == pytest.approx(peak, rel=1e-4)
