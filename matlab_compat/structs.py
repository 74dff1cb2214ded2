"""MATLAB's values in Python: structs, cells as lists, and matrices as 2-D arrays."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from numbers import Number
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from hifoo_tds import InputError

_MAPPING_METHODS = ("keys", "items", "get")


class struct(dict[str, Any]):
    """A MATLAB struct, whose fields are read and set as ``s.a`` or ``s["a"]``.

    ``struct(a=1, b=2)``, ``struct("a", 1, "b", 2)`` and ``struct({"a": 1, "b": 2})`` are the same.
    Fields named ``keys``, ``items`` or ``get`` can be read only with brackets.
    """

    def __init__(self, /, *pairs: Any, **fields: Any) -> None:
        if len(pairs) == 1 and is_struct(pairs[0]):
            super().__init__(_fields(pairs[0]), **fields)
        elif len(pairs) % 2 == 0 and all(isinstance(name, str) for name in pairs[::2]):
            super().__init__(zip(pairs[::2], pairs[1::2], strict=True), **fields)
        else:
            raise InputError(f"struct: expected names and values in turn, found {pairs!r}")

    def __getattribute__(self, name: str) -> Any:
        # A field called "values" or "update" must win over the method of that name.
        if name in self and name not in _MAPPING_METHODS:
            return self[name]
        try:
            return super().__getattribute__(name)
        except AttributeError:
            raise AttributeError(f"the struct has no field {name!r}{nearest(name, self)}") from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __delattr__(self, name: str) -> None:
        if name not in self:
            raise AttributeError(f"the struct has no field {name!r}")
        del self[name]

    def __dir__(self) -> list[str]:
        return list(self)

    def __repr__(self) -> str:
        return f"struct({', '.join(f'{name}={value!r}' for name, value in self.items())})"

    def copy(self) -> "struct":
        """Return a shallow copy. Unlike in MATLAB, assignment does not copy."""
        return struct(self)


def nearest(name: str, known: Iterable[str]) -> str:
    """A suggestion to append to a message about an unknown `name`, or nothing."""
    spelling = {str(other).lower(): other for other in known}
    matches = get_close_matches(str(name).lower(), spelling, n=1, cutoff=0.5)
    return f"; did you mean {spelling[matches[0]]!r}?" if matches else ""


def is_struct(value: Any) -> bool:
    """Whether `value` is a struct, in our form or any that `scipy.io.loadmat` returns."""
    if isinstance(value, np.ndarray | np.void):
        if value.dtype == object and value.size == 1:
            return hasattr(value.item(), "_fieldnames")
        return value.dtype.names is not None and value.size == 1
    return isinstance(value, Mapping | SimpleNamespace) or hasattr(value, "_fieldnames")


def _fields(value: Any) -> dict[str, Any]:
    if isinstance(value, Mapping):
        return dict(value.items())
    if isinstance(value, np.ndarray | np.void):
        if value.dtype.names is None:
            return _fields(value.item())
        return dict(zip(value.dtype.names, value.item(), strict=True))
    return {name: field for name, field in vars(value).items() if not name.startswith("_")}


def as_struct(name: str, value: Any) -> struct:
    """A shallow copy of the struct `value`. MATLAB's ``[]`` is one without fields."""
    if is_empty(value):
        return struct()
    if not is_struct(value):
        raise InputError(f"{name}: expected a struct, found {describe(value)}")
    return struct(value)


def is_empty(value: Any) -> bool:
    """Whether `value` stands for ``[]`` or ``{}``."""
    if isinstance(value, np.ndarray):
        return value.size == 0
    return value is None or (isinstance(value, list | tuple | dict | set) and not value)


