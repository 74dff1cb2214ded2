"""MAT v4 files: check every variable's header, then let SciPy decode them."""

import io
import struct
from typing import Any

from .limits import Budget, corrupt
from .plain import plain

_HEADER_BYTES = 20  # Five integers.


def v4_byte_order(head: bytes) -> str | None:
    """Return the byte order if `head` starts a v4 file, which has no signature of its own."""
    for order, machine in (("<", 0), (">", 1)):
        if len(head) >= _HEADER_BYTES:
            code, rows, columns, imaginary, name = struct.unpack_from(f"{order}5i", head)
            # The code's digits give the machine, a zero, the type of number and the kind of matrix.
            known = code // 100 == 10 * machine and code % 100 // 10 <= 5 and code % 10 <= 2
            if known and min(rows, columns) >= 0 and imaginary in (0, 1) and 0 < name <= 256:
                return order
    return None


def read_v4(data: bytes) -> dict[str, Any]:
    """Return the variables of a v4 file."""
    from scipy.io import loadmat

    budget, position = Budget(), 0
    while position < len(data):
        order = v4_byte_order(data[position : position + _HEADER_BYTES])
        if order is None or order != v4_byte_order(data):
            raise corrupt(f"no variable starts at byte {position}")
        code, rows, columns, imaginary, name = struct.unpack_from(f"{order}5i", data, position)
        budget.arrays((1,))
        parts = 2 if imaginary and code % 10 != 2 else 1
        size = (8, 4, 4, 2, 2, 1)[code % 100 // 10] * budget.numbers((parts, rows, columns))
        position += _HEADER_BYTES + name + size
    if position > len(data):
        raise corrupt("it ends inside a variable")
    return plain(loadmat(io.BytesIO(data), spmatrix=False))
