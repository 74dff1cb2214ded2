"""Files that MATLAB and Octave saved, against the values in their sources."""

import numpy as np
import pytest
import scipy.io

import hifoo_tds as ht
from hifoo_tds.io import as_system, read_mat
from tests.io.helpers import W, assert_same, cell
from tests.support import SHARED, needs_shared, plant_of, problem

pytestmark = [needs_shared, pytest.mark.filterwarnings("error")]

MATLAB, OCTAVE, LEUVEN = (SHARED / "matfiles" / name for name in ("matlab", "octave", "leuven"))


@pytest.mark.parametrize("form", ["text", "hdf5", "v6", "v7", "loose_v7"])
def test_octave_forms_of_example_2(form):
    plant = ht.load_plant(OCTAVE / f"example2_{form}.mat")
    assert plant == ht.example_plant(2) == plant_of(problem("paper_example2"))


@pytest.mark.parametrize("form", ["text", "v6", "v7"])
def test_octave_descriptor_ss(form):
    blocks = {"B1": np.eye(2), "B2": [5, 6], "C2": [7, 8], "D22": 9}
    expected = ht.Plant(A=[[1, 2], [3, 4]], E=np.diag([1, 2]), **blocks)
    assert ht.load_plant(OCTAVE / f"ss_{form}.mat", nmeas=1) == expected


def test_the_authors_benchmark():
    for name in ("P1", "P2", "P3", "P4", "P5"):
        plant = ht.load_plant(LEUVEN / "benchmark_data.mat", name)
        assert plant == plant_of(problem(f"gm2011_{name}"))
    assert ht.load_controller(LEUVEN / "benchmark_data.mat", "options_P1_order0.K.initial").D == -2
    assert ht.load_controller(LEUVEN / "benchmark_results.mat", "results.P1.order2.Kopt").order == 2
    assert ht.load_controller(LEUVEN / "controllerradius.mat").D.shape == (1, 5)


def test_compleib_plants():
    for path in (SHARED / "compleib").glob("*.mat"):
        stored = scipy.io.loadmat(path)
        names = {"B2": "B", "C2": "C"} | {n: n for n in ("A", "B1", "C1", "D11", "D12", "D21")}
        assert ht.load_plant(path) == ht.Plant(**{n: stored[name] for n, name in names.items()})


def test_internal_delays_give_the_loop_that_they_came_from():
    variables, w = read_mat(MATLAB / "ss_internaldelay_v7.mat"), W / 10
    s = 1j * w[:, None, None]
    G = np.array([[50, 10], [12, 30]]) / (np.array([[10, 20], [30, 25]]) * s + 1)
    G = G * np.exp(-s * np.array([[4, 8], [12, 10]]))
    np.testing.assert_allclose(as_system(variables["G"]).response(w), G)

    loop = as_system(variables["CL1"])
    T = loop.response(w)
    integral_gain = s * np.linalg.solve(G, T) @ np.linalg.inv(np.eye(2) - T)
    np.testing.assert_allclose(integral_gain, integral_gain[[0] * len(w)], atol=1e-13)
    np.testing.assert_allclose(integral_gain[0], np.diag([0.000965, 0.000643]), atol=1e-6)
    for name in ("CL1", "CL3"):
        np.testing.assert_allclose(as_system(variables[name])(1e-10), np.eye(2), atol=1e-6)


@pytest.mark.parametrize("name", ["ss_inputdelay_v7", "ss_oldstyle7_inputdelay_v7"])
def test_input_delays_and_arrays_inside_a_struct(name):
    data = read_mat(MATLAB / f"{name}.mat")["PlantData"]
    nominal, w = as_system(data["Pn"]), 2 * np.pi * 90
    assert nominal.B.delays == (data["Td"].item(),) == pytest.approx((1e-5,))
    np.testing.assert_allclose(nominal.A.undelayed, [[0, 1], [-(w**2), -w]])
    plants = ht.load_plants(MATLAB / f"{name}.mat", "PlantData.Pfpert", nmeas=1, ncon=1)
    assert len({plant.response([3e4]).item() for plant in plants}) == 10


