"""Models that do not say which inputs are controls, and which outputs measurements."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hifoo_tds as ht
from hifoo_tds.io import MatlabObject
from matlab_compat import tds_create, tds_hiopt
from tests.io.helpers import W

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# x' = x + w + u, z = (x, u), y = x. Under u = k y the norm is sqrt(1 + k^2) / -(1 + k).
MATRICES = tuple(map(np.array, ([[1]], [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])))
PLANT = ht.Plant(A=1, B1=1, B2=1, C1=[1, 0], C2=1, D12=[0, 1])
MODELS = {
    "python-control": control.ss(*MATRICES),
    "system": ht.System(*MATRICES),
    "tuple": MATRICES,
    "struct": dict(zip("ABCD", MATRICES, strict=True)),
    "tds_create": tds_create(*([matrix] for matrix in MATRICES)),
    "one group": MatlabObject("ss", dict(zip("abcd", MATRICES, strict=True), InputGroup={"u": 2})),
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_the_controllers_size_splits_the_model(model):
    assert ht.Plant.from_system(model, 1, 1) == PLANT
    expected = np.outer(1 / (1j * W + 2), [1, -3])
    for K in (-3, control.tf(-3, 1), ht.tf(-3, 1), ([-3], [1])):
        assert_allclose(ht.close_loop(model, K).response(W)[:, :, 0], expected)
    # The loop is 3 / (s - 1), whose gain is 1 at the frequency sqrt(8).
    assert ht.margins(model, -3).phase == pytest.approx(np.degrees(np.arctan(np.sqrt(8))))


def test_it_is_python_controls_lft():
    generator = np.random.default_rng(0)
    P = control.ss(*(generator.normal(size=size) for size in [(3, 3), (3, 4), (5, 3), (5, 4)]))
    K = control.ss(-1, [[1, 2, 3]], [[1], [2]], generator.normal(size=(2, 3)))
    assert_allclose(ht.close_loop(P, K).response(W), np.moveaxis(P.lft(K)(1j * W), -1, 0))


@pytest.mark.parametrize("name", ["python-control", "tuple"])
def test_design_takes_the_counts_or_goes_by_its_start(name):
    model = MODELS[name]
    for options in ({"nmeas": 1, "ncon": 1, "starts": 1}, {"initial": -3, "starts": 0}):
        result = ht.design(model, 0, **options)
        k = result.controller.D.item()
        assert result.value == pytest.approx(np.hypot(1, k) / -(1 + k))
    (swept,) = ht.sweep_orders(model, [0], nmeas=1, ncon=1, starts=1)
    (batch,) = ht.design_batch([model], nmeas=1, ncon=1, starts=1)
    assert swept.controller == batch.controller
    with pytest.raises(ht.InputError, match="expected nmeas and ncon"):
        ht.design(model)


def test_the_report_and_the_plots_go_by_the_controller(tmp_path):
    pytest.importorskip("matplotlib").use("Agg")
    result = ht.design(MATRICES, nmeas=1, ncon=1, starts=1, slack=0.1)
    result.report(tmp_path / "page.html", MATRICES)
    assert (tmp_path / "page.html").read_text("utf-8").count("<h2>Closed loop") == 1
    for plot in (ht.plot_sigma, ht.plot_nyquist):
        drawn = [plot(P, result).lines[0].get_xydata() for P in (MODELS["python-control"], PLANT)]
        assert_allclose(*drawn)


def test_the_first_channel_of_tds_create_is_the_loop():
    tds = tds_create({0}, 0, {1}, 1, {1}, 0)  # x' = u(t - 1), y = x
    assert_allclose(ht.spectral_abscissa(ht.close_loop(tds, -np.pi / 2)), 0, atol=1e-9)
    result = ht.design(tds, 0, objective="abscissa", starts=2)
    assert result.controller.D.item() == pytest.approx(-1 / np.e, rel=1e-2)  # A double root at -1.
    with pytest.raises(ht.InputError, match='use objective="abscissa"'):
        ht.design(tds)
    with pytest.raises(ht.InputError, match="u and y in B2 and C2"):
        tds_hiopt(tds)


def test_from_system_takes_a_struct_with_both_channels():
    tds = tds_create([-1, -0.5], [0, 1], {1}, {1}, {}, {1}, {1}, {1}, {1})
    assert ht.Plant.from_system(tds, 1, 1) == ht.example_plant(1)
    with pytest.raises(ht.InputError, match="nmeas: expected 1"):
        ht.Plant.from_system(tds, 2, 1)
    with pytest.raises(ht.InputError, match="expected a plant, found text"):
        ht.Plant.from_system("P", 1, 1)


def test_doubtful_sizes():
    with pytest.raises(ht.InputError, match=r"at most 3 input\(s\) and 2 output\(s\)"):
        ht.close_loop(MATRICES, np.eye(3))
    with pytest.raises(ht.InputError, match="found a vector"):
        ht.close_loop(MATRICES, [1, 2])
    with pytest.warns(UserWarning, match="negative feedback"):
        assert_allclose(ht.roots(ht.close_loop(control.tf(1, [1, 1]), 3)), [2])
