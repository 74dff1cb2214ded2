"""Realise the polynomials of a ``tf``, or the zeros and poles of a ``zpk``."""

from collections.abc import Collection
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.blocks import real_array
from ...model.connect.assemble import product, summed, with_gains
from ...model.delayed import dense
from ...model.errors import InputError
from ...model.system import System
from ...model.transfer.function import tf
from ..formats.values import cell, is_cell, is_empty, is_numeric, mention


def is_rational(names: Collection[str]) -> bool:
    """Whether `names` include the fields of a ``tf`` or of a ``zpk``."""
    return {"num", "den"} <= set(names) or {"z", "p", "k"} <= set(names)


def rational_model(fields: dict[str, Any]) -> System:
    """Return the system of ``num`` and ``den``, or of ``z``, ``p`` and ``k``, with ``IODelay``."""
    delays = (
        0.0 if is_empty(fields.get("IODelay")) else dense(real_array("IODelay", fields["IODelay"]))
    )
    if "num" in fields and "den" in fields:
        num, den = _entries("num", fields["num"]), _entries("den", fields["den"])
        if 1 not in (num.size, den.size) and num.shape != den.shape:
            raise InputError(f"den: expected {mention(num)}, as num is, found {mention(den)}")
        return tf(num.tolist(), den.tolist(), delays)
    zeros, poles = _entries("z", fields["z"]), _entries("p", fields["p"])
    gains = np.atleast_2d(dense(real_array("k", fields["k"])))
    if not zeros.shape == poles.shape == gains.shape:
        raise InputError(f"z, p: expected one entry for each in k, which is {mention(gains)}")
    num, den = zeros.copy(), poles.copy()
    for index in np.ndindex(gains.shape):
        num[index] = gains[index] * _polynomial("z", zeros[index])
        den[index] = _polynomial("p", poles[index])
    system = tf(num.tolist(), den.tolist(), delays)
    proper = all(z.size <= p.size for z, p in zip(zeros.flat, poles.flat, strict=True))
    if not proper or all(map(_keeps_roots, (*num.flat, *den.flat), (*zeros.flat, *poles.flat))):
        return system
    rows, columns = map(np.eye, gains.shape)
    lags = np.resize(delays, gains.shape)
    entries = {
        (i, j): _cascade(zeros[i, j], poles[i, j], gains.item(i, j), lags.item(i, j))
        for i, j in np.ndindex(gains.shape)
    }
    return summed([with_gains(rows[:, [i]], G, columns[[j]]) for (i, j), G in entries.items()])


def _keeps_roots(coefficients: NDArray[np.float64], roots: NDArray[Any]) -> bool:
    """Whether rounding the coefficients leaves the response accurate beside each resonance."""
    s = 1j * abs(roots) + np.maximum(abs(roots.real), 1e-3 * abs(roots))
    s = s[(s != 0) & ~np.isin(s, roots)]
    with np.errstate(all="ignore"):
        value = abs(coefficients[0] * np.prod(s[:, None] - roots, axis=1))
        return bool((np.polyval(abs(coefficients), abs(s)) <= 1e6 * value).all())


def _cascade(zeros: NDArray[Any], poles: NDArray[Any], gain: float, delay: float) -> System:
    """Realise one entry as sections of second order, which no number of roots makes inaccurate."""
    from scipy.signal import zpk2sos

    sections = zpk2sos(zeros, poles, 1.0, pairing="minimal", analog=True)
    share = abs(gain) ** (1 / len(sections))
    factors = [tf(share * row[:3], row[3:]) for row in sections]
    return reduce(product, factors, tf(np.sign(gain), 1, delay))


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
            raise InputError(f"{name}: expected a vector for each entry, found {mention(item)}")
        vectors.append(vector.ravel() * 1.0)
    return cell(vectors, grid.shape)


def _polynomial(name: str, roots: NDArray[Any]) -> NDArray[np.float64]:
    if not np.isfinite(roots).all():
        raise InputError(f"{name}: expected finite numbers, found NaN or Inf")
    coefficients = np.atleast_1d(np.poly(roots))
    if (abs(coefficients.imag) > 1e-8 * np.poly(-abs(roots))).any():
        raise InputError(f"{name}: expected conjugate pairs, found a complex value without its own")
    return coefficients.real
