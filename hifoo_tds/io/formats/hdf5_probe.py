"""A script that tries out an HDF5 file before the calling process opens it.

On some corrupt files the HDF5 library never returns, or crashes, and Python can do nothing about
either. It prints "started", touches everything in the file, and prints "finished" if it survives.
It imports nothing from the package, so that it starts quickly.
"""

import contextlib
import faulthandler
import sys
from typing import Any

PATIENCE = 3.0  # Seconds for one group or array.
_MOST_NODES = 500_000
_MOST_BYTES = 2**20  # Larger arrays are plain numbers, where nothing loops.


def _children(node: Any) -> list[Any]:
    import h5py

    for name in node.attrs:
        with contextlib.suppress(Exception):
            node.attrs[name]
    if isinstance(node, h5py.Group):
        own = (name for name in node if isinstance(node.get(name, getlink=True), h5py.HardLink))
        return [(node, name) for name in own]
    if node.external or node.is_virtual or node.nbytes > _MOST_BYTES:
        return []
    data = node[...]
    return [(node.file, entry) for entry in data.flat] if h5py.check_ref_dtype(node.dtype) else []


def _probe(path: str) -> None:
    import h5py

    print("started", flush=True)
    faulthandler.dump_traceback_later(PATIENCE, exit=True)
    # Ordinary errors are left for the caller to meet and report.
    with contextlib.suppress(Exception), h5py.File(path, "r", locking=False) as file:
        pending, seen = [(file, "/")], set[int]()
        while pending and len(seen) + len(pending) < _MOST_NODES:
            faulthandler.dump_traceback_later(PATIENCE, exit=True)
            parent, key = pending.pop()
            with contextlib.suppress(Exception):
                node = parent[key]
                if (identity := hash(node.id)) not in seen:
                    seen.add(identity)
                    pending += _children(node)
    print("finished", flush=True)


if __name__ == "__main__":
    _probe(sys.argv[1])
