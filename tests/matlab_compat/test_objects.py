"""The fields of loaded LTI objects, and the methods of TDS-CONTROL's systems."""

import copy
import pickle

import matio
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hifoo_tds as ht
import matlab_compat as m
from hifoo_tds import InputError, io
from tests.io.helpers import as_matlab_saves, cell
from tests.support import SHARED, needs_shared

POINTS = np.array([0.3j, 1 + 2j])
A0, A1, H = np.array([[-2, 1], [0, -3]]), np.array([[0, 1], [1, 0]]), np.diag([0.5, -0.25])
B, C = np.array([[1], [2]]), np.array([[3, 4]])


@pytest.fixture
def loaded(tmp_path):
    row = {"num": cell([0.0, 1], [2.0, 0]), "den": cell([1.0, 1], [1.0, 3])}
    factors = {"z": cell(-1.0), "p": cell(np.array([[-2.0], [-3]])), "k": 4 * np.eye(1)}
    delays = {"Input": [[0], [0]], "Output": 0, "IO": [0, 0]}
    variables = {
        "G": as_matlab_saves("tf", row, delays, InputName_=cell("w", "u").T, Name_="tank"),
        "Z": as_matlab_saves("zpk", factors, {"Input": 0.5, "Output": 0, "IO": 0}),
    }
    matio.save_to_mat(str(tmp_path / "models.mat"), variables, version="v7")
    return m.load(tmp_path / "models.mat")


def test_a_loaded_tf_and_zpk_have_their_fields(loaded):
    G, Z = loaded.G, loaded.Z
    assert (G.num[1].tolist(), G.Denominator[1].tolist()) == ([[2, 0]], [[1, 3]])
    assert (Z.Z[0].item(), Z.p[0].ravel().tolist(), Z.K.item()) == (-1, [-2, -3], 4)
    assert (Z.InputDelay.item(), Z.ioDelay.item(), Z.Ts.item()) == (0.5, 0, 0)
    assert (G.classname, G.properties["num"].shape) == ("tf", (1, 2))
    with pytest.raises(AttributeError, match="tf has no property 'nums'; did you mean 'num'"):
        _ = G.nums


def test_changed_fields_change_the_model(loaded, tmp_path):
    G = pickle.loads(pickle.dumps(loaded.G))
    G.num[0] = np.array([[5.0]])
    G.den = [[1, 2], [1, 4]]
    m.save(tmp_path / "G.mat", G=G)
    for model in (G, m.load(tmp_path / "G.mat").G):
        assert_allclose(io.as_system(model)(1), [[5 / 3, 2 / 5]])
    with pytest.raises(InputError, match=r"num: expected 2 vector\(s\), found 1"):
        G.num = [1, 2]


def test_names_are_kept_and_blank_where_they_are_not_set(loaded):
    for G in (loaded.G, m.ss(loaded.G)):
        assert (G.InputName, G.u, G.OutputName, G.Name) == (["w", "u"], ["w", "u"], [""], "tank")
    P = m.ss(A0, B, C, 0)
    P.y = ["level"]
    assert (P.InputName, P.OutputName, P.StateName, P.Name) == ([""], ["level"], ["", ""], "")


@needs_shared
def test_the_names_that_matlab_saved():
    P = m.load(SHARED / "matfiles/matlab/ss_names_v7.mat").P
    assert (P.InputName, P.OutputName) == (["w", "u"], ["z1", "z2", "z3", "v"])
    assert len(P.StateName) == len(P.A)


def test_a_retarded_system():
    system = m.tds_create([A0, A1], [0, 1])
    assert system.uE.shape == (2, 0)
    assert system.get_delay_difference_equation().A == []
    assert m.tds_gamma_r(system.get_delay_difference_equation(), 0) == 0
    for same in (system.to_ddae(), m.tds_create_ddae(system.E, system.A, system.hA)):
        assert io.as_system(same) == ht.System([A0, A1], hA=[0, 1])


def test_a_neutral_system():
    system = m.tds_create_neutral([H], 2, [A0, A1], [0, 1], [B], 0, [C], 0.5)
    ddae = system.to_ddae()
    m.tds_check_valid(ddae)
    assert (ddae.hE.tolist(), ddae.uE.shape) == ([[0]], (4, 2))
    assert_allclose(ddae.uE.T @ ddae.E[0], 0, atol=1e-15)
    for s in POINTS:
        pencil = s * (np.eye(2) + H * np.exp(-2 * s)) - A0 - A1 * np.exp(-s)
        assert_allclose(m.tds_evaltf(ddae, s), np.exp(-s / 2) * C @ np.linalg.solve(pencil, B))
    again = m.tds_create_ddae(ddae.E, ddae.A, ddae.hA)
    for form in (system, again):
        difference = form.get_delay_difference_equation()
        assert (difference.hA.tolist(), difference.E[0].any()) == ([[0, 2]], False)
        assert m.tds_gamma_r(difference, -1) == pytest.approx(0.5 * np.exp(2))
    with pytest.raises(InputError, match=r"cell of 2.*to_ddae"):
        m.tds_create_ddae(system.E, system.A, system.hA)


def test_a_descriptor_system_in_turned_coordinates():
    # x' = -x + v, 0 = x - v + v(t - 1) / 2 + x(t - 3): only the delay 1 acts on v alone.
    Q = np.array([[0.6, 0.8], [-0.8, 0.6]])
    terms = [[[-1, 1], [1, -1]], [[0, 0], [0, 0.5]], [[0, 0], [1, 0]]]
    system = m.tds_create_ddae(Q @ np.diag([1, 0]) @ Q, [Q @ A @ Q for A in terms], [0, 1, 3])
    assert_allclose(abs(system.uE.ravel()), [0.8, 0.6])
    difference = system.get_delay_difference_equation()
    assert difference.hA.tolist() == [[0, 1]]
    assert difference.A[1] / difference.A[0] == pytest.approx(-0.5)


def test_a_neutral_system_with_an_algebraic_equation():
    # x' + x'(t - 1) / 2 = -v, 0 = x - v.
    E = [np.diag([1, 0]), np.diag([0.5, 0])]
    system = m.tds_create(E, [0, 1], [np.array([[0, -1], [1, -1]])], 0, "neutral")
    roots = m.tds_roots(system.to_ddae(), [-3, 1, -10, 10])
    assert roots.size > 1
    assert_allclose(roots * (1 + np.exp(-roots) / 2), -1)
    assert m.tds_gamma_r(system.get_delay_difference_equation(), 0) == pytest.approx(0.5)


def test_every_delay_struct_has_the_methods(tmp_path):
    system = m.tds_create([A0], 0, [B], 0, [C], 0)
    m.save(tmp_path / "tds.mat", tds=system)
    others = [system.copy(), copy.deepcopy(system), m.load(tmp_path / "tds.mat").tds]
    for same in (*others, m.tds_sort(system), pickle.loads(pickle.dumps(system))):
        assert len(same) == 20
        assert io.as_system(same.to_ddae()) == io.as_system(system)
    assert m.closedloop(system, -1).uE.shape == (4, 2)
