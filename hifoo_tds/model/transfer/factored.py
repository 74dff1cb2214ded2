"""Transfer matrices that are given by their zeros, poles and gains."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..connect.assemble import product, summed, with_gains
from ..errors import InputError
from ..system import System
from .function import tf

_LEAST_DAMPING = 1e-3  # Test points keep this far from a root on the axis, where the value is 0.
_MOST_CANCELLATION = 1e6  # A polynomial's value may lose six of its sixteen digits.
_CONJUGATE = 1e-8  # A relative imaginary part up to this is rounding, not a missing conjugate.


def factored(
    zeros: NDArray[np.object_], poles: NDArray[np.object_], gains: NDArray[Any], delays: ArrayLike
) -> System:
    """Return the system with these roots in each entry: as polynomials, if they are accurate."""
    num, den = zeros.copy(), poles.copy()
    for index in np.ndindex(gains.shape):
        num[index] = gains[index] * _polynomial("z", zeros[index])
        den[index] = _polynomial("p", poles[index])
    system = tf(num.tolist(), den.tolist(), delay=delays)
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
    s = 1j * abs(roots) + np.maximum(abs(roots.real), _LEAST_DAMPING * abs(roots))
    s = s[(s != 0) & ~np.isin(s, roots)]
    with np.errstate(all="ignore"):
        value = abs(coefficients[0] * np.prod(s[:, None] - roots, axis=1))
        return bool((np.polyval(abs(coefficients), abs(s)) <= _MOST_CANCELLATION * value).all())


def _cascade(zeros: NDArray[Any], poles: NDArray[Any], gain: float, delay: float) -> System:
    """Realise one entry as sections of second order, which no number of roots makes inaccurate."""
    from scipy.signal import zpk2sos

    sections = zpk2sos(zeros, poles, 1.0, pairing="minimal", analog=True)
    share = abs(gain) ** (1 / len(sections))
    factors = [tf(share * row[:3], row[3:]) for row in sections]
    return reduce(product, factors, tf(np.sign(gain), 1, delay=delay))


def _polynomial(name: str, roots: NDArray[Any]) -> NDArray[np.float64]:
    if not np.isfinite(roots).all():
        raise InputError(f"{name}: expected finite numbers, found NaN or Inf")
    coefficients = np.atleast_1d(np.poly(roots))
    if (abs(coefficients.imag) > _CONJUGATE * np.poly(-abs(roots))).any():
        raise InputError(f"{name}: expected conjugate pairs, found a complex value without its own")
    return coefficients.real
