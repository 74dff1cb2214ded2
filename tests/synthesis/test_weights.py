"""Weights are not part of the feedback loop, and need only leave the weighted loop finite."""

import json

import numpy as np
import pytest

import hifoo_tds as ht
from benchmarks.problems import lags
from hifoo_tds.cli.main import main

s = ht.tf("s")
W = np.geomspace(1e-4, 1e4, 20_001)
LAG, DEAD = 1 / (s + 1), ht.exp(-2 * s) / (5 * s + 1)


def peak(G, K, W1=0, W2=0, W3=0):
    """The highest gain of [W1 S; W2 K S; W3 T], from scalar formulas on a dense grid."""
    g, k, w1, w2, w3 = ((0 * s + X)(1j * W).ravel() for X in (G, K.system, W1, W2, W3))
    return (np.sqrt(abs(w1) ** 2 + abs(w2 * k) ** 2 + abs(w3 * g * k) ** 2) / abs(1 + g * k)).max()


def loop_abscissa(G, result):
    return ht.spectral_abscissa(ht.feedback(G * result.controller.system), strong=True)


def test_a_slow_weight_does_not_make_the_loop_barely_stable():
    result = ht.mixsyn(LAG, 0.5 / (s + 1e-5), 0.1, (0.3 * s + 0.2) / (s / 1e4 + 1), order=1)
    K = result.controller
    a, b, c, d = (M.item() for M in (K.A, K.B, K.C, K.D))
    roots = np.roots(np.polyadd(np.polymul([1, 1], [1, -a]), [d, b * c - a * d]))
    assert result.abscissa == pytest.approx(roots.real.max(), rel=1e-6)
    assert result.abscissa < -0.1
    assert not any("barely" in note for note in result.notes)


@pytest.mark.parametrize("mixed", [False, True])
def test_a_decay_rate_may_exceed_a_weights(mixed):
    plant = ht.augw(DEAD, (s / 2 + 0.2) / (s + 1e-3), 0.1)
    if mixed:  # In other coordinates no zero entry shows which state is the weight's.
        P, T = plant.system, np.array([[1.0, 2.0], [-1.0, 0.5]])
        left, right = np.linalg.inv(T), T
        plant = ht.Plant.from_system(
            ht.System(
                [left @ A @ right for A in P.A.terms],
                [left @ B for B in P.B.terms],
                [C @ right for C in P.C.terms],
                P.D,
                hA=P.A.delays,
                hB=P.B.delays,
                hC=P.C.delays,
            ),
            1,
            1,
        )
    result = ht.design(plant, structure=ht.PID(), decay_rate=0.05)
    assert result.abscissa == pytest.approx(loop_abscissa(DEAD, result), rel=1e-6)
    assert result.abscissa <= -0.05


def test_an_unstable_mode_outside_the_loop_is_no_weight():
    plant = ht.Plant(A=np.diag([-1.0, 0.5]), B1=[1, 1], B2=[1, 0], C1=[1, 1], C2=[1, 0])
    with pytest.raises(ht.StabilizationError, match=r"s = 0\.5 is uncontrollable"):
        ht.design(plant)


@pytest.mark.parametrize(
    ("G", "W1", "options"),
    [
        (LAG, 0.5 / s, {"order": 1}),
        (DEAD, 0.5 + 0.2 / s, {"structure": ht.PID("PI")}),
        (DEAD, 0.5 + 0.2 / s, {"order": 2}),
        (DEAD / s, 0.5 + 0.02 / s, {"order": 0}),  # The process integrates.
        (DEAD / s, 0.5 + 0.02 / s, {"order": 1}),
        (LAG, 0.5 + 0.3 / s**2, {"order": 2}),
        (LAG, 0.5 + 0.3 * s / (s**2 + 4), {"order": 2}),
    ],
)
def test_a_weight_may_have_poles_on_the_axis(G, W1, options):
    result = ht.mixsyn(G, W1, 0.1, **options)
    assert result.certified
    assert loop_abscissa(G, result) == pytest.approx(result.abscissa, rel=1e-5)
    assert result.value == pytest.approx(peak(G, result.controller, W1, 0.1), rel=1e-4)