@pytest.mark.parametrize(
    ("name", "variable", "sizes"),
    [
        ("ss_small_v7", None, (3, 3, 2)),
        ("ss_groups_v7", None, (4, 4, 1)),
        ("ss_oldstyle7_small_v7", None, (2, 1, 1)),
        ("dss_singularE_v7", None, (11, 8, 6)),
        ("ss_array_v7", "P(6)", (21, 4, 2)),
        ("tf_v7", "Delay_25ms", (4, 1, 1)),
        ("plain_abc_v4", None, (5, 2, 2)),
    ],
)
def test_sizes(name, variable, sizes):
    system = ht.load_system(MATLAB / f"{name}.mat", variable)
    assert (system.nstates, system.noutputs, system.ninputs) == sizes


def test_particular_objects():
    assert np.linalg.matrix_rank(ht.load_system(MATLAB / "dss_singularE_v7.mat").E.undelayed) == 5
    assert not np.linalg.eigvals(ht.load_system(MATLAB / "ss_oldstyle7_small_v7").A.undelayed).any()
    assert len(ht.load_plants(MATLAB / "ss_array_v7.mat", nmeas=2, ncon=1)) == 6
    (grouped,) = read_mat(MATLAB / "ss_groups_v7.mat").values()
    assert_same(grouped.properties["OutputGroup"], {"Measured": [1, 2, 3, 4]})


def test_a_pid_object():
    Kp, Kd, Tf, s = 0.00071679, 0.03438048, 0.00367273, 1j * np.logspace(-3, 4, 8)
    K = ht.load_controller(MATLAB / "pid_v7.mat")
    assert K.order == 1  # Its Ki is zero, so it has no integrator.
    np.testing.assert_allclose(K.system(s).ravel(), Kp + Kd * s / (Tf * s + 1), rtol=1e-5)


def test_zpk_against_its_factors():
    for model in read_mat(MATLAB / "zpk_frd_in_struct_v7.mat")["mdl"].values():
        z, p, k = (model.properties[name].ravel() for name in "zpk")
        s = 1j * np.logspace(0, 4, 9)
        expected = [k[i] * np.prod(s - z[i], 0) / np.prod(s - p[i], 0) for i in range(2)]
        system = ht.System.__call__(as_system(model), s)  # Through its matrices.
        np.testing.assert_allclose(system[:, :, 0].T, expected, rtol=1e-7)


def test_slicot_building_has_its_stored_magnitudes():
    stored = read_mat(MATLAB / "plain_sparseA_slicot_v5.mat")
    response = ht.load_system(MATLAB / "plain_sparseA_slicot_v5.mat").response(stored["w"])
    np.testing.assert_allclose(abs(response).ravel(), stored["mag"].ravel(), rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "variable", "message"),
    [
        ("ss_discrete_v73", None, r"Sys_Cd_pzt \(discrete-time ss object\)"),
        ("tf_iodelay_groups_in_mpc_v7", None, r"found none.* mpcobj \(mpc\)"),
        ("zpk_frd_in_struct_v7", "frf.Pv", "class frd"),
        ("idss_v7", None, "class idss"),
        ("plain_sparse_v7", None, r"found none.* M \(18 x 18 sparse matrix\)"),
        ("struct_cells_v7", None, "found none.* vesselABC"),
        ("../octave/example2_binary", None, "save -v7"),
    ],
)
def test_refusals(name, variable, message):
    with pytest.raises(ht.InputError, match=message):
        ht.load_system(MATLAB / f"{name}.mat", variable)


@pytest.mark.parametrize("version", ["v7", "v73"])
def test_shapes(version):
    expected = {"a1x2": [1, 2], "a2x1": [[1], [2]], "a2x2": [[1, 3], [4, 2]], "string": "string"}
    found = read_mat(MATLAB / f"plain_shapes_{version}.mat")
    assert found.pop("a2x2x2").shape == (2, 2, 2)
    assert_same(found, expected | {"empty": np.zeros((0, 0))})


def test_other_plain_values():
    thin = read_mat(MATLAB / "sparse_v73.mat")
    assert_same(thin["sparse_eye"].toarray(), np.eye(20))
    assert (thin["sparse_zeros"].shape, thin["sparse_zeros"].nnz) == ((20, 20), 0)
    assert read_mat(MATLAB / "plain_sparse_bigendian_v4.mat")["testsparse"].shape == (3, 5)
    assert_same(read_mat(MATLAB / "struct_array_v73.mat")["s2"], cell({"a": 1}, {"a": 2}))
    assert read_mat(MATLAB / "cell_v73.mat")["cell"][0, 3].dtype == object
    cells = read_mat(MATLAB / "struct_cells_v7.mat")["vesselABC"]["Ar"]
    assert (cells.shape, cells[0, 1].shape) == ((6, 6), (0, 0))
