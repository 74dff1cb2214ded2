"""A script that copies the wanted part of an HDF5 file into plain Python values.

On some corrupt files the HDF5 library never returns, or crashes, and Python can do nothing about
either. So this runs in a process of its own, which reads a pickled request from standard input,
and writes `STARTED` and the pickled records. To start quickly, it imports nothing of the package.
"""

import faulthandler
import math
import pickle
import signal
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

STARTED = b"hdf5 records:"
OBJECTS = "#subsystem#"  # The group in which MATLAB keeps the properties of all objects.

# A cell or an array is bulky if it takes over these, counting its like in the cells around it.
# Either amount is read in about half a second, which is what a second request would cost.
_BULKY_ELEMENTS, _BULKY_BYTES = 2000, 2**25
_SAMPLE = 16  # Elements that stand for a bulky cell, evenly spread.

# Seconds of processor time for one call of the library, which takes microseconds on a sound file.
_PATIENCE = 3.0
_SECONDS_PER_BYTE, _SECONDS_PER_CHUNK = 2e-7, 1e-3  # Over twenty times what they take.
_BUSY_MACHINE = 20  # Where only elapsed time can be watched, it may be this much longer.

Record = dict[str, Any]


def fetch(request: dict[str, Any], allow: Callable[[float], None] = lambda _: None) -> list[Record]:
    """Return a record of each group and dataset that is wanted. The last is that of the root.

    `request` has the ``path``, the variables' ``names`` or None for all, whether to ``skim`` what
    is bulky, the addresses of what to read ``whole`` all the same, and the limits ``most_bytes``,
    ``most_arrays`` and ``most_depth``. `allow` is told how long the next call may take.
    """
    import h5py

    allow(_PATIENCE)
    # Given a stream, the library takes no lock, and shares nothing with others who have it open.
    with open(request["path"], "rb") as stream, h5py.File(stream, "r", locking=False) as file:
        return _Walk(file.id, request, allow).records


