"""A sound v7.3 file is read whatever else it holds, and whoever else has it open."""

import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import h5py
import matio
import numpy as np
import pytest
from matio.utils.matclass import MatlabOpaque
from scipy import sparse

import hifoo_tds as ht
import matlab_compat
from hifoo_tds.cli.main import main
from hifoo_tds.io import read_mat
from hifoo_tds.io.formats import hdf5_fetch, hdf5_tree
from tests.io.helpers import as_matlab_saves, cell

FIELDS = {"A": -np.eye(1), "B2": 2 * np.eye(1), "C2": 3 * np.eye(1)}
PLANT = ht.Plant(A=-1, B2=2, C2=3)


@pytest.fixture
def saved(tmp_path):
    def save(**variables):
        matio.save_to_mat(str(tmp_path / "work.mat"), variables, version="v7.3")
        return tmp_path / "work.mat"

    return save


@pytest.fixture
def fetched(monkeypatch):
    """Read in this process, which is quicker, and list the number of nodes that each pass read."""
    counts = []

    def fetch(request):
        records = hdf5_fetch.fetch(request)
        counts.append(len(records))
        return records

    monkeypatch.setattr(hdf5_tree, "_fetched", fetch)
    return counts


@pytest.fixture
def all_is_bulky(monkeypatch, fetched):
    monkeypatch.setattr(hdf5_fetch, "_BULKY_ELEMENTS", 0)
    monkeypatch.setattr(hdf5_fetch, "_BULKY_BYTES", 0)


def add_log(path, name, length, kind="cell"):
    """Add a cell whose entries all refer to one number, which is quick to write."""
    with h5py.File(path, "a") as file:
        number = file.require_dataset("#refs#/number", (1, 1), float, data=[[7.0]])
        number.attrs["MATLAB_class"] = np.bytes_("double")
        references = np.full((length, 1), number.ref, h5py.ref_dtype)
        file[name if kind == "cell" else f"{name}/t"] = references
        file[name].attrs["MATLAB_class"] = np.bytes_(kind)


def add_enormous_matrix(path, name):
    with h5py.File(path, "a") as file:
        matrix = file.create_dataset(name, (10**5, 10**5), float, chunks=(10, 10))
        matrix.attrs["MATLAB_class"] = np.bytes_("double")


def test_a_cell_of_150000_numbers_beside_the_plant(saved, capsys):
    path = saved(P=FIELDS)
    add_log(path, "log", 150_000)
    assert ht.load_plant(path) == PLANT
    assert main(["info", str(path)]) == 0
    assert "1 x 150000 cell" in capsys.readouterr().out


@pytest.mark.parametrize("place", ["log", "data/log", "data/P/log"])
def test_bulky_neighbours_are_not_read_wherever_they_are(saved, fetched, place):
    path = saved(data={"P": FIELDS})
    with h5py.File(path, "a") as file:  # Without these lists, any member is a field.
        del file["data"].attrs["MATLAB_fields"], file["data/P"].attrs["MATLAB_fields"]
    add_log(path, place, 3000)
    add_log(path, f"{place}_records", 3000, "struct")
    add_enormous_matrix(path, f"{place}_samples")
    assert ht.load_plant(path) == ht.load_plant(path, "data.P") == PLANT
    assert ht.load_plants(path) == [PLANT]
    assert len(fetched) == 3  # One pass each.
    with pytest.raises(ht.InputError, match="over the limit"):
        read_mat(path)


def test_only_the_named_variables_are_read(saved, fetched):
    path = saved(P=FIELDS, other=cell(1.0, 2.0))
    add_enormous_matrix(path, "samples")
    assert list(read_mat(path, "P")) == list(matlab_compat.load(path, "P")) == ["P"]
    assert fetched == [5, 5]  # The root, the struct and its three fields.
    with pytest.raises(ht.InputError, match=r"did you mean 'P'\? It holds P, other, samples"):
        read_mat(path, ["p"])
    with pytest.raises(ht.InputError, match=r"no variable Q.*samples \(100000 x 100000 matrix\)"):
        ht.load_plant(path, "Q")


