"""Files and values that the tests of `hifoo_tds.io` share."""

import struct
import subprocess
import zlib
from pathlib import Path

import numpy as np
from matio.utils.matclass import MatlabOpaque
from scipy import sparse

SAMPLES = Path(__file__).parent / "samples"
W = np.array([0.013, 0.3, 1.1, 4.7])


def cell(*items):
    array = np.empty((1, len(items)), dtype=object)
    for index, item in enumerate(items):
        array[0, index] = np.atleast_2d(item) if isinstance(item, list | int | float) else item
    return array


def as_matlab_saves(kind, data, delay, **properties):
    """An object with the layout of current MATLAB releases."""
    delay = {name: np.array(value, float, ndmin=2) for name, value in delay.items()}
    inner = MatlabOpaque({"Ts": np.zeros((1, 1)), "Delay": delay} | data, f"ltipack.{kind}data")
    return MatlabOpaque({"TimeUnit_": np.zeros((0, 0)), "Data_": inner} | properties, kind)


def octave(script, folder):
    """Run a script in Octave, and return what it prints."""
    (folder / "script.m").write_text(script, encoding="utf-8")
    command = ["octave", "--no-gui", "--no-window-system", "--norc", "--quiet", "script.m"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_same(found, expected):
    """Compare values that `read_mat` returns, at every depth."""
    if isinstance(expected, dict):
        assert set(found) == set(expected)
        for name in expected:
            assert_same(found[name], expected[name])
    elif isinstance(expected, str):
        assert found == expected
    elif sparse.issparse(expected):
        assert sparse.issparse(found)
        assert_same(found.toarray(), expected.toarray())
    else:
        expected = np.atleast_2d(expected)
        assert found.shape == expected.shape
        if expected.dtype == object:
            for pair in zip(found.flat, expected.flat, strict=True):
                assert_same(*pair)
        else:
            assert found.dtype in (float, complex)
            np.testing.assert_array_equal(found, expected)


# MAT v5 by hand, for files that no library would write.


def element(code, data, order="<"):
    return struct.pack(f"{order}2I", code, len(data)) + data + bytes(-len(data) % 8)


def array(kind, shape, *parts, name=b"", order="<"):
    flags = element(6, struct.pack(f"{order}2I", kind, 0), order)
    size = element(5, struct.pack(f"{order}{len(shape)}i", *shape), order)
    return element(14, flags + size + element(1, name, order) + b"".join(parts), order)


def compressed(variable):
    packed = zlib.compress(variable)
    return struct.pack("<2I", 15, len(packed)) + packed


def mat_file(*variables, order="<"):
    version = b"\0\1IM" if order == "<" else b"\1\0MI"
    return b"MATLAB 5.0 MAT-file".ljust(116) + bytes(8) + version + b"".join(variables)
