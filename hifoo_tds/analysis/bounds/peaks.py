"""From samples of a gain to its highest peaks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Real
from .climb import climb

_NEAR_TOP = 0.99  # Samples this close to the highest may belong to the highest peak.
_MOST_PEAKS = 16  # To climb. A delay can make endless ones that are nearly equal.
_UNEVEN = 16  # A neighbour that is nearer than the other by more is there by chance.
_ROUNDING = 1e-14  # Gains or frequencies this close, relatively, are not told apart.


class Peaks(NamedTuple):
    """The near-top peaks, highest first, and bounds on the larger of them and the limit."""

    frequencies: Real
    gains: Real
    lower: float
    upper: float
    exhausted: bool


def highest_peaks(
    gain: Callable[[Real], Real], w: Real, gains: Real, near_top: float = _NEAR_TOP
) -> tuple[Real, Real]:
    """Climb from the highest local maxima among the samples `gains` at `w`, which include 0."""
    w, unique = np.unique(w, return_index=True)
    # A box and its middle piece share a centre up to rounding, which must not pass for a peak.
    apart = np.append(True, np.diff(w) > 2 * _ROUNDING * w[1:])
    w, gains = w[apart], np.fmax(gains[unique[apart]], 0.0)
    if np.isinf(gains.max()) or not gains.max():
        return w[[gains.argmax()]], gains[[gains.argmax()]]
    padded = np.concatenate([[0.0], gains, [0.0]])
    tops = np.flatnonzero((gains >= padded[:-2]) & (gains > padded[2:]))
    tops = tops[np.argsort(-gains[tops], kind="stable")[:_MOST_PEAKS]]
    tops = tops[gains[tops] >= near_top * gains.max()]
    # The gain is even, so zero is a peak exactly; and the last sample is on its way to the limit.
    inner = tops[(tops > 0) & (tops < len(w) - 1)]
    if inner.size:
        near, far = np.sort([w[inner] - w[inner - 1], w[inner + 1] - w[inner]], axis=0)
        widths = np.maximum(near, far / _UNEVEN) / 2
        points, gains[inner] = climb(gain, w[inner, None], widths)
        w[inner] = abs(points[:, 0])
    if gains[0] >= gains.max() * (1 - _ROUNDING):
        gains[0], tops = gains.max(), np.union1d(tops, [0])
    tops = tops[np.argsort(-gains[tops], kind="stable")]
    tops = tops[gains[tops] >= _NEAR_TOP * gains.max()]
    return w[tops], gains[tops]
