"""Designs for discrete-time plants, judged by python-control and by closed forms."""

import json

import control
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import hifoo_tds as ht
from hifoo_tds.cli.main import main
from hifoo_tds.model.digital import Digital
from tests.discrete.models import (
    DT,
    INTEGRATING_WEIGHT,
    LAG,
    WEIGHT,
    as_control,
    mixed_sensitivity,
    s,
    z,
)

G = LAG * z**-5
PLANT = ht.augw(G, WEIGHT, 0.1)
FREE = np.nan


def check(result, G=G, W1=WEIGHT, W2=0.1):
    peak, radius = mixed_sensitivity(G, result.digital, W1, W2)
    assert result.stable
    assert result.certified
    assert radius < 1
    assert result.value == pytest.approx(peak, rel=1e-4)
    assert np.exp(result.abscissa * DT) == pytest.approx(radius, rel=1e-6)
    assert 0 <= result.frequency <= np.pi / DT
    return result


@pytest.fixture(scope="module")
def result():
    return ht.mixsyn(G, WEIGHT, 0.1, order=2)


def test_the_figures_are_those_of_the_discrete_loop(result):
    check(result)
    loop = ht.close_loop(PLANT, result)
    assert np.linalg.norm(loop.response(result.frequency)) == pytest.approx(result.value)
    assert result.digital.dt == result.controller.dt == DT
    np.testing.assert_array_equal(result.controller.A, result.digital.A)
    assert "in discrete time" in repr(result)
    assert "in discrete time" in result._repr_html_()


def test_a_saved_result_is_still_discrete(result, tmp_path):
    result.save(tmp_path / "K.mat")
    for again in (ht.load_result(tmp_path / "K.mat"), ht.load_controller(tmp_path / "K.mat")):
        assert ht.close_loop(PLANT, again) == ht.close_loop(PLANT, result.digital)
        assert ht.feedback(G, again) == ht.feedback(G, result)
        assert ht.design(PLANT, initial=again, starts=0).value <= result.value * (1 + 1e-9)
        with pytest.raises(ht.InputError, match="one time base"):
            ht.close_loop(ht.example_plant(1), again)
    with pytest.raises(ht.InputError, match="discrete-time"):
        result.report(tmp_path / "a.html", PLANT)


@pytest.mark.parametrize("pole", [2.0, -3.0])
def test_the_least_control_that_stabilises(pole):
    """For 1 / (z - p), no controller has a peak of K S under p^2 - 1."""
    result = ht.mixsyn(1 / (z - pole), None, 1, order=1)
    assert result.value == pytest.approx(pole**2 - 1, rel=1e-5)


def test_h2_gives_the_riccati_gain():
    A, B = np.array([[1.1, 0.5], [0, -0.4]]), np.array([[0.0], [1]])
    X = solve_discrete_are(A, B, np.eye(2), 1)
    signals = {"B1": np.eye(2), "C1": np.eye(3, 2), "D12": [[0], [0], [1]], "C2": np.eye(2)}
    result = ht.design({"A": A, "B2": B, "Ts": -1} | signals, 0, objective="h2")
    assert result.value == pytest.approx(np.sqrt(np.trace(X)), rel=1e-6)
    np.testing.assert_allclose(result.digital.D, -B.T @ X @ A / (1 + B.T @ X @ B), rtol=1e-3)
    assert result.digital.dt == 1
    assert result.controller.dt is True
    assert "counted in samples" in repr(result)


def test_stabilize_reports_the_discrete_rate():
    result = ht.design({"A": -2, "B": 1, "C": 1, "Ts": DT}, 0, objective="stabilize")
    rate = np.log(abs(result.digital.D.item() - 2)) / DT
    assert (result.value, *result.values, result.abscissa) == pytest.approx([rate] * 3)
    assert rate < 0


@pytest.mark.parametrize("process", [1 / (z + 1), 1 / (z**2 - 1), (z - 0.3) / (z + 1) ** 2])
def test_poles_at_minus_one(process):
    W1 = 0.5 * z / (z - 0.5)
    result = ht.design(ht.augw(process, W1, 0.1), 2)
    check(result, process, W1)
    again = ht.design(ht.augw(process, W1, 0.1), initial=result, starts=0)
    assert again.value <= result.value * (1 + 1e-6)


