"""LTI objects of MATLAB, Octave, python-control and SciPy."""

import control
import matio
import numpy as np
import pytest
import scipy.io
from matio.utils.matclass import MatlabOpaque
from scipy import signal

import hifoo_tds as ht
from hifoo_tds.io import MatlabObject, as_controller, as_plant, as_system
from tests.io.helpers import W, as_matlab_saves, cell, octave
from tests.support import needs_octave

S = 1j * W
NONE = np.zeros((0, 0))
A, B, C, D = map(
    np.random.default_rng(1).normal, [0] * 4, [1] * 4, [(3, 3), (3, 4), (4, 3), (4, 4)]
)
RESPONSE = C @ np.linalg.solve(S[:, None, None] * np.eye(3) - A, B + 0j) + D


def ss(**properties):
    return MatlabObject("ss", {"a": A, "b": B, "c": C, "d": D} | properties)


def lag(delays):
    return np.exp(-S[:, None, None] * np.atleast_2d(delays))


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_saved_objects_with_every_kind_of_delay(tmp_path, version):
    outer = {"Input": [[0.1], [0.2]], "Output": [[0.3], [0.0]]}
    matrices = {"a": A, "b": B, "c": C, "d": D, "e": NONE}
    polynomials = {
        "num": cell(1.0, [2.0, 0], 0.0, 4.0).reshape(2, 2),
        "den": cell([1.0, 1], [1.0, 2], 1.0, [1.0, 3]).reshape(2, 2),
    }
    factors = {"z": cell(-1.0), "p": cell(np.array([[-1 + 2j], [-1 - 2j]])), "k": np.eye(1) * 3}
    variables = {
        "G": as_matlab_saves("ss", matrices, outer | {"Internal": [[0.7], [0.4]]}),
        "data": {"H": as_matlab_saves("tf", polynomials, outer | {"IO": [[1, 2], [3, 4]]})},
        "Z": as_matlab_saves("zpk", factors, {"Input": 0, "Output": 0.5, "IO": 1}),
        "x": MatlabOpaque({"s": "x^2"}, "sym"),
        "U": MatlabOpaque({"Version_": np.eye(1)}, "uss"),
    }
    path = tmp_path / "objects.mat"
    matio.save_to_mat(str(path), variables, version=version)
    loaded, ends = ht.io.read_mat(path), lag([0.1, 0.2]) * lag([[0.3], [0.0]])

    T, inside = RESPONSE, lag([0.7, 0.4]) * np.eye(2)
    loop = inside @ np.linalg.solve(np.eye(2) - T[:, 2:, 2:] @ inside, T[:, 2:, :2])
    expected = (T[:, :2, :2] + T[:, :2, 2:] @ loop) * ends
    np.testing.assert_allclose(as_system(loaded["G"]).response(W), expected)

    H = np.moveaxis([[1 / (S + 1), 2 * S / (S + 2)], [0 * S, 4 / (S + 3)]], -1, 0)
    found = as_system(loaded["data"]["H"]).response(W)
    np.testing.assert_allclose(found, H * lag([[1, 2], [3, 4]]) * ends, atol=1e-14)

    Z = 3 * (S + 1) / (S**2 + 2 * S + 5) * np.exp(-1.5 * S)
    np.testing.assert_allclose(as_system(loaded["Z"]).response(W).ravel(), Z)

    for name, kind in (("x", "sym"), ("U", "uss")):
        with pytest.raises(ht.InputError, match=f"found an object of class {kind}"):
            as_system(loaded[name])

    ht.io.write_mat(path, {"G": loaded["G"], "Z": loaded["Z"]})
    assert ht.load_system(path, "G") == as_system(loaded["G"])
    np.testing.assert_allclose(ht.load_system(path, "Z").response(W).ravel(), Z)


def test_loadmat_cannot_pass_an_object_on(tmp_path):
    matio.save_to_mat(str(tmp_path / "g.mat"), {"G": MatlabOpaque({"a": A}, "ss")}, version="v7")
    with pytest.raises(ht.InputError, match=r"scipy\.io\.loadmat.*use load_plant"):
        as_plant(scipy.io.loadmat(tmp_path / "g.mat"))


@pytest.mark.parametrize("unit", ["minutes", np.array([["minutes"]], np.dtypes.StringDType())])
def test_time_is_converted_to_seconds_with_a_warning(tmp_path, unit):
    data = {"num": cell(1.0), "den": cell([5.0, 1])}
    G = as_matlab_saves("tf", data, {"Input": 2, "Output": 0, "IO": 0}, TimeUnit_=unit)
    matio.save_to_mat(str(tmp_path / "g.mat"), {"G": G}, version="v7")
    with pytest.warns(UserWarning, match="minutes, and it was converted to seconds"):
        system = ht.load_system(tmp_path / "g.mat")
    np.testing.assert_allclose(system.response(W).ravel(), np.exp(-120 * S) / (300 * S + 1))


@pytest.mark.parametrize(
    ("inputs", "outputs"),
    [
        ({"U1": [1, 3, 4], "U2": 2}, {"Y1": [2, 4], "Y2": [3, 1]}),
        ({"U2": 2}, {"Y2": [3, 1]}),
        ({"w": [1, 3, 4], "other": 1}, {"Z": [2, 4], "V": [3, 1]}),
    ],
)
def test_groups_mark_the_channels(inputs, outputs):
    plant = as_plant(ss(InputGroup=inputs, OutputGroup=outputs))
    assert (plant.nmeas, plant.ncon) == (2, 1)
    np.testing.assert_allclose(plant.response(W), RESPONSE[:, [1, 3, 2, 0]][:, :, [0, 2, 3, 1]])