class _Walk:
    """One pass through a file, with h5py's low-level calls, which are several times faster.

    A record has ``attrs`` and ``shape``, and for a group ``members``, for a cell ``references``,
    or for an array ``itemsize`` and ``data``. Members and references are indices of records. What
    is over a limit is recorded without its contents, and left for the caller to refuse.
    """

    def __init__(self, file: Any, request: dict[str, Any], allow: Callable[[float], None]) -> None:
        import h5py

        self._h5, self._file, self._request, self._allow = h5py, file, request, allow
        self._arrays = self._bytes = 0
        self._has_objects = False
        self._known: dict[tuple[Any, bool], int] = {}
        self.records: list[Record] = []

        links, names = self._links(file), request["names"]
        variables = [name for name in links if not name.startswith("#")]
        copies = 1 if request["skim"] else 0
        members = {
            name: self._member(file, name, links[name], copies, 1)
            for name in variables
            if names is None or name in names
        }
        if self._has_objects and OBJECTS in links:
            members[OBJECTS] = self._member(file, OBJECTS, links[OBJECTS], copies, 1)
        self.records.append({"attrs": {}, "shape": (len(members),), "members": members})

    def _member(self, group: Any, name: str, is_own: bool, copies: int, depth: int) -> int:
        if is_own:
            self._allow(_PATIENCE)
            return self._visit(self._h5.h5o.open(group, name.encode()), copies, depth)
        self.records.append({"attrs": {}, "shape": (), "elsewhere": True})
        return len(self.records) - 1

    def _visit(self, node: Any, copies: int, depth: int) -> int:
        """Record `node`, of which the cells around it hold `copies`. With 0, nothing is skimmed."""
        address = self._h5.h5g.get_objinfo(node).objno
        copies = 0 if address in self._request["whole"] else copies
        key = (address, not copies)
        if key not in self._known:
            self._known[key] = len(self.records)
            record: Record = {"address": address, "attrs": {}, "shape": ()}
            self.records.append(record)
            if depth <= self._request["most_depth"]:
                record["attrs"] = self._attributes(node, depth)
                self._has_objects |= "MATLAB_object_decode" in record["attrs"]
                read = self._group if isinstance(node, self._h5.h5g.GroupID) else self._dataset
                read(node, record, copies, depth)
        return self._known[key]

    def _group(self, node: Any, record: Record, copies: int, depth: int) -> None:
        links = self._links(node)
        record.update(shape=(len(links),), members={})
        if self._affords(arrays=len(links)):
            for name, is_own in links.items():
                record["members"][name] = self._member(node, name, is_own, copies, depth + 1)

    def _dataset(self, node: Any, record: Record, copies: int, depth: int) -> None:
        storage, shape, dtype = node.get_create_plist(), node.shape, node.dtype
        layout, size = storage.get_layout(), math.prod(shape)
        record.update(shape=shape, itemsize=dtype.itemsize)
        if storage.get_external_count() or layout == self._h5.h5d.VIRTUAL:
            record["elsewhere"] = True
            return
        is_cell = self._h5.check_ref_dtype(dtype) is not None
        if is_cell:
            record["references"] = []
            is_bulky = size * copies > _BULKY_ELEMENTS
        else:  # Objects are referred to, and strings packed, in unsigned integers of 4 and 8 bytes.
            is_plain = dtype.kind != "u" or dtype.itemsize < 4
            is_bulky = is_plain and size * dtype.itemsize * copies > _BULKY_BYTES
        is_index = _is_object_index(record["attrs"])
        record["skimmed"] = skimmed = is_bulky and size > _SAMPLE and not is_index
        if skimmed and not is_cell:
            return
        if not self._affords(size * (is_cell and not skimmed), size * dtype.itemsize):
            return
        chunks = size / math.prod(storage.get_chunk()) if layout == self._h5.h5d.CHUNKED else 1
        self._allow(
            _PATIENCE + _SECONDS_PER_BYTE * size * dtype.itemsize + _SECONDS_PER_CHUNK * chunks
        )
        data = np.zeros(shape, dtype)
        try:
            node.read(self._h5.h5s.ALL, self._h5.h5s.ALL, data)
        except OSError as error:
            if is_cell:
                raise
            record["error"] = str(error)  # It concerns only the variable that holds this array.
        else:
            if is_cell:
                self._cell(data.ravel(), record, copies, depth)
            else:
                record["data"] = data

    def _cell(self, references: Any, record: Record, copies: int, depth: int) -> None:
        if record["skimmed"]:
            references = references[np.linspace(0, references.size - 1, _SAMPLE).astype(int)]
            self._affords(arrays=_SAMPLE)
        each = [copies * references.size] * references.size
        if _is_object_index(record["attrs"]):  # Its first and last entries describe the classes.
            each = [copies * (2 <= k < references.size - 3) for k in range(references.size)]
        for reference, count in zip(references, each, strict=True):
            record["references"].append(self._referred(reference, count, depth + 1))

    def _referred(self, reference: Any, copies: int, depth: int) -> int:
        self._allow(_PATIENCE)
        node = self._h5.h5r.dereference(reference, self._file)
        if node is None:
            raise ValueError("a cell refers to nothing")
        return self._visit(node, copies, depth)

    def _attributes(self, node: Any, depth: int) -> dict[str, Any]:
        names: list[bytes] = []
        self._h5.h5a.iterate(node, names.append)
        attributes = {}
        for name in names:
            if name.startswith((b"MATLAB_", b"OCTAVE_")):
                stored = self._h5.h5a.open(node, name)
                if (shape := stored.shape) is None:
                    continue
                data = np.zeros(shape, stored.dtype)
                stored.read(data)
                value: Any = data[()]
                if isinstance(value, self._h5.Reference):  # A long list of a struct's fields.
                    value = self.records[self._referred(value, 0, depth + 1)].get("data")
                attributes[name.decode()] = value
        return attributes

    def _links(self, group: Any) -> dict[str, bool]:
        """Return the names in `group`, and for each whether it is no link to somewhere else."""
        links = {}

        def note(name: bytes, link: Any) -> None:
            self._allow(_PATIENCE)
            links[name.decode()] = link.type == self._h5.h5l.TYPE_HARD

        root = self._h5.h5g.open(group, b".")
        is_ordered = root.get_create_plist().get_link_creation_order()
        order = self._h5.h5.INDEX_CRT_ORDER if is_ordered else self._h5.h5.INDEX_NAME
        root.links.iterate(note, info=True, idx_type=order)
        return links

    def _affords(self, arrays: int = 0, size: int = 0) -> bool:
        self._arrays += arrays
        self._bytes += size
        limits = self._request
        return self._arrays <= limits["most_arrays"] and self._bytes <= limits["most_bytes"]


def _is_object_index(attributes: dict[str, Any]) -> bool:
    """Whether these are the attributes of the one cell that lists every object's properties."""
    return attributes.get("MATLAB_class") == b"FileWrapper__"


def _allow(seconds: float) -> None:
    """End this process if the next call takes longer. Time spent waiting does not count."""
    if sys.platform != "win32":
        signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    elif seconds:
        faulthandler.dump_traceback_later(_BUSY_MACHINE * seconds, exit=True)
    else:
        faulthandler.cancel_dump_traceback_later()


def _serve() -> None:
    import h5py  # noqa: F401  # A failure to import it says nothing of the file.

    request, output = pickle.load(sys.stdin.buffer), sys.stdout.buffer
    output.write(STARTED)
    output.flush()
    answer: list[Record] | Exception
    try:
        answer = fetch(request, _allow)
    except MemoryError:
        answer = MemoryError()
    except Exception as error:  # h5py fails in many ways, and not all of them can be pickled.
        answer = ValueError(str(error) or type(error).__name__)
    _allow(0)
    pickle.dump(answer, output, pickle.HIGHEST_PROTOCOL)


if __name__ == "__main__":
    _serve()
