"""Corrupt, enormous and endlessly nested files give an InputError, and nothing worse."""

import gzip
import io
import random
import struct
from contextlib import suppress

import h5py
import matio
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import hifoo_tds as ht
from hifoo_tds.io import read_mat
from hifoo_tds.io.formats.octave_text import read_octave_text
from tests.io.helpers import SAMPLES, array, cell, compressed, element, mat_file

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TEXT = (SAMPLES / "values.txt").read_bytes()
PLANT = {"A": cell(-np.eye(2), sparse.csc_array(np.eye(2))), "hA": [[0, 1]], "name": "tank"}
PLANT |= {"B2": [[1], [0]], "C2": [[1j, 0]], "logical": np.array([[True]])}


def saved(variables, **options):
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, variables, **options)
    return buffer.getvalue()


def refusal(tmp_path, data):
    (tmp_path / "bad.mat").write_bytes(data.encode() if isinstance(data, str) else data)
    with pytest.raises(ht.InputError, match=r"bad\.mat: ") as error:
        read_mat(tmp_path / "bad.mat")
    return str(error.value)


def test_files_of_other_kinds(tmp_path):
    assert "an empty one" in refusal(tmp_path, b"")
    assert "starts with '1,2" in refusal(tmp_path, "1,2\n3,4\n")
    assert "\x1b" not in refusal(tmp_path, "\x1b[2J<html>")
    assert "save -v7" in refusal(tmp_path, b"Octave-1-L\0")
    assert "unzip it" in refusal(tmp_path, gzip.compress(saved({"x": 1})))
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["x"] = [1, 2]
    assert "neither MATLAB nor Octave" in refusal(tmp_path, (tmp_path / "other.h5").read_bytes())


def test_paths_that_are_no_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="no such file") as error:
        read_mat(tmp_path / "absent.mat")
    assert isinstance(error.value, ht.InputError)
    with pytest.raises(ht.InputError, match="found a folder"):
        read_mat(tmp_path)
    with pytest.raises(ht.InputError, match="expected the name of a file, found int"):
        read_mat(0)


@pytest.mark.parametrize(
    "data",
    [
        saved({"P": PLANT}),
        saved({"P": PLANT}, do_compression=True),
        saved({"A": np.eye(3)}, format="4"),
    ],
    ids=["v6", "v7", "v4"],
)
def test_every_truncation_is_noticed(tmp_path, data):
    for length in range(1, len(data) - 7):  # The last few bytes may be padding.
        if length != 128:  # A header alone is a file without variables.
            refusal(tmp_path, data[:length])


def test_every_truncation_of_a_text_struct_is_noticed():
    start = TEXT.index(b"# name: P\n")
    whole = TEXT[start : TEXT.index(b"# name: accents")].rstrip()
    for length in range(1, len(whole) + 1):
        with pytest.raises(ht.InputError, match="truncated"):
            read_octave_text(whole[:length])


def test_a_truncated_hdf5_file(tmp_path):
    whole = gzip.decompress((SAMPLES / "values.h5.gz").read_bytes())
    assert "truncated" in refusal(tmp_path, whole[:-2000])


def test_a_changed_byte_fails_the_checksum(tmp_path):
    data = bytearray(saved({"x": np.arange(50.0)}, do_compression=True))
    data[-1] ^= 1
    assert "corrupt" in refusal(tmp_path, data)


def nested_cells(depth):
    value = element(14, b"")
    for level in range(depth, 0, -1):
        value = array(1, (1, 1), value, name=b"c" * (level == 1))
    return mat_file(compressed(value))


def text_variable(kind, body):
    return f"# name: x\n# type: {kind}\n{body}\n"


BIG = 2**31 - 1
OVER_LIMITS = {
    "matrix": mat_file(array(6, (10**5, 10**5), element(9, bytes(8)), name=b"x")),
    "cell": mat_file(array(1, (10**4, 10**4), name=b"x")),
    "text": mat_file(array(4, (1, BIG), element(16, b""), name=b"x")),
    "empty": mat_file(array(6, (0, BIG), element(9, b""), name=b"x")),
    "sparse": mat_file(array(5, (BIG, 1), name=b"x")),
    "structs": mat_file(
        array(2, (BIG, 1), element(5, struct.pack("<i", 8)), element(1, b""), name=b"x")
    ),
    "unpacked": mat_file(compressed(struct.pack("<2I", 14, 2**32 - 8))),
    "nesting": nested_cells(3000),
    "v4": struct.pack("<5i", 0, BIG, BIG, 0, 2) + b"x\0",
    "v4 sparse": struct.pack("<5i", 2, 1, 3, 0, 2) + b"x\0" + struct.pack("<3d", BIG, BIG, 0),
    "text matrix": text_variable("matrix", f"# rows: {BIG}\n# columns: {BIG}"),
    "text cell": text_variable("cell", f"# rows: {BIG}\n# columns: 1"),
    "text range": text_variable("double_range", "# base, limit, increment\n0 1e15 1"),
    "text sparse": text_variable("sparse matrix", f"# nnz: 0\n# rows: 1\n# columns: {BIG}"),
    "text nesting": text_variable("cell", "# rows: 1\n# columns: 1") * 5000,
}


@pytest.mark.parametrize("case", OVER_LIMITS)
def test_small_files_that_declare_too_much(tmp_path, case):
    assert "the limit of" in refusal(tmp_path, OVER_LIMITS[case])


