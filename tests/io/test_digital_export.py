"""A digital controller in python-control, SciPy and a MAT file."""

import numpy as np
import pytest
from scipy import io, signal

import hifoo_tds as ht
from hifoo_tds.synthesis.result import Design
from tests import digital as d

CONTROLLERS = [d.stable(np.random.default_rng(0), 3, 2, 1), d.with_delays(6)["predictor"]]


@pytest.mark.parametrize("K", [*CONTROLLERS, d.gain([[1, 2]])])
def test_python_control_gets_the_sample_time(K):
    control = pytest.importorskip("control")
    y = d.noise(K, 30)
    for model in (K.to_control(), ht.io.to_control(K)):
        assert model.dt == d.DT
        u = control.forced_response(model, U=y.T, squeeze=False).outputs
        np.testing.assert_allclose(u.T, d.recursion(K, y), atol=1e-12)


@pytest.mark.parametrize("K", [*CONTROLLERS, d.gain([[1, 2]])])
def test_scipy_gets_the_sample_time(K):
    y = d.noise(K, 30)
    for model in (K.to_scipy(), ht.io.to_scipy(K)):
        assert model.dt == d.DT
        np.testing.assert_allclose(signal.dlsim(model, y)[1], d.recursion(K, y), atol=1e-12)


def test_a_result_gives_its_digital_controller_if_it_has_one():
    fields = ht.Controller(D=2), "hinf", 1, 1, 1, 0, -1, True, True
    assert ht.io.to_scipy(Design(*fields)).dt is None
    assert ht.io.to_scipy(Design(*fields, digital=d.gain(2))).dt == d.DT


def test_a_mat_file_gets_the_sample_time(tmp_path):
    K = CONTROLLERS[0]
    ht.io.write_mat(tmp_path / "K.mat", {"K": K})
    saved = io.loadmat(tmp_path / "K.mat")["K"][0, 0]
    for name, expected in zip([*"abcd", "Ts"], [K.A, K.B, K.C, K.D, [[d.DT]]], strict=True):
        np.testing.assert_array_equal(saved[name], expected)
