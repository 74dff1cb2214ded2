"""Octave's default format: ``# key: value`` lines, each variable followed by its numbers."""

import codecs
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...model.errors import InputError
from .limits import Budget, check_depth, corrupt
from .objects import make_object
from .octave_values import characters, range_row, struct_array
from .values import MatlabObject, cell

_KEYS = "name|type|rows|columns|ndims|length|elements|nnz|size|orient|classname"
_KEY_LINE = re.compile(rf"^[ \t]*[#%][ \t]*({_KEYS})[ \t]*:(.*)\n".encode(), re.MULTILINE)
_COMMENT = re.compile(rb"[#%].*")
_INTEGER_TYPE = re.compile(r"u?int\d+ ")
_ENCODINGS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (b"#\0", "utf-16-le"),
    (b"\0#", "utf-16-be"),
)


def is_octave_text(head: bytes) -> bool:
    """Whether a file that starts with `head` is in this format. Its first line is optional."""
    lines = _as_saved(head)
    return lines.startswith(b"# Created by Octave") or b"name" in dict(_KEY_LINE.findall(lines))


def read_octave_text(data: bytes) -> dict[str, Any]:
    """Return the variables of a text file."""
    return _Parser(_as_saved(data)).variables()


def _as_saved(data: bytes) -> bytes:
    """Undo what an editor may have done to the encoding and the line ends."""
    encoding = next((name for mark, name in _ENCODINGS if data.startswith(mark)), None)
    if encoding:
        data = data.decode(encoding, "replace").encode()
    first_end = re.search(rb"\r*\n|\r", data[:4096])
    return data.replace(first_end.group(), b"\n") if first_end else data