@pytest.mark.usefixtures("all_is_bulky")
def test_what_belongs_to_a_model_is_read_however_bulky(saved):
    n, delays = 20, np.arange(20.0)
    A, B, C = -np.eye(n), np.ones((n, 1)), sparse.csc_array(np.ones((1, n)))
    fields = {"A": cell(*[A] * 20), "hA": delays[None], "B2": B, "C2": C}
    expected = ht.Plant(A=[A] * 20, hA=delays, B2=B, C2=C)
    assert ht.load_plant(saved(**fields)) == expected
    path = saved(P=fields)
    assert ht.load_plant(path) == ht.load_plant(path, "P") == expected
    assert ht.load_controller(saved(K=A, x=B)) == ht.Controller(D=A)

    matrices = {"a": A, "b": B, "c": B.T, "d": np.zeros((1, 1)), "e": np.zeros((0, 0))}
    G = as_matlab_saves("ss", matrices, {"Input": 0, "Output": 0, "Internal": np.zeros((0, 1))})
    assert ht.load_system(saved(G=G)) == ht.System(A, B, B.T)


@pytest.mark.usefixtures("all_is_bulky")
def test_models_inside_a_bulky_cell_are_found(saved):
    path = saved(plants=cell(*[FIELDS] * 20), P=FIELDS)
    with pytest.raises(ht.InputError, match="found 21"):
        ht.load_plant(path)
    assert ht.load_plants(path, "plants") == [PLANT] * 20
    path = saved(mixed=cell(0.0, FIELDS, *[0.0] * 48))  # The sample misses the second entry.
    assert ht.load_plant(path) == ht.load_plant(path, "mixed{2}") == PLANT


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_is_open_in_h5py(saved, mode, monkeypatch):
    path = saved(P=FIELDS)
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "TRUE")
    with h5py.File(path, mode):
        assert ht.load_plant(path) == PLANT
        monkeypatch.setattr(sys, "executable", "")  # As when embedded: no process is started.
        assert ht.load_plant(path) == PLANT


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX locks")
def test_a_file_that_is_still_being_written_is_not_called_corrupt(tmp_path):
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512, locking=True) as file:
        file["x"] = np.eye(2)
        with pytest.raises(ht.InputError, match="open for writing"):
            read_mat(tmp_path / "new.mat")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_reader_that_is_killed_says_nothing_of_the_file(saved, monkeypatch):
    path = saved(P=FIELDS)
    killed = subprocess.CompletedProcess([], -signal.SIGKILL, hdf5_fetch.STARTED)
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: killed)
    with pytest.raises(ht.InputError, match="stopped by SIGKILL"):
        read_mat(path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a timer of processor time")
def test_waiting_does_not_count_as_hanging():
    def survives(work):
        code = f"import runpy, time; runpy.run_path({hdf5_fetch.__file__!r})['_allow'](0.1); {work}"
        return subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0

    assert survives("time.sleep(0.4)")
    assert not survives("sum(range(10**10))")


def test_threads_read_one_file_and_leave_the_warnings_alone(saved):
    path = saved(P=FIELDS)
    filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(ht.load_plant, [path] * 4)) == [PLANT] * 4
        assert list(pool.map(ht.example_plant, [2] * 40)) == [ht.example_plant(2)] * 40
    assert warnings.filters == filters


@pytest.mark.filterwarnings("error")
def test_objects_that_are_not_decoded_give_no_warning(tmp_path, monkeypatch):
    def refuse(*_, **__):
        pytest.fail("catch_warnings is not safe in threads")

    path = tmp_path / "java.mat"
    variables = {"x": MatlabOpaque({}, "sym"), "P": FIELDS}
    matio.save_to_mat(str(path), variables, version="v7", do_compression=False)
    path.write_bytes(path.read_bytes().replace(b"MCOS", b"java", 1))  # mat-io warns of these.
    with monkeypatch.context() as patch:
        patch.setattr(warnings, "catch_warnings", refuse)
        assert read_mat(path)["x"].classname == "sym"
        assert ht.load_plant(path) == PLANT
