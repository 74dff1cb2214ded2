"""Each way to write a discrete-time model gives its transfer function."""

import control
import numpy as np
import pytest
from scipy import signal

import hifoo_tds as ht
from hifoo_tds.io import MatlabObject, write_mat
from hifoo_tds.model.digital import Digital
from tests.discrete.models import DT, as_control, s
from tests.support import SHARED, needs_shared

W = np.array([0.01, 0.7, 9.0, 30.0])
Z = np.exp(1j * W * DT)
A, B, C, D = (np.array(M, float) for M in ([[0.5, 1], [0, -0.2]], [[0], [1]], [[1, 0]], [[0]]))
PLAIN = 1 / ((Z - 0.5) * (Z + 0.2))
STRUCT = {"A": A, "B": B, "C": C, "Ts": DT}
FILES = SHARED / "matfiles" / "matlab"


def read(model):
    return ht.series(model)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (control.ss(A, B, C, D, DT), PLAIN),
        (control.tf(1, [1, -0.3, -0.1], DT), PLAIN),
        (signal.dlti(A, B, C, D, dt=DT), PLAIN),
        (signal.dlti([1], [1, -0.3, -0.1], dt=DT), PLAIN),
        (signal.dlti([], [0.5, -0.2, 0, 0], 1, dt=DT), PLAIN / Z**2),
        (signal.dlti([0.9, 0], [1, 0.95, 0], 2, dt=DT), 2 * (Z - 0.9) / (Z - 1) / (Z - 0.95)),
        ((A, B, C, D, DT), PLAIN),
        (([[1.0]], [1, -0.3, -0.1], DT), PLAIN),
        ((np.zeros(0), np.array([0.5, -0.2]), 1.0, DT), PLAIN),
        (Digital(A, B, C, D, DT), PLAIN),
        (STRUCT, PLAIN),
        (STRUCT | {"InputDelay": 3, "OutputDelay": 0.3 / DT}, PLAIN / Z**6),
        (STRUCT | {"E": 2 * np.eye(2), "A": 2 * A}, PLAIN / 2),
        ({"num": 1, "den": [1, -0.3, -0.1], "IODelay": 4, "Ts": DT}, PLAIN / Z**4),
        (
            {"num": [1, 2], "den": [1, 0, 0.5], "Variable": "z^-1", "Ts": DT},
            (1 + 2 / Z) / (1 + 0.5 / Z**2),
        ),
        ({"num": [1, 2, 3], "den": [1, 0, 0], "Ts": DT}, 1 + 2 / Z + 3 / Z**2),
        ({"num": 0, "den": [1, 0], "Ts": DT}, 0 * Z),
        (
            {
                "A": [0.5, 0.1],
                "hA": [0, 3],
                "B": [1, 2],
                "hB": [1, 4],
                "C": 1,
                "D": 1,
                "hD": 2,
                "Ts": DT,
            },
            (1 / Z + 2 / Z**4) / (Z - 0.5 - 0.1 / Z**3) + 1 / Z**2,
        ),
        (
            {"E": [1, 0.3], "hE": [0, 2], "A": 0.5, "B": 1, "C": 1, "Ts": DT},
            1 / (Z + 0.3 / Z - 0.5),
        ),
        (
            MatlabObject(
                "ss",
                {"a": 0.5, "b": [[1, -0.2]], "c": [[1], [1]], "d": [[0, 0], [0, 0.1]]}
                | {"InternalDelay": 3, "Ts": DT},
            ),
            1 / (Z - 0.5 + 0.2 / (Z**3 - 0.1)),
        ),
    ],
)
def test_the_response(model, expected):
    system = read(model)
    assert system.dt == DT
    np.testing.assert_allclose(system.response(W)[:, 0, 0], expected, rtol=1e-11)
    np.testing.assert_allclose(as_control(system)(Z), expected, rtol=1e-11)


@pytest.mark.parametrize("seed", range(6))
def test_delays_in_every_block(seed):
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 4, 3)
    fields, at = {"Ts": DT}, {}
    for name, shape in {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m)}.items():
        terms = rng.normal(size=(2, *shape)) * (rng.random((2, *shape)) < 0.7)
        delays = rng.choice(5, 2, replace=False)
        fields |= {name: list(terms), f"h{name}": delays}
        at[name] = np.tensordot(Z[:, None] ** -delays, terms, 1)
    expected = at["C"] @ np.linalg.solve(Z[:, None, None] * np.eye(n) - at["A"], at["B"]) + at["D"]
    np.testing.assert_allclose(read(fields).response(W), expected, atol=1e-10)


def test_a_dead_time_costs_one_state_a_sample():
    full = STRUCT | {"A": np.eye(3) / 2, "B": np.ones((3, 1)), "C": np.ones((1, 3)), "D": 1}
    assert read(full | {"InputDelay": 10, "OutputDelay": 20}).nstates == 33


def test_entries_share_an_unstable_pole():
    G = control.tf([[[1], [2]]], [[[1, -1.5], [1, -1.5, 0]]], DT)
    assert ht.stability(G).unstable_roots == 1