class _Parser:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0
        self._budget = Budget()

    def variables(self) -> dict[str, Any]:
        found = {}
        self._body()  # Whatever precedes the first variable is a heading.
        while self._next_key():
            self._budget.arrays((1,))
            name, value = self._variable(0)
            found[name] = value
        if self._data.rpartition(b"\n")[2].strip():
            raise self._error("the last line is incomplete: it has no line end")
        if self._words():
            raise self._error("expected another variable or the end of the file")
        return found

    def _variable(self, depth: int) -> tuple[str, Any]:
        check_depth(depth)
        name = self._key("name")
        kind = self._key("type").removeprefix("global ").removeprefix("null_")
        return name, self._value(kind, depth + 1)

    def _value(self, kind: str, depth: int) -> Any:
        if kind == "cell":
            shape = self._shape()[0]
            count = self._budget.arrays(shape)
            return cell([self._variable(depth)[1] for _ in range(count)], shape)
        if kind in ("scalar struct", "struct"):
            if self._next_key() == "ndims":
                self._shape()
            fields = self._fields(depth)
            return fields if kind == "scalar struct" else struct_array(fields)
        if kind == "class":
            return make_object(self._key("classname"), struct_array(self._fields(depth)))
        if kind in ("string", "sq_string"):
            return self._text()
        if kind in ("range", "double_range"):
            base, limit, step = self._numbers(3).tolist()
            return range_row(base, limit, step, self._budget)
        if kind == "lazy_index":
            return self._variable(depth)[1]
        is_complex = "complex" in kind
        layout = _INTEGER_TYPE.sub("", re.sub("float |complex |bool ", "", kind))
        if layout in ("scalar", "bool"):
            return self._numbers(1, is_complex).reshape(1, 1)
        if layout == "matrix":
            return self._matrix(is_complex)
        if layout in ("sparse matrix", "diagonal matrix", "permutation matrix"):
            return self._sparse(layout, is_complex)
        self._body()
        if self._next_key() == "length":  # The variables that a function handle has captured.
            self._fields(depth)
        return MatlabObject(kind.replace(" ", "_"))

    def _fields(self, depth: int) -> dict[str, Any]:
        count = self._budget.arrays((self._count("length"),))
        return dict(self._variable(depth) for _ in range(count))

    def _shape(self) -> tuple[tuple[int, ...], bool]:
        """Return the size, and whether the entries follow row by row."""
        if self._next_key() != "ndims":
            return (self._count("rows"), self._count("columns")), True
        count = self._count("ndims")
        lengths = self._line().split()
        if len(lengths) != count or not 2 <= count <= 32 or not all(map(_is_count, lengths)):
            raise self._error(f"expected the {count} lengths of an array")
        return tuple(map(int, lengths)), False

    def _matrix(self, is_complex: bool) -> NDArray[Any]:
        shape, by_rows = self._shape()
        numbers = self._numbers(self._budget.numbers(shape), is_complex)
        return numbers.reshape(shape, order="C" if by_rows else "F")

    def _sparse(self, layout: str, is_complex: bool) -> Any:
        if layout == "permutation matrix":
            height = width = self._count("size")
            by_columns = self._key("orient") == "c"
            order, values = self._numbers(height) - 1, np.ones(height)
            rows, columns = (order, np.arange(width))[:: 1 if by_columns else -1]
        elif layout == "diagonal matrix":
            height, width = self._count("rows"), self._count("columns")
            values = self._numbers(min(height, width), is_complex)
            rows = columns = np.arange(values.size)
        else:
            count, height, width = self._count("nnz"), self._count("rows"), self._count("columns")
            table = self._numbers(3 * count, is_complex).reshape(count, 3)
            rows, columns, values = table[:, 0].real - 1, table[:, 1].real - 1, table[:, 2]
        self._budget.sparse(height, width)
        for index, length in ((rows, height), (columns, width)):
            if not ((index >= 0) & (index < length) & (index == np.floor(index))).all():
                raise self._error("a sparse matrix has an index out of range")
        matrix = sparse.csc_array(
            (values, (rows.astype(int), columns.astype(int))), (height, width)
        )
        if layout == "sparse matrix" or height * width > 10**6:  # As eye(10000) may well be.
            return matrix
        self._budget.numbers(matrix.shape)
        return matrix.toarray()

    def _text(self) -> Any:
        if self._next_key() == "ndims":
            shape = self._shape()[0]
            letters = self._bytes(self._budget.numbers(shape))
            height = self._budget.arrays(shape[:1]) if letters else 0
            return characters([letters[row::height] for row in range(height)])
        count = self._budget.arrays((self._count("elements"),))
        return characters([self._bytes(self._count("length")) for _ in range(count)])

    def _bytes(self, count: int) -> bytes:
        letters = self._data[self._position : self._position + count]
        self._position += len(letters)
        if len(letters) < count or (count and self._line().strip()):
            raise self._error(f"expected a text of {count} bytes")
        return letters

    def _numbers(self, count: int, is_complex: bool = False) -> NDArray[Any]:
        start = self._position
        words = self._words()
        parse = _complex if is_complex else _real
        try:
            numbers = np.fromiter(map(parse, words), complex if is_complex else float)
        except ValueError as error:
            self._position = self._data.find(error.args[0], start)
            raise self._error(f"expected a number, found {_shown(error.args[0])}") from None
        if len(words) != count:
            self._position = start
            raise self._error(f"expected {count} number(s), found {len(words)}")
        return numbers

    def _count(self, key: str) -> int:
        word = self._key(key).encode()
        if not _is_count(word):
            self._position -= 1
            raise self._error(f"expected a count after '{key}:', found {_shown(word)}")
        return int(word)

    def _key(self, key: str) -> str:
        start = self._position
        stray = self._words()
        match = _KEY_LINE.match(self._data, self._position)
        if stray:
            self._position = self._data.find(stray[0], start)
            raise self._error(f"expected '# {key}:', found {_shown(stray[0])}")
        if match is None or match[1] != key.encode():
            found = f"'# {match[1].decode()}:'" if match else "the end of the file"
            raise self._error(f"expected '# {key}:', found {found}")
        self._position = match.end()
        return match[2].strip().decode("utf-8", "replace")

    def _next_key(self) -> str:
        match = _KEY_LINE.search(self._data, self._position)
        return match[1].decode() if match else ""

    def _body(self) -> bytes:
        """Consume everything up to the next key."""
        match = _KEY_LINE.search(self._data, self._position)
        start, self._position = self._position, match.start() if match else len(self._data)
        return self._data[start : self._position]

    def _words(self) -> list[bytes]:
        return _COMMENT.sub(b"", self._body()).split()

    def _line(self) -> bytes:
        end = self._data.find(b"\n", self._position) + 1 or len(self._data)
        start, self._position = self._position, end
        return self._data[start:end]

    def _error(self, reason: str) -> InputError:
        line = self._data.count(b"\n", 0, self._position) + 1
        return corrupt(f"line {line}: {reason}")


def _real(word: bytes) -> float:
    try:
        if b"_" not in word:  # Python would read 1_0 as ten.
            return np.nan if word == b"NA" else float(word)
    except ValueError:
        pass
    raise ValueError(word)


def _complex(word: bytes) -> complex:
    real, comma, imaginary = word[1:-1].partition(b",")
    is_pair = comma and word[:1] + word[-1:] == b"()"
    return complex(_real(real), _real(imaginary)) if is_pair else _real(word)


def _is_count(word: bytes) -> bool:
    return word.isdigit() and len(word) < 20


def _shown(word: bytes) -> str:
    return repr(word[:30].decode("utf-8", "replace"))