def test_an_integrating_weight_gives_the_published_integral_gain():
    G = 1 / (s + 1) ** 3  # Astrom, Panagopoulos and Hagglund (1998): Ki = 0.3253 for S up to 1.4.
    weight = 1 / s / (300 * s + 1)
    load = ht.Plant.from_system(ht.block([[weight], [-1]]) * G * ht.block([[1, 1]]), 1, 1)
    result = ht.design([load, ht.Goal(ht.augw(G, 1), bound=1.4)], structure=ht.PID("PI"))
    assert result.gains["Ki"].item() == pytest.approx(0.3253, rel=1e-3)
    assert not any(result.violations)


def test_each_channel_gets_its_integrator():
    G = ht.block([[LAG, 0.5 * LAG], [0, 1 / (s + 2)]])
    result = ht.design(ht.augw(G, 0.5 + 0.5 / s, 0.1))
    assert np.linalg.eigvals(result.controller.A).tolist() == [0, 0]
    assert result.certified


def test_the_closed_loop_loses_the_cancelled_integrator():
    # With K = (s + 1) / s, the loop is 1 / s, and S / s is 1 / (s + 1).
    loop = ht.close_loop(ht.augw(LAG, 1 / s), (s + 1) / s)
    assert ht.hinfnorm(loop).value == pytest.approx(1.0)
    assert ht.hinfnorm(ht.close_loop(ht.augw(LAG, 1 / s), 1.0)).value == np.inf


@pytest.mark.parametrize("options", [{"order": 0}, {"structure": ht.PID("PD")}])
def test_a_controller_that_cannot_integrate_is_told_so(options):
    with pytest.raises(ht.StabilizationError, match="give the controller the same pole"):
        ht.mixsyn(LAG, 1 / s, 0.1, **options)


@pytest.mark.parametrize(
    ("G", "W1", "W2", "W3"),
    [
        (LAG, 0.5 / (s + 1e-2), 0.1, 0.3 * s + 0.2),
        (DEAD, 0.2 / s, 0.1, (s**2 + 1) / (s + 3)),
        (LAG, 0.5 / (s + 1e-2), 0.01 * s + 0.1, 0.1),  # Here the controller must roll off.
        (DEAD, 0.1 / (s + 1e-2), 0.1, 0.01 * s**2 + 0.3 * s + 0.2),
    ],
)
def test_a_weight_may_be_improper(G, W1, W2, W3):
    result = ht.mixsyn(G, W1, W2, W3, order=2)
    assert result.certified
    assert result.value == pytest.approx(peak(G, result.controller, W1, W2, W3), rel=1e-3)


def test_an_improper_weight_adds_no_state_if_the_process_rolls_off():
    plant = ht.augw(LAG, None, None, 0.3 * s + 0.2)
    assert plant.nstates == 1
    assert plant.response([2.0])[0, 0, 1] == pytest.approx((0.6j + 0.2) / (2j + 1))


def test_a_loop_that_cannot_be_finite_is_refused():
    with pytest.raises(ht.InputError, match="does not roll off"):
        ht.mixsyn(LAG, 1, s + 1, structure=ht.PID("PI"))
    with pytest.raises(ht.InputError, match="stable weight"):
        ht.augw(LAG, 1 / (s - 1))


def test_a_weight_in_a_transfer_matrix_gives_the_same_level():
    matrix = ht.block([[0.5 / s, -0.5 / s * LAG], [0, 0.1], [1, -LAG]])
    result = ht.design(matrix, 1, nmeas=1, ncon=1)
    assert result.value == pytest.approx(peak(LAG, result.controller, 0.5 / s, 0.1), rel=1e-4)
    assert result.value == pytest.approx(ht.mixsyn(LAG, 0.5 / s, 0.1, order=1).value, rel=1e-4)


