"""The Python values that stand for MATLAB's, whichever format they came from."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .limits import corrupt

PID_GAINS = {  # With their defaults.
    "pid": {"Kp": 1.0, "Ki": 0.0, "Kd": 0.0, "Tf": 0.0},
    "pidstd": {"Kp": 1.0, "Ti": np.inf, "Td": 0.0, "N": np.inf},
}
LTI_CLASSES = ("ss", "tf", "zpk", *PID_GAINS)
UNDECODED = "undecoded"  # The class of a value whose data could not be reached.


@dataclass(frozen=True, eq=False, repr=False)
class MatlabObject:
    """A MATLAB or Octave object: the name of its class, and its properties.

    An LTI object has the same properties whichever release saved it, and `as_system`, `as_plant`
    and `as_controller` take it. One made by hand may leave any out.

    - ``ss``: ``a b c d e InternalDelay``. An empty ``e`` is the identity. The last inputs and
      outputs of ``b c d`` are the channels of the internal delays, one for each.
    - ``tf``: the cells ``num den``, and ``IODelay``.
    - ``zpk``: the cells ``z p``, the matrix ``k``, and ``IODelay``.
    - ``pid``: ``Kp Ki Kd Tf``. ``pidstd``: ``Kp Ti Td N``. In discrete time both have
      ``IFormula DFormula``.
    - All: ``InputDelay OutputDelay Ts TimeUnit``, and ``InputGroup OutputGroup``, which map a
      group's name to its channels, counted from 1. Where they are set, there are also ``Name``
      and the column cells ``InputName OutputName StateName``.

    Attributes
    ----------
    classname : str
    properties : dict
    """

    classname: str
    properties: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<MatlabObject: {describe(self)}>"


@dataclass(frozen=True, eq=False)
class Unread:
    """A bulky value that was left in its file: what it is, where, and a few elements of a cell."""

    description: str
    address: Any
    sample: Any = None


class StructArray(np.ndarray):
    """An object array of dicts that was a struct array, and is saved as one rather than a cell."""


def cell(items: Iterable[Any], shape: tuple[int, ...]) -> NDArray[np.object_]:
    """Arrange `items` in an object array column by column, as MATLAB does."""
    return np.fromiter(items, dtype=object).reshape(shape, order="F")


def structs(items: Iterable[dict[str, Any]], shape: tuple[int, ...]) -> Any:
    """Return the only struct in `items`, or a struct array."""
    array = cell(items, shape)
    return array.item() if array.size == 1 else array.view(StructArray)


def text(rows: list[str]) -> Any:
    """Return a char array as a string or, if it has several rows, as a column cell of strings."""
    return "".join(rows) if len(rows) <= 1 else cell(rows, (len(rows), 1))


def sparse_columns(entries: Any, rows: Any, pointers: Any, shape: tuple[int, ...]) -> Any:
    """Return a sparse matrix from its stored form. SciPy would crash on a bad index."""
    pointers = pointers[: shape[1] + 1].astype(np.int64)
    count = pointers[-1] if pointers.size > shape[1] else -1
    rows = rows[:count].astype(np.int64)
    ordered = (
        0 <= count <= min(rows.size, entries.size) and (np.diff(pointers, prepend=0) >= 0).all()
    )
    if not ordered or pointers[0] or ((rows < 0) | (rows >= shape[0])).any():
        raise corrupt("a sparse matrix has an index out of range")
    doubles = entries[:count].astype(complex if entries.dtype.kind == "c" else float)
    return sparse.csc_array((doubles, rows, pointers), shape)


def is_cell(value: Any) -> bool:
    """Whether `value` is a cell, a struct array or a model array."""
    return isinstance(value, np.ndarray) and value.dtype == object


def is_numeric(value: Any) -> bool:
    """Whether `value` is a number or an array of numbers."""
    numeric_array = isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc"
    return numeric_array or isinstance(value, int | float | complex) or sparse.issparse(value)


def is_empty(value: Any) -> bool:
    """Whether `value` is missing, ``[]``, ``{}`` or a cell of such values."""
    if is_cell(value) or isinstance(value, list | tuple):
        return all(map(is_empty, value.flat if is_cell(value) else value))
    return (
        value is None or 0 in getattr(value, "shape", ()) or (isinstance(value, str) and not value)
    )


def describe(value: Any) -> str:
    """Say what `value` is, for a message."""
    if isinstance(value, MatlabObject):
        period = value.properties.get("Ts")
        discrete = is_numeric(period) and np.any(period)
        return f"{'discrete-time ' if discrete else ''}{value.classname} object"
    if isinstance(value, Mapping):
        names = (
            f"{name} ({item.classname})" if isinstance(item, MatlabObject) else str(name)
            for name, item in value.items()
        )
        return f"struct with the fields {listed(names, 8)}" if value else "empty struct"
    if isinstance(value, Unread):
        return value.description
    if isinstance(value, str):
        return "text"
    if not isinstance(value, np.ndarray) and not sparse.issparse(value):
        return "number" if is_numeric(value) else type(value).__name__
    size = " x ".join(map(str, value.shape or (1, 1)))
    if isinstance(value, StructArray):
        return f"{size} struct array"
    if is_cell(value):
        kinds = {describe(item) if isinstance(item, MatlabObject) else "" for item in value.flat}
        return (
            f"{size} array of {kinds.pop()}s" if len(kinds) == 1 and all(kinds) else f"{size} cell"
        )
    kind = "sparse " * sparse.issparse(value) + "complex " * (value.dtype.kind == "c")
    return f"{size} {kind}{'matrix' if value.ndim <= 2 else 'array'}"


def mention(value: Any) -> str:
    """Return `describe` as it reads in a sentence."""
    if isinstance(value, MatlabObject):
        return f"an object of class {value.classname}"
    words = "None" if value is None else describe(value)
    if words in ("None", "text"):
        return words
    return f"an {words}" if re.match("[aeio8]|1[18] ", words, re.IGNORECASE) else f"a {words}"


def listed(names: Iterable[str], most: int = 20) -> str:
    """Join the first `most` of `names`, and count the rest."""
    every = list(names)
    rest = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(every[:most]) + rest


def printable(name: str) -> str:
    """Spell out the characters of `name` that a terminal would obey rather than show."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in name)
