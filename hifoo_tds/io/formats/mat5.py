"""MAT files from v5 to v7: a header, then tagged arrays that may each be compressed.

SciPy's reader is not used, because it trusts the file. A bad type code or deep nesting crashes the
interpreter, a declared size is allocated unseen, and one of Octave's texts can lose a whole struct.
Objects of the current kind are left to mat-io, once their bytes have passed here.
"""

import struct
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .limits import Budget, check_depth, corrupt
from .objects import make_object
from .values import UNDECODED, MatlabObject, cell, sparse_columns, structs, text

_HEADER = 128
_INT32, _MATRIX, _COMPRESSED, _UTF8 = 5, 14, 15, 16
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_TYPES |= {13: "u8", _UTF8: "u1", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_LOGICAL, _COMPLEX = 0x200, 0x800


def read_v5(data: bytes) -> dict[str, Any]:
    """Return the variables of a file whose contents are `data`."""
    order = "<" if data[126:128] == b"IM" else ">"
    (subsystem,) = struct.unpack_from(f"{order}Q", data, 116)  # Where the objects' data lie.
    awaited = subsystem not in (0, int.from_bytes(b" " * 8))
    budget, position, variables, inner = Budget(), _HEADER, {}, None
    with_objects: dict[str, int] = {}  # Where each variable that holds an object starts.
    while position < len(data):
        variable, end = _variable(memoryview(data), position, order, budget)
        if position == subsystem:  # A small file of its own, inside an array of bytes.
            inner = variable.value.tobytes()
            if inner[2:4] != data[126:128]:
                raise corrupt("the data of its objects have no header")
            _variable(memoryview(inner), 8, order, budget)
            awaited = False
        elif variable.name:
            variables[variable.name] = variable.value
            with_objects.pop(variable.name, None)  # Of two with one name, the last counts.
            if variable.has_object:
                with_objects[variable.name] = position
        position = end
    if not with_objects:
        return variables
    if awaited:
        raise corrupt("the data of its objects are missing")
    from .matio_reader import decode_v5

    return variables | decode_v5(data, order, with_objects, inner)


def _variable(data: memoryview, start: int, order: str, budget: Budget) -> tuple["_Variable", int]:
    """Return the variable at `start`, and the position of the next."""
    budget.arrays((1,))
    if len(data) < start + 8:
        raise corrupt("it ends inside a tag")
    code, size = struct.unpack_from(f"{order}2I", data, start)
    if code == _MATRIX:
        variable = _Variable(data[start + 8 :], order, budget)
        return variable, start + 8 + variable.size
    if code != _COMPRESSED:
        raise corrupt(f"no variable starts at byte {start}")
    end = start + 8 + size
    if len(data) < end:
        raise corrupt(f"it ends {end - len(data):,} bytes before the end of a variable")
    stream = zlib.decompressobj()
    code, size = struct.unpack(f"{order}2I", stream.decompress(data[start + 8 : end], 8))
    budget.bytes(size)
    body = stream.decompress(stream.unconsumed_tail, size + size // 8 + 4096)
    variable = _Variable(memoryview(body), order, budget)
    if code != _MATRIX or variable.size < len(body):
        raise corrupt(f"the variable at byte {start} does not unpack to one array")
    return variable, end


class _Variable:
    """One variable, read part by part. Octave miscounts the lengths in its arrays' own tags."""

    def __init__(self, data: memoryview, order: str, budget: Budget) -> None:
        self._data, self._order, self._budget = data, order, budget
        self.size = 0  # The bytes read so far.
        self.has_object = False
        self.name, self.value = self._array(0)

    def _array(self, depth: int) -> tuple[str, Any]:
        check_depth(depth)
        flags = self._integers(2, 2)[0]
        kind = flags & 0xFF
        shape = () if kind == _OPAQUE else self._integers(2, 30)
        name = self._name()
        if kind == _OPAQUE:
            self.has_object = True
            self._name(), self._name(), self._child(depth)  # The type system, class and reference.
            return name, MatlabObject(UNDECODED)
        if kind == _FUNCTION:
            self._child(depth)
            return name, MatlabObject("function_handle")
        if kind == _CELL:
            count = self._budget.arrays(shape)
            return name, cell([self._child(depth) for _ in range(count)], shape)
        if kind == _STRUCT:
            return name, self._structs(shape, depth)
        if kind == _OBJECT:
            return name, make_object(self._name(), self._structs(shape, depth))
        if kind == _CHAR:
            return name, self._text(shape)
        if not _SPARSE <= kind < _FUNCTION:
            raise corrupt(f"an array has the unknown class {kind}")
        # Octave gives a sparse logical the class of a dense one.
        if kind == _SPARSE or (flags & _LOGICAL and self._next_code() == _INT32):
            return name, self._sparse(shape, flags)
        count = self._budget.numbers(shape)
        numbers = self._entries(flags)
        if numbers.size != count:
            raise corrupt("an array does not hold the numbers that its size says")
        return name, numbers.reshape(shape, order="F")

    def _child(self, depth: int) -> Any:
        code, size = struct.unpack(f"{self._order}2I", self._take(8))
        if code != _MATRIX:
            raise corrupt("a cell or struct holds fewer arrays than its size says")
        return self._array(depth + 1)[1] if size else np.zeros((0, 0))

    def _structs(self, shape: tuple[int, ...], depth: int) -> Any:
        (width,), names = self._integers(1, 1), self._name()
        if not 0 < width < 2**16 or len(names) % width:
            raise corrupt("a struct has malformed field names")
        self._budget.arrays((len(names) // width,))
        fields = [names[i : i + width].partition("\0")[0] for i in range(0, len(names), width)]
        count = self._budget.arrays((*shape, len(fields) or 1)) // (len(fields) or 1)
        return structs([{f: self._child(depth) for f in fields} for _ in range(count)], shape)

    def _text(self, shape: tuple[int, ...]) -> Any:
        count, code, units = self._budget.numbers(shape), self._next_code(), self._numbers()
        if not count or not units.size:
            return ""
        height = self._budget.arrays(shape[:1])
        if code == _UTF8 and units.size != count:  # Its size counts characters, not bytes.
            letters = units.tobytes().decode("utf-8", "replace")
            return text([letters[row::height] for row in range(height)])
        codec = {1: "utf-8", 2: "utf-16-le"}.get(units.itemsize, "utf-32-le")
        units = units.astype(units.dtype.newbyteorder("<"))
        return text(
            [units[row::height].tobytes().decode(codec, "replace") for row in range(height)]
        )

    def _sparse(self, shape: tuple[int, ...], flags: int) -> Any:
        if len(shape) != 2:
            raise corrupt("a sparse matrix has more than two dimensions")
        self._budget.sparse(*shape)
        rows, pointers, entries = self._numbers(), self._numbers(), self._entries(flags)
        self._budget.numbers(rows.shape)
        if flags & _LOGICAL and entries.size < pointers.max(initial=0):  # Bytes tagged as doubles.
            entries = np.ones(rows.size)
        return sparse_columns(entries, rows, pointers, shape)

    def _entries(self, flags: int) -> NDArray[Any]:
        real = self._numbers()
        if not flags & _COMPLEX:
            return real
        imaginary = self._numbers()
        if imaginary.size != real.size:
            raise corrupt("an array's real and imaginary parts differ in size")
        entries = real.astype(complex)
        entries.imag = imaginary
        return entries

    def _integers(self, fewest: int, most: int) -> tuple[int, ...]:
        numbers = self._numbers()
        if numbers.dtype.str[1:] not in ("i4", "u4") or not fewest <= numbers.size <= most:
            raise corrupt("an array has a malformed header")
        return tuple(numbers.tolist())

    def _name(self) -> str:
        return self._numbers().tobytes().decode("utf-8", "replace")

    def _numbers(self) -> NDArray[Any]:
        code, tag = self._next_code(), self._take(8)
        word, size = struct.unpack(f"{self._order}2I", tag)
        if code not in _TYPES or word >> 16 > 4:
            raise corrupt("a part of an array is of an unknown type")
        if word >> 16:  # A small element: its size and its data share the tag.
            body = tag[4 : 4 + (word >> 16)]
        else:
            body = self._take(size)
            self.size += -size % 8
        dtype = np.dtype(self._order + _TYPES[code])
        return np.frombuffer(body, dtype, len(body) // dtype.itemsize)

    def _next_code(self) -> int:
        word = self._data[self.size : self.size + 4]
        return int.from_bytes(word, "little" if self._order == "<" else "big") & 0xFFFF

    def _take(self, count: int) -> memoryview:
        self.size += count
        if self.size > len(self._data):
            raise corrupt("it ends inside a variable")
        return self._data[self.size - count : self.size]
