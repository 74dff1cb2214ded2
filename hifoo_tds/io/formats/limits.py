"""What one file may declare. Sizes are charged here before any memory is set aside for them."""

import math
from collections.abc import Iterable

from ...model.errors import InputError

MAX_BYTES = 2**30  # Of the file, and of its contents once unpacked.
MAX_TEXT_BYTES = 2**28  # Text takes many times its own size to parse.
MAX_NUMBERS = MAX_BYTES // 8
MAX_ARRAYS = 500_000  # Variables, fields and elements of cells.
MAX_DEPTH = 64
MAX_SHARING = 500  # References to one and the same cell or struct, in HDF5.
MAX_LENGTH = 10**7  # Of a side of a sparse or empty matrix, which costs nothing to declare.


def over_limit(found: str, limit: str) -> InputError:
    """Return the error for a file that is too large."""
    return InputError(
        f"the file declares {found}, over the limit of {limit}. It is corrupt, or else save the "
        "model in a file of its own, with large matrices sparse"
    )


def corrupt(reason: str) -> InputError:
    """Return the error for a file that breaks its own format."""
    return InputError(f"the file is truncated or corrupt: {reason}")


def check_depth(depth: int) -> None:
    """Refuse values that nest too deeply, or contain themselves."""
    if depth > MAX_DEPTH:
        raise InputError(f"cells and structs nest deeper than the limit of {MAX_DEPTH} levels")


class Budget:
    """The running totals of one file."""

    def __init__(self) -> None:
        self._bytes = self._numbers = self._arrays = 0

    def bytes(self, count: int) -> None:
        """Charge for unpacked data."""
        self._bytes += count
        if self._bytes > MAX_BYTES:
            raise over_limit(f"{self._bytes:,} bytes", f"{MAX_BYTES:,}")

    def numbers(self, shape: Iterable[int]) -> int:
        """Charge for a dense array, and return its number of entries."""
        count = _count(shape)
        self._numbers += count
        if self._numbers > MAX_NUMBERS:
            raise over_limit(f"{self._numbers:,} numbers", f"{MAX_NUMBERS:,}")
        return count

    def sparse(self, rows: int, columns: int) -> None:
        """Charge for the row and column pointers of a sparse matrix."""
        _count((0, rows, columns))
        self.numbers((rows + columns,))

    def arrays(self, shape: Iterable[int]) -> int:
        """Charge for the elements of a cell or struct, and return their number."""
        count = _count(shape)
        self._arrays += count
        if self._arrays > MAX_ARRAYS:
            raise over_limit(f"{self._arrays:,} cells and fields", f"{MAX_ARRAYS:,}")
        return count


def _count(shape: Iterable[int]) -> int:
    lengths = [int(length) for length in shape]
    if len(lengths) > 32 or min(lengths, default=0) < 0:
        raise corrupt("an array has an impossible size")
    if 0 in lengths and math.prod(filter(None, lengths)) > MAX_LENGTH**2:
        raise over_limit("an enormous empty or sparse array", f"{MAX_LENGTH:,} a side")
    if 0 in lengths and max(lengths) > MAX_LENGTH:
        raise over_limit(f"an array with a side of {max(lengths):,}", f"{MAX_LENGTH:,}")
    return math.prod(lengths)
