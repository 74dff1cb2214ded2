"""Realise the polynomials of a ``tf``, or the zeros and poles of a ``zpk``."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.blocks import real_array
from ..model.delayed import dense
from ..model.errors import InputError
from ..model.system import System
from ..model.transfer import tf
from .values import cell, describe, is_cell, is_empty, is_numeric


def rational_model(fields: dict[str, Any]) -> System:
    """Return the system of ``num`` and ``den``, or of ``z``, ``p`` and ``k``, with ``IODelay``."""
    delays = (
        0.0 if is_empty(fields.get("IODelay")) else dense(real_array("IODelay", fields["IODelay"]))
    )
    if "num" in fields and "den" in fields:
        num, den = _entries("num", fields["num"]), _entries("den", fields["den"])
        if 1 not in (num.size, den.size) and num.shape != den.shape:
            raise InputError(f"den: expected a {describe(num)}, as num is, found a {describe(den)}")
        return tf(num.tolist(), den.tolist(), delays)
    zeros, poles = _entries("z", fields["z"]), _entries("p", fields["p"])
    gains = np.atleast_2d(dense(real_array("k", fields["k"])))
    if not zeros.shape == poles.shape == gains.shape:
        raise InputError(f"z, p: expected one entry for each in k, which is a {describe(gains)}")
    num, den = zeros.copy(), poles.copy()
    for index in np.ndindex(gains.shape):
        num[index] = gains[index] * _polynomial("z", zeros[index])
        den[index] = _polynomial("p", poles[index])
    return tf(num.tolist(), den.tolist(), delays)


def _entries(name: str, value: Any) -> NDArray[np.object_]:
    """Return a cell with one vector for each entry of the transfer matrix."""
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
            raise InputError(f"{name}: expected a vector for each entry, found {describe(item)}")
        vectors.append(vector.ravel())
    return cell(vectors, grid.shape)


def _polynomial(name: str, roots: NDArray[Any]) -> NDArray[np.float64]:
    if not np.isfinite(roots).all():
        raise InputError(f"{name}: expected finite numbers, found NaN or Inf")
    coefficients = np.atleast_1d(np.poly(roots))
    if (abs(coefficients.imag) > 1e-8 * np.poly(-abs(roots))).any():
        raise InputError(f"{name}: expected conjugate pairs, found a complex value without its own")
    return coefficients.real
