"""The two formats built on HDF5: MATLAB's v7.3, which mat-io decodes, and Octave's ``-hdf5``."""

from pathlib import Path
from typing import Any

import numpy as np

from ...model.errors import InputError
from .hdf5_tree import read_tree
from .limits import Budget, corrupt
from .objects import make_object
from .octave_values import characters, range_row, struct_array
from .selection import Selection
from .values import UNDECODED, MatlabObject, cell, sparse_columns


def read_hdf5(path: Path, selection: Selection) -> dict[str, Any]:
    """Return the selected variables of a file in either format."""
    root = read_tree(path, selection)
    names = [name for name in root if not name.startswith("#")]
    if any("OCTAVE_NEW_FORMAT" in root[name].attrs for name in names):
        budget = Budget()
        return {name: _octave(root[name], budget) for name in names}
    if not names:
        return {}
    if not any("MATLAB_class" in root[name].attrs for name in names):
        raise InputError("expected a MAT file, found HDF5 that neither MATLAB nor Octave saved")
    from .matio_reader import decode_v73

    return dict.fromkeys(names, MatlabObject(UNDECODED)) | decode_v73(root)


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
