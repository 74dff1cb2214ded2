"""The two formats built on HDF5: MATLAB's v7.3, which mat-io decodes, and Octave's ``-hdf5``."""

import contextlib
import subprocess
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ...model.errors import InputError
from . import hdf5_probe
from .limits import MAX_SHARING, Budget, check_depth, corrupt
from .matio_reader import read_by_matio
from .objects import make_object
from .octave_values import characters, range_row, struct_array
from .values import UNDECODED, MatlabObject, cell, sparse_columns


def read_hdf5(path: Path) -> dict[str, Any]:
    """Return the variables of a file in either format."""
    import h5py

    _try_out(path)
    with h5py.File(path, "r", locking=False) as file:
        _check(file, Budget(), Counter(), 0)
        names = [name for name in file if not name.startswith("#")]
        if any("OCTAVE_NEW_FORMAT" in file[name].attrs for name in names):
            budget = Budget()
            return {name: _octave(file[name], budget) for name in names}
        if names and not any("MATLAB_class" in file[name].attrs for name in names):
            raise InputError("expected a MAT file, found HDF5 that neither MATLAB nor Octave saved")
    return dict.fromkeys(names, MatlabObject(UNDECODED)) | read_by_matio(path, names)


def _try_out(path: Path) -> None:
    """Let another process be the first to read the file, where one can be started."""
    if not Path(sys.executable or "").name.lower().startswith("python"):  # Embedded, or frozen.
        return
    command = [sys.executable, "-P", hdf5_probe.__file__, str(path)]
    with contextlib.suppress(OSError):
        said = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).stdout
        if b"started" in said and b"finished" not in said:
            raise corrupt("the HDF5 library hangs or crashes on it")


def _check(node: Any, budget: Budget, visits: Counter[int], depth: int) -> None:
    """Charge for all that `node` leads to, and refuse data that lie in other files."""
    import h5py

    check_depth(depth)
    if isinstance(node, h5py.Group) or h5py.check_ref_dtype(node.dtype):
        # Cells that share their cells can double in size at each level.
        visits[hash(node.id)] += 1
        if visits[hash(node.id)] > MAX_SHARING:
            raise InputError(f"one cell or struct recurs over the limit of {MAX_SHARING} times")
    if isinstance(node, h5py.Group):
        budget.arrays((len(node),))
        if "MATLAB_sparse" in node.attrs:
            budget.sparse(int(node.attrs["MATLAB_sparse"]), 0)
        for name in node:
            if not isinstance(node.get(name, getlink=True), h5py.HardLink):
                raise corrupt("it links to data elsewhere")
            if depth or name != "#refs#":  # These are reached, and charged, by reference.
                _check(node[name], budget, visits, depth + 1)
    elif node.external or node.is_virtual:
        raise corrupt("it links to data elsewhere")
    elif h5py.check_ref_dtype(node.dtype):
        budget.arrays(node.shape)
        for reference in np.ravel(node[()]):
            _check(node.file[reference], budget, visits, depth + 1)
    else:
        budget.bytes(budget.numbers(node.shape) * node.dtype.itemsize)
        if node.attrs.get("MATLAB_empty") and budget.numbers(np.ravel(node[()])[:64]):
            if node.attrs.get("MATLAB_class") != b"struct":
                raise corrupt("an empty array has a size")
            budget.arrays(np.ravel(node[()]))  # A struct without fields.


def _octave(group: Any, budget: Budget) -> Any:
    """Return the value of a group that holds its ``type`` and its ``value``."""
    kind, stored = group["type"][()].decode(), group.get("value", {})
    if "OCTAVE_EMPTY_MATRIX" in group.attrs:
        shape = tuple(np.ravel(stored[()])[:64])
        if budget.numbers(shape):
            raise corrupt("an empty array has a size")
        return "" if "string" in kind else np.zeros(shape, object if kind == "cell" else float)
    if kind == "cell":
        names = sorted((name for name in stored if name != "dims"), key=lambda name: int(name[1:]))
        return cell([_octave(stored[name], budget) for name in names], stored["dims"][()][::-1])
    if kind in ("scalar struct", "struct", "class"):
        members = stored["value"] if kind == "class" else stored
        fields = {name: _octave(members[name], budget) for name in members}
        if kind == "class":
            return make_object(stored["classname"][()].decode(), struct_array(fields))
        return fields if kind == "scalar struct" else struct_array(fields)
    if kind.startswith("sparse"):
        shape = (int(stored["nr"][()]), int(stored["nc"][()]))
        budget.sparse(*shape)
        data, rows, pointers = (_numbers(stored[name]).ravel() for name in ("data", "ridx", "cidx"))
        return sparse_columns(data, rows, pointers, shape)
    if kind.endswith("string"):
        letters = _numbers(stored).astype(np.uint8)
        budget.arrays(letters.shape[:1])
        return characters([row.tobytes() for row in letters])
    if kind.endswith("range"):
        base, limit, step = (float(stored[()][name]) for name in ("base", "limit", "increment"))
        return range_row(base, limit, step, budget)
    if kind.endswith(("matrix", "scalar", "bool")):
        return _numbers(stored)
    return MatlabObject(kind.replace(" ", "_"))


def _numbers(dataset: Any) -> Any:
    array = np.atleast_2d(dataset[()]).T
    return array["real"] + 1j * array["imag"] if array.dtype.names else array