@pytest.mark.parametrize("process", [G, control.c2d(1 / s / (s + 1), DT) / z])
def test_a_weight_may_integrate(process):
    result = check(
        ht.mixsyn(process, INTEGRATING_WEIGHT, 0.1, order=2), process, INTEGRATING_WEIGHT
    )
    assert "poles at z = 1 lie outside" in result.notes[0]


@pytest.mark.parametrize("dt", [0.1, 0.002])
def test_a_weights_integrator_is_found_in_state_space(dt):
    process, W1 = 1 / (5 * s + 1) / (s + 1), control.ss((s / 2 + 0.3) / s / (s + 1))
    G, W1 = control.c2d(process, dt), control.c2d(W1, dt, "tustin")
    plant = ht.augw(G, W1, 0.1)
    result = ht.design(plant, 2)
    assert "poles at z = 1 lie outside" in result.notes[0]
    assert result.value == pytest.approx(mixed_sensitivity(G, result.digital, W1, 0.1)[0], rel=1e-4)
    assert result.value == pytest.approx(ht.hinfnorm(ht.close_loop(plant, result)).value)


def test_ringing_is_noted():
    small = ht.Pattern(D=FREE, lower=1e-5, upper=2e-5)
    result = ht.mixsyn(1 / (z + 0.9999), 0.5 * z / (z - 0.5), structure=small)
    assert "the loop has a pole near z = -1, of modulus 0.9999" in result.notes[-1]


def test_a_pid_is_trapezoidal_and_does_not_ring():
    result = check(ht.design(PLANT, structure=ht.PID(lower=0)))
    Kp, Ki, Kd, Tf = (result.gains[name].item() for name in ("Kp", "Ki", "Kd", "Tf"))
    integrator = DT / 2 * (0.3j + 1) / (0.3j - 1)
    assert as_control(result.digital)(0.3j) == pytest.approx(
        Kp + Ki * integrator + Kd / (Tf + integrator)
    )
    assert ht.mixsyn(LAG, WEIGHT, 1e-3, structure=ht.PID()).gains["Tf"] >= DT / 2


def test_strictly_proper_leaves_a_sample_to_compute_in():
    first, second = ht.sweep_orders(PLANT, [1, 2], strictly_proper=True)
    assert not check(second).digital.D.any()
    assert second.controller.order == 2
    assert second.settings["strictly_proper"]
    # A delay and a controller of order 1 are one such controller.
    assert second.value <= min(first.value, ht.mixsyn(G / z, WEIGHT, 0.1, order=1).value)


def test_a_pattern_is_that_of_the_difference_equation():
    pattern = ht.Pattern(A=1, B=FREE, C=1, D=FREE, upper={"D": 0.7})
    K = check(ht.design(PLANT, structure=pattern)).digital
    assert (K.A.item(), K.C.item()) == (1, 1)
    assert K.D.item() <= 0.7
    free = ht.design(PLANT, structure=ht.Pattern(A=1, B=FREE, C=1, D=FREE))
    assert free.value == pytest.approx(ht.design(PLANT, structure=ht.PID("PI")).value, rel=1e-4)


def test_a_function_returns_a_digital_controller():
    def pi(x):
        return Digital(*np.reshape([1.0, x[0], 1.0, x[1]], (4, 1, 1)), DT)

    result = check(ht.design(PLANT, structure=ht.Parametric(pi, [0.02, 1.0]), starts=2))
    np.testing.assert_allclose(result.digital.B, pi(result.gains["parameters"]).B)
    lag = ht.Parametric(lambda x: ht.Controller(-1, 1, x[0], 0), [1.0])
    with pytest.raises(ht.InputError, match="one time base"):
        ht.design(PLANT, structure=lag)