@pytest.mark.parametrize(
    ("rule", "integrator"),
    [("F", DT / (Z - 1)), ("BackwardEuler", DT * Z / (Z - 1)), ("T", DT / 2 * (Z + 1) / (Z - 1))],
)
def test_a_pid_follows_its_formulas(rule, integrator):
    gains = {"Kp": 2, "Ki": 3, "Kd": 0.5, "Tf": 0.2, "Ts": DT}
    found = read(MatlabObject("pid", gains | {"IFormula": rule, "DFormula": rule}))
    expected = 2 + 3 * integrator + 0.5 / (0.2 + integrator)
    np.testing.assert_allclose(found.response(W)[:, 0, 0], expected, rtol=1e-10)


@pytest.mark.parametrize(
    "model", [control.tf(1, [1, 0.5], True), signal.dlti([1], [1, 0.5]), STRUCT | {"Ts": -1}]
)
def test_an_unspecified_sample_time_fits_any_other(model):
    assert read(model).dt is True
    assert ht.series(model, STRUCT).dt == DT


def test_the_sample_time_is_in_seconds():
    with pytest.warns(UserWarning, match="minutes"):
        system = read(STRUCT | {"TimeUnit": "minutes", "InputDelay": 2})
    assert (system.dt, system.nstates) == (6, 4)


def test_roots_keep_the_digits_that_a_polynomial_loses():
    poles = 1 - 1e-4 * np.arange(1, 9)
    model = signal.dlti([], poles, np.prod(1 - poles), dt=DT)
    assert ht.hinfnorm(model).value == pytest.approx(1, rel=1e-8)
    with pytest.warns(ht.AccuracyWarning, match="rounding its coefficients"):
        read(control.c2d(1 / (s + 1) ** 6, 0.01))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (STRUCT | {"InputDelay": 0.3}, "whole numbers of samples, found 0.3"),
        (STRUCT | {"InputDelay": 1e9}, "at most 2100 states"),
        (STRUCT | {"InputDelay": 1500, "A": [A, A], "hA": [0, 400]}, "at most 2100 states"),
        (STRUCT | {"Ts": -0.5}, "Ts: expected 0"),
        (STRUCT | {"Ts": [1, 2]}, "Ts: expected 0"),
        (STRUCT | {"E": [[0, 1], [0, 0]], "A": np.eye(2)}, "causal"),
        (control.tf([1, 0, 0], [1, 2], DT), "causal"),
        (signal.dlti([1, 2], [0], 1, dt=DT), "causal"),
        (MatlabObject("pid", {"Ki": 1, "Ts": -1}), "sample time of a discrete-time PID"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(ht.InputError, match=message):
        ht.roots(model)


def test_tuples_that_could_be_something_else():
    assert ht.io.as_controller((1, 2, 3, 4, 5)).D.size == 5
    with pytest.warns(UserWarning, match=r"could be the discrete-time \(zeros"):
        ht.roots(signal.cont2discrete(([], [-1], 1), DT, "bilinear"))


def test_models_are_saved_and_loaded(tmp_path):
    plant, system = ht.augw(STRUCT, 1, 0.5), read(STRUCT | {"Ts": -1})
    write_mat(tmp_path / "a.mat", {"P": plant, "G": system})
    assert ht.load_plant(tmp_path / "a.mat", "P") == plant
    assert ht.load_system(tmp_path / "a.mat", "G") == system
    assert ht.load_controller(tmp_path / "a.mat", "G").dt is True


def test_a_loose_sample_time_may_be_a_bystander(tmp_path):
    write_mat(tmp_path / "a.mat", STRUCT)
    with pytest.warns(UserWarning, match="read as a discrete-time model"):
        assert ht.load_system(tmp_path / "a.mat").dt == DT


@needs_shared
def test_files_that_matlab_saved():
    pzt = ht.load_system(FILES / "ss_discrete_v73.mat", "Sys_Cd_pzt")
    assert pzt.dt == pytest.approx(1 / (7200 / 60 * 420))
    assert ht.hinfnorm(pzt).value == pytest.approx(control.linfnorm(as_control(pzt))[0])
    vcm = ht.load_system(FILES / "ss_discrete_v73.mat", "Sys_Cd_vcm")
    assert ht.stability(vcm).verdict == "marginal"  # It has integral action.
    assert ht.roots(ht.load_controller(FILES / "tf_oldstyle9_v7.mat", "sys_C1")).tolist() == [1, 0]

    name = "Tuning_Parameters.mpcobj.Model.Plant"
    shell = ht.load_system(FILES / "tf_iodelay_groups_in_mpc_v7.mat", name)
    pulses = [shell.D, *(shell.C @ np.linalg.matrix_power(shell.A, k) @ shell.B for k in range(12))]
    arrival = (abs(np.array(pulses)) > 1e-12).argmax(axis=0)
    dead_times = np.array([[27, 28, 27], [18, 14, 15], [20, 22, 0]])  # Of the continuous process.
    np.testing.assert_array_equal(arrival, dead_times // 4 + 1)
