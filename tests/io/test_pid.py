"""MATLAB's ``pid`` and ``pidstd`` objects."""

import matio
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hifoo_tds as ht
from hifoo_tds.io import MatlabObject, as_controller, as_system, read_mat, write_mat
from matlab_compat import load
from tests.io.helpers import W, as_matlab_saves

S = 1j * W
CASES = [
    ("pid", {"Kp": 2, "Ki": 3, "Kd": 4, "Tf": 0.5}, 2 + 3 / S + 4 * S / (S / 2 + 1), 2),
    ("pid", {"Kp": 2, "Ki": 3, "Kd": 0, "Tf": 0.5}, 2 + 3 / S, 1),
    ("pid", {"Kp": 0, "Ki": -3, "Kd": 0, "Tf": 0}, -3 / S, 1),
    ("pid", {"Kp": 2, "Ki": 0, "Kd": 0, "Tf": 0}, 2 + 0 * S, 0),
    ("pidstd", {"Kp": 2, "Ti": 4, "Td": 3, "N": 6}, 2 * (1 + 0.25 / S + 3 * S / (S / 2 + 1)), 2),
    ("pidstd", {"Kp": 2, "Ti": np.inf, "Td": 3, "N": 6}, 2 * (1 + 3 * S / (S / 2 + 1)), 1),
    ("pidstd", {"Kp": 2, "Ti": 4, "Td": 0, "N": np.inf}, 2 + 0.5 / S, 1),
]


@pytest.mark.parametrize(("kind", "gains", "expected", "order"), CASES)
def test_saved_objects(tmp_path, kind, gains, expected, order):
    data = {name: np.full((1, 1), float(gain)) for name, gain in gains.items()}
    stored, path = as_matlab_saves(kind, data, {"Input": 0, "Output": 0, "IO": 0}), tmp_path / "C"
    matio.save_to_mat(str(path), {"C": stored}, version="v7")
    K = ht.load_controller(path)
    assert K.order == order
    assert_allclose(K.response(W).ravel(), expected)
    assert {name: getattr(load(path).C, name).item() for name in gains} == gains
    write_mat(path, read_mat(path))
    assert ht.load_controller(path) == K


def test_an_ideal_derivative_is_a_system_but_no_controller():
    ideal = MatlabObject("pid", {"Kp": 1, "Kd": 2})
    assert_allclose(ht.series(ideal, ht.tf(1, [1, 1])).response(W).ravel(), (1 + 2 * S) / (S + 1))
    with pytest.raises(ht.InputError, match="no state-space model"):
        as_controller(ideal)


@pytest.mark.parametrize(
    ("kind", "properties", "message"),
    [
        ("pid", {"Kp": 1, "Ts": 0.1}, "discrete-time"),
        ("pid", {"Kp": np.inf}, "finite gains"),
        ("pid", {}, "expected Kp, Ki, Kd, Tf, found none"),
        ("pidstd", {"Ti": 0}, "Ti: expected a positive number"),
        ("pid2", {"Kp": 1}, "Convert it with ss"),
    ],
)
def test_refusals(kind, properties, message):
    with pytest.raises(ht.InputError, match=message):
        as_system(MatlabObject(kind, properties))


def test_another_model_in_the_file_is_still_the_one_that_is_read(tmp_path):
    G, path = ht.System(-1, 1, 1), tmp_path / "loop.mat"
    write_mat(path, {"G": G, "C": MatlabObject("pid", {"Kp": 2})})
    assert ht.load_system(path) == G
    assert ht.load_controller(path, "C").D == 2
    with pytest.warns(UserWarning, match="G was read as the controller, and not the PID C"):
        ht.load_controller(path)
