"""The wanted part of an HDF5 file, fetched by another process and checked against the limits."""

import pickle
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ...model.errors import InputError
from . import hdf5_fetch
from .hdf5_fetch import STARTED, Record
from .limits import MAX_ARRAYS, MAX_BYTES, MAX_DEPTH, MAX_SHARING, Budget, check_depth, corrupt
from .selection import Selection

# A process that one of these ended was stopped from outside, whatever the file holds.
_OUTSIDE = ("SIGHUP", "SIGINT", "SIGKILL", "SIGTERM", "SIGXCPU")


class Group(dict[str, Any]):
    """A group's members, with as much of h5py's interface as the decoders use."""

    def __init__(self, record: Record) -> None:
        self.attrs, self.address = record["attrs"], record.get("address")


class Dataset:
    """An array, with as much of h5py's interface as the decoders use.

    The entries of a cell are groups and datasets themselves. If it is `skimmed`, it holds only a
    sample of a cell, or nothing of an array, whose shape is `full_shape`.
    """

    def __init__(self, record: Record) -> None:
        self.attrs, self.address = record["attrs"], record["address"]
        self.skimmed, self.full_shape = record.get("skimmed", False), record["shape"]
        self.data, self._error = record.get("data"), record.get("error")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of what was read."""
        return self[...].shape

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the entries."""
        return self[...].dtype

    def __getitem__(self, index: Any) -> Any:
        if self.data is None:
            raise OSError(self._error)
        return self.data[index]


def read_tree(path: Path, selection: Selection) -> Group:
    """Return the root of a file, with the variables that `selection` asks for."""
    request = selection._asdict() | {"path": str(path)}
    request |= {"most_bytes": MAX_BYTES, "most_arrays": MAX_ARRAYS, "most_depth": MAX_DEPTH}
    try:
        records = _fetched(request)
        return _Builder(records).node(len(records) - 1, 0)
    except (ValueError, OSError):
        if _is_being_written(path):
            raise InputError(
                "the file is open for writing, and not complete yet: close it there, and try again"
            ) from None
        raise


def _fetched(request: dict[str, Any]) -> list[Record]:
    """Let another process read the file. Where none can be started, take the risk here."""
    if not Path(sys.executable or "").name.lower().startswith("python"):  # Embedded, or frozen.
        return hdf5_fetch.fetch(request)
    command = [sys.executable, "-P", hdf5_fetch.__file__]
    try:
        done = subprocess.run(command, input=pickle.dumps(request), capture_output=True)
    except OSError:
        return hdf5_fetch.fetch(request)
    _, started, pickled = done.stdout.partition(STARTED)
    if not started:
        return hdf5_fetch.fetch(request)
    for name in _OUTSIDE:
        if -done.returncode == getattr(signal, name, None):
            raise InputError(f"the process that was reading the file was stopped by {name}")
    if done.returncode:
        raise corrupt("the HDF5 library hangs or crashes on it")
    answer = pickle.loads(pickled)  # Written by our script: the file's bytes are only data in it.
    if isinstance(answer, Exception):
        raise answer
    return answer


def _is_being_written(path: Path) -> bool:
    """Whether a program holds the lock that the HDF5 library takes for writing."""
    if sys.platform == "win32":  # There the lock keeps the file from being opened at all.
        return False
    import fcntl

    with path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return False


class _Builder:
    """Joins records into a tree, charging for each as often as it is reached."""

    def __init__(self, records: list[Record]) -> None:
        self._records, self._budget, self._visits = records, Budget(), Counter[int]()

    def node(self, index: int, depth: int) -> Any:
        check_depth(depth)
        record = self._records[index]
        if record.get("elsewhere"):
            raise corrupt("it links to data elsewhere")
        if "members" not in record and "references" not in record:
            return self._array(record)
        self._visits[index] += 1  # Cells that share their cells can double in size at each level.
        if self._visits[index] > MAX_SHARING:
            raise InputError(f"one cell or struct recurs over the limit of {MAX_SHARING} times")
        return self._group(record, depth) if "members" in record else self._cell(record, depth)

    def _group(self, record: Record, depth: int) -> Group:
        group = Group(record)
        self._budget.arrays(record["shape"])
        if "MATLAB_sparse" in group.attrs:
            self._budget.sparse(int(group.attrs["MATLAB_sparse"]), 0)
        for name, member in record["members"].items():
            group[name] = self.node(member, depth + 1)
        return group

    def _cell(self, record: Record, depth: int) -> Dataset:
        cell, references = Dataset(record), record["references"]
        shape = (len(references), 1) if cell.skimmed else cell.full_shape
        self._budget.arrays(shape)
        self._budget.bytes(self._budget.numbers(cell.full_shape) * record["itemsize"])
        entries = (self.node(index, depth + 1) for index in references)
        cell.data = np.fromiter(entries, object).reshape(shape)
        return cell

    def _array(self, record: Record) -> Dataset:
        array, budget = Dataset(record), self._budget
        if array.skimmed:
            return array
        budget.bytes(budget.numbers(array.full_shape) * record["itemsize"])
        if array.attrs.get("MATLAB_empty") and budget.numbers(np.ravel(array[()])[:64]):
            if array.attrs.get("MATLAB_class") != b"struct":
                raise corrupt("an empty array has a size")
            budget.arrays(np.ravel(array[()]))  # A struct without fields.
        return array
