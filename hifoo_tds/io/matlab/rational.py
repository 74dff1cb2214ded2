"""Read the polynomials of a ``tf``, or the zeros and poles of a ``zpk``."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.blocks import real_array
from ...model.delayed import dense
from ...model.discrete.rational import from_polynomials, from_roots
from ...model.errors import InputError
from ...model.system import System
from ...model.transfer.factored import factored
from ...model.transfer.function import tf
from ..formats.values import cell, is_cell, is_empty, is_numeric, mention
from .sampling import sample_time


def is_rational(names: Collection[str]) -> bool:
    """Whether `names` include the fields of a ``tf`` or of a ``zpk``."""
    return {"num", "den"} <= set(names) or {"z", "p", "k"} <= set(names)


def rational_model(fields: dict[str, Any]) -> System:
    """Return the system of ``num`` and ``den``, or of ``z``, ``p`` and ``k``, with ``IODelay``."""
    delays = (
        0.0 if is_empty(fields.get("IODelay")) else dense(real_array("IODelay", fields["IODelay"]))
    )
    if "num" in fields and "den" in fields:
        num, den = _entries("num", fields), _entries("den", fields)
        if 1 not in (num.size, den.size) and num.shape != den.shape:
            raise InputError(f"den: expected {mention(num)}, as num is, found {mention(den)}")
        if not sample_time(fields):
            return tf(num.tolist(), den.tolist(), delay=delays)
        if isinstance(variable := fields.get("Variable"), str) and variable.endswith("^-1"):
            num, den = _in_powers_of_z(num, den)
        return from_polynomials(tf(num.tolist(), den.tolist(), delay=delays))
    zeros, poles = _entries("z", fields), _entries("p", fields)
    gains = np.atleast_2d(dense(real_array("k", fields["k"])))
    if not zeros.shape == poles.shape == gains.shape:
        raise InputError(f"z, p: expected one entry for each in k, which is {mention(gains)}")
    return (from_roots if sample_time(fields) else factored)(zeros, poles, gains, delays)


def _in_powers_of_z(num: NDArray[np.object_], den: NDArray[np.object_]) -> list[Any]:
    """Pad coefficients of 1, 1/z and so on to one length, at which they are those of z too."""
    num, den = (np.array(side) for side in np.broadcast_arrays(num, den))
    for place in np.ndindex(num.shape):
        length = max(num[place].size, den[place].size)
        for side in (num, den):
            side[place] = np.pad(side[place], (0, length - side[place].size))
    return [num, den]


def _entries(name: str, fields: dict[str, Any]) -> NDArray[np.object_]:
    """Return a cell with one vector for each entry of the transfer matrix."""
    value = fields[name]
    if isinstance(value, list) and value and all(getattr(v, "ndim", 0) == 2 for v in value):
        # A cell as matlab_compat loads it. Only the delays still tell a row from a column.
        shape = np.shape(fields.get("IODelay", 0)) if len(value) > 1 else (1, 1)
        value = cell(value, shape) if np.prod(shape) == len(value) else value
    if is_cell(value) and (
        value.ndim > 2 or not value.size or (value.ndim == 1 and value.size > 1)
    ):
        raise InputError(f"{name}: expected a cell of outputs by inputs, found shape {value.shape}")
    grid = np.atleast_2d(value) if is_cell(value) else cell([value], (1, 1))
    vectors = []
    for item in grid.ravel("F"):
        flat_list = isinstance(item, list | tuple) and all(np.isscalar(x) for x in item)
        vector = np.asarray(dense(item) if is_numeric(item) or flat_list else None)
        if not is_numeric(vector) or sum(length > 1 for length in vector.shape) > 1:
            raise InputError(f"{name}: expected a vector for each entry, found {mention(item)}")
        vectors.append(vector.ravel() * 1.0)
    return cell(vectors, grid.shape)