@pytest.mark.parametrize(
    ("model", "counts", "message"),
    [
        (ss(), (), "expected nmeas and ncon"),
        (ss(InputGroup={"valves": 1}), (), "its groups are valves"),
        (ss(InputGroup={"U2": 4}), (1, 2), "ncon: expected 1, as InputGroup says, found 2"),
        (ss(InputGroup={"U2": 5}), (1,), r"InputGroup.U2: expected channels from 1 to 4"),
        (ss(Ts=0.5), (1, 1), "discrete-time"),
        (ss(InputDelay=[1, 2]), (1, 1), "InputDelay: expected 1 or 4 delays, found 2"),
        (ss(InternalDelay=[1] * 5), (1, 1), "an input and an output for each of 5 delays"),
        (ss(TimeUnit="fortnights"), (1, 1), "TimeUnit: .* found 'fortnights'"),
        ({"z": [], "p": [1j], "k": 1}, (1, 1), "p: expected conjugate pairs"),
        ({"num": [1, 0, 0], "den": [1, 1]}, (1, 1), "no state-space model"),
        (MatlabObject("frd"), (1, 1), "class frd"),
        (MatlabObject("idss", ss().properties), (1, 1), "class idss. Convert it with ss"),
        (control.ss(-1, 1, 1, 0, dt=0.1), (1, 1), "discrete-time"),
        (control.tf(1, [1, 1], True), (1, 1), "discrete-time"),
        (control.frd([1, 2], [1, 2]), (1, 1), "class FrequencyResponseData"),
        (signal.dlti([1], [1, 0.5]), (1, 1), "discrete-time"),
    ],
)
def test_refusals(model, counts, message):
    with pytest.raises(ht.InputError, match=message):
        as_plant(model, *counts)


def test_many_close_resonances_of_a_zpk_stay_accurate():
    upper = np.linspace(100, 200, 20) * (1j - 0.005)
    poles, zeros = np.r_[upper, upper.conj(), -3], 0.99 * np.r_[upper, upper.conj()]
    s = 1j * np.linspace(90, 210, 50)
    expected = (
        -2 * np.exp(-s / 10) * np.prod(s[:, None] - zeros, 1) / np.prod(s[:, None] - poles, 1)
    )
    system = as_system(MatlabObject("zpk", {"z": zeros, "p": poles, "k": -2, "IODelay": 0.1}))
    np.testing.assert_allclose(system(s).ravel(), expected, rtol=1e-10)


def test_python_control_and_scipy_come_in():
    for model in (control.ss(A, B, C, D), signal.StateSpace(A, B, C, D)):
        np.testing.assert_allclose(as_plant(model, 1, 2).response(W), RESPONSE)
    row = as_system(control.tf([[[1], [2, 0]]], [[[1, 1], [1, 3]]])).response(W)
    np.testing.assert_allclose(row[:, 0], np.c_[1 / (S + 1), 2 * S / (S + 3)])
    column = as_system(signal.TransferFunction([[1, 0], [0, 2]], [1, 3])).response(W)
    np.testing.assert_allclose(column[:, :, 0], np.c_[S / (S + 3), 2 / (S + 3)])
    for model in (
        signal.lti([4, 4], [1, 2]),
        signal.lti([-1], [-2], 4),
        control.zpk([-1], [-2], 4),
    ):
        np.testing.assert_allclose(as_controller(model).response(W).ravel(), 4 * (S + 1) / (S + 2))
    assert as_controller(control.ss([], [], [], [[1, 2]])) == ht.Controller(D=[[1, 2]])


def test_controllers_go_out():
    K = ht.Controller(-2, 1, 3, 4)
    np.testing.assert_allclose(ht.io.to_control(K)(S), 3 / (S + 2) + 4)
    np.testing.assert_allclose(signal.freqresp(ht.io.to_scipy(K), W)[1], 3 / (S + 2) + 4)
    for export in (ht.io.to_control, ht.io.to_scipy):
        assert export(ht.Controller(D=[[1, 2]])).D.tolist() == [[1, 2]]
        with pytest.raises(ht.InputError, match="without delays"):
            export(ht.Controller(D=1, hD=0.5))


@needs_octave
def test_objects_of_octaves_control_package(tmp_path):
    script = """
    try, pkg load control; catch, disp('absent'); return; end
    P = mktito(ss(-1, [1 2], [3; 4], [0 5; 6 0]), 1, 1); G = tf({1, [2 0]}, {[1 1], [1 3]});
    gain = ss([1 2]); discrete = tf(1, [1 2], 0.1);
    save -text a.mat; save -v6 b.mat; save -v7 c.mat; save -hdf5 d.mat
    """
    if "absent" in octave(script, tmp_path):
        pytest.skip("Octave's control package is not installed")
    for name in "abcd":
        variables = ht.io.read_mat(tmp_path / f"{name}.mat")
        assert as_plant(variables) == ht.Plant(A=-1, B1=1, B2=2, C1=3, C2=4, D12=5, D21=6)
        row = as_system(variables["G"]).response(W)[:, 0]
        np.testing.assert_allclose(row, np.c_[1 / (S + 1), 2 * S / (S + 3)])
        assert as_controller(variables["gain"]).D.tolist() == [[1, 2]]
        with pytest.raises(ht.InputError, match="discrete-time"):
            as_system(variables["discrete"])
