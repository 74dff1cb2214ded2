"""Choosing among the variables of a file."""

import numpy as np
import pytest
import scipy.io

import hifoo_tds as ht
from hifoo_tds.io import write_mat
from tests.io.helpers import cell
from tests.support import example1

P, Q = example1(), ht.Plant(A=-2, B2=1, C2=1)
K = ht.Controller(-3.61, 1.39, -0.83)


@pytest.fixture
def file(tmp_path):
    def holding(**variables):
        write_mat(tmp_path / "data.mat", variables)
        return tmp_path / "data.mat"

    return holding


def test_the_examples_are_the_papers():
    assert ht.example_plant(1) == P
    printed = ht.Controller(-0.712, -0.1639, -0.2858)
    peak = ht.close_loop(ht.example_plant(2), printed).response([1.746429])[0]
    assert np.linalg.norm(peak, 2) == pytest.approx(1.2607333, abs=1e-7)
    with pytest.raises(ht.InputError, match="expected 1 or 2"):
        ht.example_plant(3)


def test_the_one_plant_and_the_one_controller_are_found_among_other_things(file):
    path = file(study={"P": P, "K": K, "size": {"a": 3}}, note="text", z=1, p=2)
    assert ht.load_plant(path) == P
    assert ht.load_controller(path) == K
    with pytest.raises(ht.InputError, match=r"one system, found 2: study\.P, study\.K"):
        ht.load_system(path)


def test_loose_variables(file):
    path = file(A=[-1, -0.5], hA=np.array([0, 1]), B1=1, B2=1, C1=1, C2=1, D12=1, D21=1)
    assert ht.load_plant(path) == P
    path = file(A=-2, B2=1, C2=1, P=P)
    with pytest.raises(ht.InputError, match=r"'\.' \(the loose variables\), P"):
        ht.load_plant(path)
    assert ht.load_plant(path, ".") == Q
    system = ht.load_system(file(num=1, den=np.array([1, 2]), a=5))
    assert system(0) == 0.5


def test_a_bare_gain_is_a_controller(file):
    assert ht.load_controller(file(K=np.array([[1, 2]]), P=P)) == ht.Controller(D=[[1, 2]])
    assert ht.load_controller(file(gain=-2)) == ht.Controller(D=-2)


def test_names_reach_into_structs_and_cells(file):
    path = file(data={"P": P}, plants=cell(P, P, Q, P).reshape(2, 2))
    assert ht.load_plant(path, "data.P") == P
    for name in ("plants{2}", "plants(2)", "plants{2,1}", "plants(:,:,2,1)"):
        assert ht.load_plant(path, name) == Q
    assert ht.load_plants(path, "plants") == [P, Q, P, P]
    assert ht.load_plants(path, "data.P") == [P]


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        (None, r"expected one plant, found 3: data\.P, plants\{1\} to plants\{2\}"),
        ("Data", r"no variable Data\. Did you mean data\? It holds data \(struct"),
        ("data.Q", "data has no field Q"),
        ("plants", "1 x 2 cell. Choose one of them by its index, or read them all"),
        ("plants{3}", "expected an index from 1 to 2"),
        ("plants{0}", "expected an index from 1 to 2"),
        ("plants{", "expected a name such as"),
        ("x.P", "x: expected a struct with the field P, found a 1 x 1 matrix"),
        ("x", "x: expected a plant, found a 1 x 1 matrix"),
        (3, "variable: expected a name"),
    ],
)
def test_a_wrong_choice_says_what_there_is(file, variable, message):
    with pytest.raises(ht.InputError, match=r"data\.mat: .*" + message):
        ht.load_plant(file(data={"P": P}, plants=[P, Q], x=1), variable)


def test_a_file_without_a_plant_lists_what_it_holds(file):
    with pytest.raises(ht.InputError, match=r"holds M \(2 x 2 matrix\), title \(text\)"):
        ht.load_plant(file(M=np.eye(2), title="rig"))


def test_a_struct_array_is_several_plants(tmp_path):
    records = np.array([(-1, 1, 1), (-2, 1, 1)], [(name, object) for name in ("A", "B2", "C2")])
    scipy.io.savemat(tmp_path / "a.mat", {"P": records})
    assert ht.load_plants(tmp_path / "a.mat") == [ht.Plant(A=-1, B2=1, C2=1), Q]
    write_mat(tmp_path / "b.mat", ht.io.read_mat(tmp_path / "a.mat"))
    assert scipy.io.loadmat(tmp_path / "b.mat")["P"]["A"].tolist() == [[-1, -2]]


def test_errors_name_the_file_the_variable_and_the_field(file):
    with pytest.raises(ht.InputError, match=r"data\.mat: s\.P: hA: expected delays of zero"):
        ht.load_plant(file(s={"P": {"A": 1, "hA": -1, "B2": 1, "C2": 1}}))