def is_numeric(value: Any) -> bool:
    """Whether `value` is a number, a numeric array, or nested lists of numbers.

    A list of arrays is a cell. But ``[0, tau]`` is numeric also if `load` gave `tau` as 1 x 1.
    """
    if isinstance(value, list | tuple | range):
        arrays = [item for item in value if getattr(item, "ndim", 0)]
        mixed = len(arrays) < len(value) and all(map(is_one_by_one, arrays))
        return (mixed or not arrays) and all(map(is_numeric, value))
    if isinstance(value, np.ndarray | np.generic) or sparse.issparse(value):
        return value.dtype.kind in "biufc"
    return isinstance(value, Number)


def is_one_by_one(value: Any) -> bool:
    """Whether `value` is a scalar as `load` returns it."""
    return isinstance(value, np.ndarray) and value.shape == (1, 1)


def unwrapped(value: Any) -> Any:
    """Nested lists with their 1 x 1 arrays as numbers, as MATLAB's brackets would join them."""
    if not isinstance(value, list | tuple):
        return value
    return [item.item() if is_one_by_one(item) else unwrapped(item) for item in value]


def as_matrix(name: str, value: Any) -> Any:
    """A real 2-D copy of `value`, still sparse if it was. NaN and Inf pass."""
    if is_empty(value) and np.ndim(value) != 2:
        return np.zeros((0, 0))
    try:
        matrix = value if sparse.issparse(value) else np.atleast_2d(unwrapped(value))
    except ValueError:
        raise InputError(f"{name}: expected a matrix, found rows of unequal length") from None
    if matrix.dtype.kind not in "biuf" or matrix.ndim != 2:
        raise InputError(f"{name}: expected a real matrix, found {describe(value)}")
    return matrix.astype(float)


def as_vector(name: str, value: Any) -> np.ndarray:
    """The entries of a row or a column, as a 1-D array."""
    matrix = dense(as_matrix(name, value))
    if min(matrix.shape) > 1:
        raise InputError(f"{name}: expected a vector, found {describe(matrix)}")
    return matrix.ravel()


def is_nested(value: Any) -> bool:
    """Whether `value` is a list that holds lists."""
    return isinstance(value, list | tuple) and any(isinstance(v, list | tuple) for v in value)


def as_cell(name: str, value: Any, rows: int | None = None) -> list[Any]:
    """The matrices of a cell. A bare matrix is a cell of one; a 1-D one of `rows` is a column."""
    if is_empty(value):
        return []
    if isinstance(value, np.ndarray) and (value.dtype == object or value.ndim == 3):
        items = list(value.flat if value.dtype == object else value)
    elif isinstance(value, set) and len(value) == 1:
        items = list(value)
    elif isinstance(value, list | tuple):
        is_matrix = is_numeric(value) and is_nested(value) and not any(map(is_nested, value))
        items = [value] if is_matrix else list(value)
    elif is_numeric(value):
        items = [value]
    else:
        raise InputError(f"{name}: expected a cell (a list) of matrices, found {describe(value)}")
    matrices = [as_matrix(name, item) for item in items]
    return [
        matrix.T if getattr(item, "shape", None) == (rows,) else matrix
        for item, matrix in zip(items, matrices, strict=True)
    ]


def row(values: Any) -> np.ndarray:
    """A 1 x n matrix, or MATLAB's 0 x 0 ``[]``."""
    return np.array(values, dtype=float).reshape((1, -1) if np.size(values) else (0, 0))


def dense(matrix: Any) -> np.ndarray:
    """`matrix` as an ndarray."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def describe(value: Any) -> str:
    """Say what `value` is, for the "found" half of a message."""
    if is_struct(value):
        return "a struct"
    if getattr(value, "ndim", 0) and value.shape != (1,) * value.ndim:
        kind = {"c": "complex array", "O": "cell", "U": "text"}.get(value.dtype.kind, "array")
        return f"a {' x '.join(map(str, value.shape))} {kind}"
    if isinstance(value, np.ndarray | np.generic):
        value = value.item()
    return repr(value) if isinstance(value, str | Number | None) else f"a {type(value).__name__}"