def test_nesting_within_the_limit_is_read(tmp_path):
    (tmp_path / "deep.mat").write_bytes(nested_cells(60))
    value = read_mat(tmp_path / "deep.mat")["c"]
    for _ in range(60):
        value = value[0, 0]
    assert value.shape == (0, 0)


def test_a_sparse_index_out_of_range(tmp_path):
    parts = element(5, struct.pack("<i", 9)), element(5, struct.pack("<2i", 0, 1))
    data = mat_file(array(5, (2, 1), *parts, element(9, bytes(8)), name=b"x"))
    assert "index out of range" in refusal(tmp_path, data)
    data = text_variable("sparse matrix", "# nnz: 1\n# rows: 2\n# columns: 1\n3 1 1")
    assert "index out of range" in refusal(tmp_path, data)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 2\n3 4,5", "line 6: expected a number, found '4,5'"),
        ("1 2\n3 1_0", "line 6: expected a number, found '1_0'"),
        ("1 2\n3", "line 5: expected 4 number(s), found 3"),
        ("1 2\n3 4\n5 6", "line 5: expected 4 number(s), found 6"),
    ],
)
def test_text_errors_name_the_line(tmp_path, body, message):
    assert message in refusal(tmp_path, text_variable("matrix", f"# rows: 2\n# columns: 2\n{body}"))


def enormous(file):
    file.create_dataset("x", (10**6, 10**6), float, chunks=(10, 10))


def endless(file):
    file.create_dataset("x", (1, 1), h5py.ref_dtype)
    file["x"][0, 0] = file["x"].ref


def doubling(file):
    inner = file["y"]
    for level in range(50):
        outer = file.create_dataset(
            f"#refs#/{level}" if level < 49 else "x", (2, 1), h5py.ref_dtype
        )
        outer[0, 0] = outer[1, 0] = inner.ref
        inner = outer


def falsely_empty(file):
    file["x"] = np.array([10**6, 10**6], np.uint64)
    file["x"].attrs["MATLAB_empty"] = 1


def linked(file):
    file["x"] = h5py.ExternalLink("neighbour.mat", "/y")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (enormous, "limit"),
        (endless, "nest"),
        (doubling, "recurs"),
        (falsely_empty, "limit"),
        (linked, "elsewhere"),
    ],
)
def test_hdf5_guards(tmp_path, fault, message):
    path = tmp_path / "v73.mat"
    matio.save_to_mat(str(path), {"y": np.eye(2)}, version="v7.3")
    with h5py.File(path, "a") as file:
        fault(file)
    assert message in refusal(tmp_path, path.read_bytes())


def test_a_file_on_which_the_hdf5_library_loops(tmp_path):
    path = tmp_path / "v73.mat"
    matio.save_to_mat(str(path), {"s": {"a": np.eye(2), "b": np.eye(2)}}, version="v7.3")
    data = bytearray(path.read_bytes())
    heap = data.index(b"GCOL")
    data[heap + 16 : heap + 32] = bytes(16)  # An entry of no length, so the next is itself.
    assert "corrupt" in refusal(tmp_path, data)


def mutated(data, generator):
    data = bytearray(data)
    for _ in range(generator.choice([1, 1, 2, 5])):
        place, length = generator.randrange(len(data)), generator.choice([0, 1, 1, 1, 1, 4, 8, 30])
        source = generator.randrange(len(data))
        patch = bytes(generator.choices(b"\0\1\2\5\x0e\x7f\xff019-\n #", k=length))
        data[place : place + length] = generator.choice(
            [patch, patch, patch, data[source : source + length], b"", b"9" * 12]
        )
    return bytes(data)


@pytest.mark.parametrize(
    "data",
    [TEXT, saved({"P": PLANT}), saved({"A": -np.eye(2), "B": sparse.eye_array(2)}, format="4")],
    ids=["text", "v6", "v4"],
)
def test_mutated_files_load_or_are_refused(tmp_path, data):
    generator, path, outcomes = random.Random(0), tmp_path / "fuzz.mat", set()
    for _ in range(500):
        path.write_bytes(mutated(data, generator))
        try:
            variables = read_mat(path)
        except ht.InputError as error:
            foreseen = error.__cause__ is None  # By our parsers, that is. SciPy decodes v4.
            outcomes.add("refused" if foreseen or data[0] == 0 else repr(error))
        else:
            outcomes.add("read")
            with suppress(ht.InputError):
                ht.io.as_system(variables)
    assert outcomes == {"read", "refused"}


TYPES = ["matrix", "cell", "struct", "scalar struct", "class", "string", "range", "lazy_index"]
TYPES += ["sparse complex matrix", "permutation matrix", "diagonal matrix", "function handle"]
KEYS = ["rows", "columns", "ndims", "length", "elements", "nnz", "size", "orient", "classname"]
WORDS = st.sampled_from(["0", "1", "2", "3", "-1", "1e400", "NaN", "(1,2)", "ss", "9" * 19, "²"])
LINES = st.one_of(
    st.sampled_from(TYPES).map("# name: x\n# type: {}".format),
    st.builds("# {}: {}".format, st.sampled_from(KEYS), WORDS),
    st.lists(WORDS, max_size=3).map(" ".join),
)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(TYPES), st.lists(LINES, max_size=12))
def test_any_sequence_of_lines_gives_a_value_or_an_input_error(kind, lines):
    with suppress(ht.InputError):
        assert "x" in read_octave_text(text_variable(kind, "\n".join(lines)).encode())
