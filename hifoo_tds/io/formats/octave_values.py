"""Values that Octave's text and HDF5 formats store in the same way."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .limits import Budget, corrupt
from .values import is_cell, structs, text


def struct_array(columns: dict[str, Any]) -> Any:
    """Return the struct array that is stored as one cell for each field."""
    shapes = {column.shape if is_cell(column) else None for column in columns.values()} or {(1, 1)}
    shape = shapes.pop()
    if shapes or shape is None:
        raise corrupt("the fields of a struct array differ in size")
    flat = {name: column.ravel("F") for name, column in columns.items()}
    return structs(({n: c[i] for n, c in flat.items()} for i in range(math.prod(shape))), shape)


def characters(rows: list[bytes]) -> Any:
    """Return the rows of a char array as text."""
    return text([row.decode("utf-8", "replace") for row in rows])


def range_row(base: float, limit: float, step: float, budget: Budget) -> NDArray[np.float64]:
    """Return ``base:step:limit``. With a step of zero, Octave stores the length as the limit."""
    slack = 3 * np.finfo(float).eps * max(abs(base), abs(limit))
    count = (limit - base + math.copysign(slack, step)) / step + 1 if step else limit
    if not math.isfinite(count + base + step):
        raise corrupt("a range has no end")
    row = base + step * np.arange(budget.numbers((max(0, math.floor(count)),)))
    return (row.clip(min(base, limit), max(base, limit)) if step else row)[None]