@pytest.mark.parametrize(
    ("G", "W1", "W2", "W3", "order"),
    [
        (LAG, (s + 1e-4) / s, 0.1, 0, 1),  # The corner is far below the process's,
        (LAG, 0.5 / s, 0.1, 0.1 * (s / 1e4 + 1) ** 2, 1),  # or far above it.
        (LAG / s, 0.5 / (s + 1), 0.1 / s, 0, 0),  # The process integrates the same signal.
    ],
)
def test_less_usual_weights(G, W1, W2, W3, order):
    result = ht.mixsyn(G, W1, W2, W3, order=order)
    assert result.value == pytest.approx(peak(G, result.controller, W1, W2, W3), rel=1e-3)


@pytest.mark.parametrize("W2", [0.1, 0.1 * s + 0.1])
def test_a_hidden_oscillation_of_the_process_is_no_weight(W2):
    G = ht.System(A=[[-1, 0, 0], [0, 0, 1], [0, -4, 0]], B=[1, 0, 0], C=[1, 1, 0])
    with pytest.raises(ht.StabilizationError, match=r"2j is uncontrollable"):
        ht.mixsyn(G, LAG, W2, order=1, starts=1)


def test_an_integrator_outside_the_loop_counts_unless_it_is_cancelled():
    # The speed is measured, and the position is z.
    ports = {"B1": [1, 0], "B2": [1, 0], "C1": [[0, 1], [0, 0]], "D12": [0, 1], "C2": [1, 0]}
    plant = ht.Plant(A=[[-1, 0], [1, 0]], **ports)
    assert not ht.margins(plant, -1.0).stable
    assert ht.margins(plant, -1 - 1 / s).stable
    assert any("s = 0 lie outside" in note for note in ht.design(plant, 1).notes)


def test_an_initial_controller_that_integrates_is_kept_in_any_realisation():
    K = (s + 0.2) / (s * (s / 10 + 1))
    result = ht.design(ht.augw(DEAD, 0.2 / s, 0.1), 2, initial=K, starts=0, time_limit=0)
    assert result.controller.system(1j) == pytest.approx(K(1j))


def test_the_report_and_the_command_take_an_integrating_weight(tmp_path, capsys):
    plant = ht.augw(DEAD, 0.2 / s, 0.1)
    result = ht.design(plant, 1)
    result.report(tmp_path / "report.html", plant)
    assert "The closed loop is stable" in (tmp_path / "report.html").read_text()
    result.save(tmp_path / "K.mat")
    blocks = {name: block for name, block in vars(plant).items() if block.terms}
    fields = {name: list(block.terms) for name, block in blocks.items()}
    fields |= {f"h{name}": np.array(block.delays) for name, block in blocks.items()}
    ht.io.write_mat(tmp_path / "P.mat", {"P": fields})
    main(["norm", str(tmp_path / "P.mat"), "--controller", str(tmp_path / "K.mat"), "--json"])
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(result.value, rel=1e-5)


def test_a_slow_root_cannot_hide_beside_a_weights_pole():
    # The second channel has no use for its integrator, whose gain shows at zero frequency only.
    G = lags([[12.8, -18.9], [6.6, -19.4]], [[16.7, 21], [10.9, 14.4]], [[1, 3], [7, 3]])
    options = {"W1": ht.append(0.05 / s, 0.5), "W2": 0.5, "structure": ht.PID("PI", diagonal=True)}
    assert ht.mixsyn(G, **options).value <= 1.002 * ht.mixsyn(G, decay_rate=1e-4, **options).value


@pytest.mark.parametrize(
    ("weight", "order"),
    [(lambda p: (s / 2 + 0.3) / (p * (s + 1)), 2), (lambda p: (s + 0.3) ** 2 / (2 * p * p), 3)],
)
def test_rounding_beside_an_integrator_does_not_stop_the_search(weight, order):
    """A stable weight with nearly the same poles has nearly the same optimum."""
    process = 1 / ((5 * s + 1) * (s + 1))
    exact, near = (ht.mixsyn(process, weight(p), 0.1, order=order) for p in (s, s + 1e-4))
    assert exact.value == pytest.approx(near.value, rel=5e-3)
