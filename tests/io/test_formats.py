"""Every format gives the same plain values."""

import gzip
import struct

import matio
import numpy as np
import pytest
import scipy.io
from scipy import sparse

import hifoo_tds as ht
from hifoo_tds.io import read_mat
from tests.io.helpers import SAMPLES, array, assert_same, cell, element, mat_file, octave
from tests.support import example1, needs_octave

TEXT = (SAMPLES / "values.txt").read_bytes()

# What samples/values.m defines.
OCTAVE_VALUES = {
    "scalar": 1.5,
    "pair": 1 + 2j,
    "matrix": [[1, 2, 3], [4, 5, 6]],
    "waves": [1 + 1j, 2],
    "single_row": [1, 2],
    "small": [[1, 2], [3, 4]],
    "one_int": 4,
    "flag": 1,
    "flags": [1, 0],
    "steps": [0, 0.1, 0.2, 0.3],
    "down": [3, 2, 1],
    "identity": np.eye(2),
    "diagonal": np.diag([1j, 2j]),
    "shuffle": np.eye(3)[:, [1, 2, 0]],
    "thin": sparse.csc_array([[1, 0], [0, 2.5]]),
    "thin_complex": sparse.csc_array([[1j, 0]]),
    "thin_flags": sparse.csc_array([[1.0, 0]]),
    "thin_zero": sparse.csc_array((2, 3)),
    "stack": np.arange(1, 13).reshape(2, 3, 2, order="F"),
    "lines": "one\n# name: two",
    "accents": "Régler 中 😀",
    "block": cell("ab", "cd").T,
    "nothing": np.zeros((0, 0)),
    "no_rows": np.zeros((0, 3)),
    "blank": "",
    "special": [np.nan, np.inf, -np.inf, np.nan],
    "grid": cell(1, "b", 3, 4, np.empty((0, 0), object), 6).reshape(2, 3),
    "many": cell(*range(1, 13)),
    "records": cell({"a": 1}, {"a": 2}),
    "nested": {"inner": {"x": 1}},
    "no_fields": {},
    "where": [2, 3],
}


def check_octave_values(path):
    variables = read_mat(path)
    assert ht.io.as_plant(variables.pop("P")) == example1()
    assert_same(variables, OCTAVE_VALUES)


@pytest.mark.parametrize(
    "data",
    [
        TEXT,
        gzip.compress(TEXT),
        gzip.decompress((SAMPLES / "values.h5.gz").read_bytes()),
        TEXT.partition(b"\n")[2],
        TEXT.replace(b"\n", b"\r\n"),
        TEXT.replace(b"\n", b"\r"),
        TEXT.decode().encode("utf-8-sig"),
        TEXT.decode().replace("\n", "\r\n").encode("utf-16"),
        TEXT.decode().encode("utf-16-be"),
    ],
    ids=["text", "zip", "hdf5", "no heading", "crlf", "cr", "bom", "utf-16", "utf-16 unmarked"],
)
def test_octave_formats_are_known_by_content(tmp_path, data):
    (tmp_path / "data.anything").write_bytes(data)
    check_octave_values(tmp_path / "data.anything")


@needs_octave
def test_what_the_installed_octave_saves(tmp_path):
    options = ("text", "v6", "v7", "hdf5", "zip")
    saves = "".join(f"save -{option} {option}.mat\n" for option in (*options, "binary"))
    octave((SAMPLES / "values.m").read_text("utf-8") + saves, tmp_path)
    for option in options:
        check_octave_values(tmp_path / f"{option}.mat")
    with pytest.raises(ht.InputError, match=r"-binary.*save -v7"):
        read_mat(tmp_path / "binary.mat")


@needs_octave
def test_function_handles_do_not_stop_the_other_variables(tmp_path):
    octave("a = 2; s.f = @(x) a * x; s.g = @sin; s.h = 3; z = 4; save f.mat", tmp_path)
    variables = read_mat(tmp_path / "f.mat")
    assert variables["s"]["f"].classname == variables["s"]["g"].classname == "function_handle"
    assert (variables["s"]["h"], variables["z"]) == (3, 4)


NUMBERS = {
    "matrix": np.arange(6.0).reshape(2, 3),
    "small": np.array([[-1, 200]], np.int16),
    "single": np.array([[0.5]], np.float32),
    "waves": np.array([[1 + 2j, 3]]),
    "thin": sparse.csc_array([[0, 2.0], [3, 0], [0, 0]]),
}
CONTAINERS = {
    "logical": np.array([[True, False]]),
    "stack": np.arange(24.0).reshape(2, 3, 4),
    "no_rows": np.zeros((0, 3)),
    "grid": cell(1.0, 2.0, 3.0, 4.0, 5.0, [6.0, 7.0]).reshape(2, 3),
    "record": {"name": "pump", "inner": {"x": np.ones((2, 1))}},
}


@pytest.mark.parametrize("version", ["4", "6", "7", "7.3"])
def test_mat_versions(tmp_path, version):
    path, variables = tmp_path / "data.mat", NUMBERS | ({} if version == "4" else CONTAINERS)
    if version == "7.3":
        matio.save_to_mat(str(path), variables, version="v7.3")
    else:
        kind = "4" if version == "4" else "5"
        scipy.io.savemat(path, variables, format=kind, do_compression=version == "7")
    assert_same(read_mat(path), variables)


@pytest.mark.parametrize("order", "<>")
def test_doubles_stored_as_bytes_unassigned_cells_and_either_byte_order(tmp_path, order):
    def part(code, form, *numbers):
        return element(code, struct.pack(f"{order}{len(numbers)}{form}", *numbers), order)

    doubles = array(6, (1, 2), part(2, "B", 200, 100), name=b"x", order=order)
    letters = array(4, (1, 2), part(4, "H", ord("h"), ord("é")), order=order)
    gaps = array(1, (1, 2), element(14, b"", order), letters, name=b"c", order=order)
    parts = part(5, "i", 1), part(5, "i", 0, 0, 1), part(9, "d", 2.5)
    thin = array(5, (2, 2), *parts, name=b"s", order=order)
    (tmp_path / "a.mat").write_bytes(mat_file(doubles, gaps, thin, order=order))
    expected = {"x": [200, 100], "c": cell(np.zeros((0, 0)), "hé")}
    assert_same(
        read_mat(tmp_path / "a.mat"), expected | {"s": sparse.csc_array([[0, 0], [0, 2.5]])}
    )


def test_the_extension_may_be_left_off(tmp_path):
    ht.io.write_mat(tmp_path / "plant.mat", {"P": example1()})
    assert ht.load_plant(tmp_path / "plant") == example1()


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_a_large_sparse_plant_stays_sparse(tmp_path, version):
    n, path = 20_000, tmp_path / "rod.mat"
    A = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n), format="csc")
    end = sparse.csc_array(([1.0], ([0], [0])), (n, 1))
    P = {"A": cell(A, A / 8), "hA": np.array([[0.0, 1.0]]), "B2": end, "C2": end.T.tocsc()}
    if version == "7":
        scipy.io.savemat(path, {"P": P})
    else:
        matio.save_to_mat(str(path), {"P": P}, version="v7.3")
    plant = ht.load_plant(path)
    assert plant.system.is_sparse
    assert (plant.A.terms[1] != A / 8).nnz == 0
    ht.io.write_mat(path, {"P": plant})
    assert ht.load_plant(path) == plant
