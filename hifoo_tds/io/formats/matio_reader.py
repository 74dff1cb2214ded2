"""mat-io's decoders, for v7.3 and for objects, on data that have passed our checks.

Its public function reads whole files, locks them, and warns of each object that it skips. Warnings
cannot be switched off for one thread alone, so its parts are used instead, without those that warn.
They are no public interface, which is why setup.cfg admits only the releases that were tested.

This module is slow to import, and most files do not need it.
"""

import io
from contextlib import suppress
from typing import Any

from .filters import filtering
from .hdf5_fetch import OBJECTS
from .hdf5_tree import Dataset, Group
from .plain import plain
from .values import UNDECODED, MatlabObject, Unread

with filtering("ignore", Warning, r"matio\."):  # It sets an option that pandas has deprecated.
    from matio.subsystem import MatSubsystem
    from matio.utils.matclass import MatlabOpaque
    from matio.v5.matreader5 import MatFile5Reader
    from matio.v7.matreader7 import MatRead7

_INNER_HEADER = 8  # Bytes before the one variable of the objects' data.


def decode_v5(
    data: bytes, order: str, starts: dict[str, int], objects: bytes | None
) -> dict[str, Any]:
    """Return those of the variables, at `starts` in `data`, that mat-io can decode."""
    table, found = _ObjectTable(order), {}
    # mat-io has no one exception for data that it cannot decode.
    with suppress(Exception):
        table.load(_v5_array(objects or b"", order, _INNER_HEADER, None))
    for name, start in starts.items():
        with suppress(Exception):
            found[name] = _v5_array(data, order, start, table)
    return plain(found)


def decode_v73(root: Group) -> dict[str, Any]:
    """Return those of the variables in `root` that mat-io can decode."""
    table, found = _ObjectTable("<"), {}
    with suppress(Exception):
        table.load(_TreeReader(None).read_struct(root[OBJECTS]))
    for name, node in root.items():
        if name != OBJECTS:
            with suppress(Exception):
                found[name] = _TreeReader(table).read_h5_data(node)
    return plain(found)


def _v5_array(data: bytes, order: str, start: int, table: "_ObjectTable | None") -> Any:
    stream = io.BytesIO(data)
    stream.seek(start)
    reader = MatFile5Reader(stream, byte_order=order, subsystem=table)
    reader.initialize_read()
    return reader.read_var_array(reader.read_var_header()[0], table is not None)


class _ObjectTable(MatSubsystem):
    """The properties of all of a file's objects."""

    def __init__(self, order: str) -> None:
        super().__init__(order, raw_data=True)
        self._is_loaded = False

    def load(self, stored: Any) -> None:
        self.load_mcos_data(stored[0, 0]["MCOS"])
        self._is_loaded = True

    def check_unknowns(self, _: Any) -> None:
        """Newer releases of MATLAB store more, but nothing that changes a model."""

    def load_opaque_object(self, metadata: Any, type_system: str, classname: Any = None) -> Any:
        if type_system == "MCOS":
            if not self._is_loaded:
                return MatlabObject(UNDECODED)
            load = self.load_mcos_enumeration if metadata.dtype.names else self.load_mcos_object
            with suppress(Exception):
                return load(metadata, type_system)
        return MatlabOpaque(metadata, classname, type_system)


class _TreeReader(MatRead7):
    """Decodes our copy of an HDF5 file, in which references are already followed."""

    def __init__(self, table: _ObjectTable | None) -> None:
        super().__init__(self, table)

    def __getitem__(self, node: Any) -> Any:
        """Follow a reference, as the file would."""
        return node

    def is_struct_matrix(self, group: Group) -> bool:
        return all(isinstance(m, Dataset) and "MATLAB_class" not in m.attrs for m in group.values())

    def read_h5_data(self, node: Any) -> Any:
        if isinstance(node, Dataset):
            return self._unread(node, node) if node.skimmed else super().read_h5_data(node)
        if "MATLAB_sparse" in node.attrs or self.is_struct_matrix(node):
            for part in node.values():
                if part.skimmed:
                    return self._unread(node, part)
        return super().read_h5_data(node)

    def _unread(self, node: Any, part: Dataset) -> Unread:
        size = " x ".join(map(str, part.full_shape[::-1]))
        if "MATLAB_sparse" in node.attrs:
            size = f"{node.attrs['MATLAB_sparse']} x {node['jc'].full_shape[-1] - 1} sparse"
        if part.data is None:
            kind = "matrix" if len(part.full_shape) <= 2 else "array"
            return Unread(f"{size} {kind}", node.address)
        kind = "cell" if node is part else "struct array"
        return Unread(f"{size} {kind}", node.address, plain(super().read_h5_data(node)))
