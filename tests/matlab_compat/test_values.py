"""Structs, nargout, ss, load and save."""

import copy
import pickle
import subprocess

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import hifoo_tds as ht
import matlab_compat
from hifoo_tds import InputError, io
from matlab_compat import addpath, load, save, ss, struct, tds2ddae, tds_check_valid, tds_create
from tests.support import SHARED, needs_octave, needs_shared


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(matlab_compat.files, "_added", [])


def test_a_struct_has_fields_in_both_notations():
    s = struct("a", 1, b=2)
    s.c, s["d"] = 3, 4
    del s.a
    assert (s.b, s["c"], s.d, list(s)) == (2, 3, 4, ["b", "c", "d"])
    assert pickle.loads(pickle.dumps(s)).d == copy.deepcopy(s).d == s.copy().d == 4
    assert repr(s) == "struct(b=2, c=3, d=4)"
    assert struct(values=5, self=6).values == 5
    with pytest.raises(AttributeError, match="did you mean 'nrand'"):
        _ = struct(nrand=1).nrnd
    with pytest.raises(InputError, match="names and values"):
        struct("a")


@pytest.mark.parametrize("as_record", [True, False])
@pytest.mark.parametrize("squeeze", [True, False])
def test_a_struct_from_scipy(as_record, squeeze):
    scipy.io.savemat("s.mat", {"s": {"a": 1.5, "b": [1.0, 2.0]}})
    s = struct(scipy.io.loadmat("s.mat", struct_as_record=as_record, squeeze_me=squeeze)["s"])
    assert (np.ravel(s.a).tolist(), np.ravel(s.b).tolist()) == ([1.5], [1, 2])


def test_nargout():
    tds = tds_create([-1], 0, [1], 0, [1], 0)
    both = tds2ddae(tds)
    assert both._fields == ("ddae", "md")
    assert pickle.loads(pickle.dumps(both)).md == both.md
    assert tds2ddae(tds, nargout=1).keys() == both.ddae.keys()
    assert tds2ddae(tds, nargout=0) is None
    with pytest.raises(InputError, match="expected 0 to 2 for tds2ddae, found 3"):
        tds2ddae(tds, nargout=3)


def test_ss_with_delays_and_groups():
    P = ss(-1, [1, 2], [[3], [4]], 0, "InputDelay", [0, 0.5], outputdelay=0.1)
    P.InputGroup.U1, P.InputGroup.U2 = 2, 1
    P.OutputGroup = struct(Y1=1, Y2=2)
    assert P.D.shape == P.d.shape == (2, 2)
    s = 0.7j
    expected = np.outer([3, 4], [2 * np.exp(-0.5 * s), 1]) * np.exp(-0.1 * s) / (s + 1)
    save("P.mat", P=P)
    for model in (P, ss(P), pickle.loads(pickle.dumps(P)), load("P.mat").P):
        assert_allclose(io.as_plant(model).response([0.7])[0], expected)


def test_ss_of_other_things():
    gain = ss([[1, 2]])
    assert (gain.A.shape, gain.B.shape, gain.C.shape) == ((0, 0), (0, 2), (1, 0))
    assert ss(-np.eye(2), [1, 2], [3, 4], 0).B.shape == (2, 1)
    assert ss(ht.Controller(-1, 2, 3, 4)).C == 3
    assert "InputDelay" in repr(ss(-1, 1, 1, 0, InputDelay=2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ss(), "found 0 arguments"),
        (lambda: ss(1, 1, 1, 0, 0.1), "discrete-time"),
        (lambda: ss(1, 1, 1, 0, InputDealy=1), "did you mean 'InputDelay'"),
        (lambda: ss(1, 1, 1, 0, InputDelay=-1), "InputDelay"),
        (lambda: ss(np.eye(2), 1, 1, 0), "B: expected 2 row"),
        (lambda: ss(ht.delay(1)), "without delays"),
    ],
)
def test_bad_ss(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_save_then_load():
    tds, f = tds_create([np.eye(2), np.ones((2, 2))], [0, 1]), 1.5
    save("all", "tds", "f", "-v7", struct(name="text"), row=[1, 2], cell=[np.eye(1), "a"])
    data = load("all")
    tds_check_valid(data.tds)
    assert_array_equal(data.tds.A, tds.A)
    assert (data.f.tolist(), data.row.tolist(), data.name) == ([[f]], [[1, 2]], "text")
    assert data.cell == [1, "a"]
    assert data.tds.B1 == []
    assert list(load("all.mat", "f")) == ["f"]
    save("fields.mat", "-struct", "tds", "hA")
    assert list(load("fields.mat")) == ["hA"]
    save("fields.mat", "-struct", "tds")
    assert list(load("fields.mat")) == list(tds)


def test_bad_load_and_save():
    save("a.mat", plant=1)
    with pytest.raises(InputError, match="did you mean 'plant'"):
        load("a.mat", "Plant")
    with pytest.raises(InputError, match="no such file"):
        load("b.mat")
    for names, message in [
        ((), "found none"),
        (("nothing",), "no variable"),
        (("-append",), "-v7"),
    ]:
        with pytest.raises(InputError, match=message):
            save("a.mat", *names)
    assert load("a.mat").plant == 1


def test_the_path(tmp_path, monkeypatch):
    for k, name in enumerate(("first", "second")):
        (tmp_path / name).mkdir()
        save(tmp_path / name / "x.mat", k=k)
    monkeypatch.setenv("MATLABPATH", str(tmp_path / "second"))
    assert load("x").k == 1
    addpath("first")
    assert load("x").k == 0
    with pytest.raises(InputError, match="expected a folder"):
        addpath("third")


@needs_octave
def test_octave_reads_a_saved_delay_struct():
    save("tds.mat", tds=tds_create([np.eye(2), np.array([[1, 2], [3, 4]])], [0, 0.5]))
    script = (
        "load tds.mat; printf('%g ', tds.A{2}(1, 2), tds.hA(2), iscell(tds.B2), numfields(tds))"
    )
    done = subprocess.run(["octave", "-qf", "--eval", script], capture_output=True, text=True)
    assert done.stdout.split() == ["2", "0.5", "1", "20"]


@needs_shared
def test_real_files_load():
    for path in sorted((SHARED / "matfiles").glob("*/*.mat")):
        if "binary" not in path.name:
            assert load(path).keys() == io.read_mat(path).keys()
    path = SHARED / "matfiles/matlab/ss_internaldelay_v7.mat"
    loop = load(path).CL1
    assert isinstance(loop, ss)
    assert loop.InternalDelay.ravel().tolist() == [2, 6, 4, 8]
    assert_allclose(io.as_system(loop).response([0])[0], np.eye(2), atol=1e-12)