@pytest.mark.parametrize("strictly_proper", [False, True])
def test_decentralized(strictly_proper):
    process = ht.block([[1 / (z - 0.5), 0.2 / z], [0.1, 1 / (z - 0.8)]])
    structure = ht.Decentralized([(1, 1), (1, 1)], 1, strictly_proper)
    K = ht.mixsyn(process, z / (z - 0.9), 1, structure=structure, starts=3).controller
    assert not K.response(3.0)[0, [0, 1], [1, 0]].any()
    assert K.D.any() != strictly_proper


def test_a_bound_on_the_controller():
    result = ht.design([PLANT, ht.Goal("controller", bound=3)], 1)
    gain = abs(as_control(result.digital)(np.exp(1j * np.linspace(0, np.pi, 2000)))).max()
    assert result.values[1] == pytest.approx(gain)
    assert gain == pytest.approx(3, rel=1e-3)


def test_a_failure_is_told_in_z():
    hidden = {"A": np.diag([-2, 0.5]), "B": [[0], [1]], "C": [[1, 1]], "Ts": DT}
    with pytest.raises(
        ht.StabilizationError, match=r"z = -2 is uncontrollable.*modulus 2$"
    ) as info:
        ht.design(hidden, 1, objective="stabilize")
    assert info.value.abscissa == pytest.approx(np.log(2) / DT)
    assert info.value.controller.dt == DT
    plants = [hidden, hidden | {"B": [[1], [1]], "Ts": 1}]
    failed, done = ht.design_batch(plants, 1, objective="stabilize")
    assert str(failed) == str(info.value)
    assert done.digital.dt == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decay_rate": 0.1}, "decay_rate: expected none"),
        ({"max_pole": 5}, "max_pole: expected none"),
        ({"controller_penalty": 0.1}, "controller_penalty: expected none"),
        ({"objective": "abscissa"}, "found 'abscissa'"),
        ({"plant": ht.Goal(PLANT, "radius")}, "found 'radius'"),
        ({"plant": ht.Goal(PLANT, robustness=1)}, "robustness"),
        ({"plant": [PLANT, ht.Goal(PLANT, "stabilize", bound=-1)]}, "bound: expected none"),
        ({"structure": ht.Pattern(D=[FREE, FREE], hD=[0, 1])}, "without delays"),
        ({"structure": ht.Pattern(A=1, B=[FREE, FREE])}, "B to be 1 x 1"),
        ({"structure": ht.Pattern(A=1, B=FREE, C=1), "order": 2}, "order: expected the structure"),
        ({"strictly_proper": True, "order": 0}, "order: expected an integer of 1 or more"),
        ({"strictly_proper": True, "order": 1, "initial": LAG}, "initial: expected at most 1"),
        ({"initial": 1 / (z + 1)}, "pole at z = -1"),
        ({"plant": ht.augw(1 / (z + 1), 1), "structure": ht.PID()}, "pole at z = -1"),
        ({"plant": ht.augw(G, 1 / (z + 1))}, "pole at z = -1"),
    ],
)
def test_what_the_map_would_change_is_refused(options, message):
    with pytest.raises(ht.InputError, match=message):
        ht.design(**{"plant": PLANT} | options)


def test_the_command(tmp_path, monkeypatch, capsys):
    def run(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    ht.io.write_mat("P.mat", {"P": PLANT.system})
    assert "discrete-time system: 8 states" in run("info P.mat").out
    found = json.loads(run("design P.mat --nmeas 1 --ncon 1 --order 1 --out K.mat --json").out)
    assert found["controller"]["dt"] == DT
    peak, _ = mixed_sensitivity(G, ht.load_controller("K.mat"), WEIGHT, 0.1)
    norm = json.loads(run("norm P.mat --controller K.mat --json").out)
    assert (found["value"], norm["value"]) == pytest.approx((peak, peak), rel=1e-4)
    assert "9 root(s) in z, largest first" in run("roots P.mat --controller K.mat").out
    assert "one time base" in run("norm example1 --controller K.mat", 2).err
    assert "--report" in run("design P.mat --nmeas 1 --ncon 1 --report a.html", 2).err
