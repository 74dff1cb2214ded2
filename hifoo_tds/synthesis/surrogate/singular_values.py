"""The high singular values of a closed loop at chosen sites, as pieces for the optimiser."""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import Complex, Index, Real
from ...kernels.linalg.singular import decomposed
from ...kernels.sampled.derivatives import singular_curvature, singular_slopes
from .term import Pieces

# A peak is taken to fall by at least this share at its flanks. A flatter one would seem to move
# without limit, whereas the sites beside it hold it.
_LEAST_DROP = 1e-8


class Expansion(NamedTuple):
    """The loop ``T + L d R + L d Q d R`` at each site; see `kernels.sampled.survey`."""

    T: Complex
    L: Complex
    R: Complex
    Q: Complex
    factors: Complex


def singular_pieces(loop: Expansion, entries: Index, peaks: Index, floor: float) -> Pieces:
    """Return the singular values above `floor`.

    The sites listed in `peaks` are maxima, which move with the controller. For each, `loop` ends
    with one site a little below it, and then for each with one as far above it.
    """
    T, L, R, Q, factors = loop
    if T.shape[1] < T.shape[2]:
        T, L, R, Q = (np.ascontiguousarray(M.swapaxes(1, 2)) for M in (T, R, L, Q))
        entries = np.ascontiguousarray(entries[:, [0, 2, 1]])
    U, S, V = decomposed(T)
    count = len(S) - 2 * len(peaks)
    site, index = np.divmod((S[:count].ravel() >= floor).nonzero()[0], S.shape[1])
    gradients = singular_slopes(L, R, factors, U, V, entries, site, index)

    def curvature(weights: Real) -> Real:
        H = singular_curvature(L, R, Q, factors, U, S, V, entries, site, index, weights)
        at_peaks = np.bincount(site, weights * (index == 0), count)[peaks]
        active = at_peaks.nonzero()[0]
        if not len(active):
            return H
        # A peak's height gains the curvature g g' / c from its motion, where c is the gain's
        # curvature along the axis, and g the change of its gradient.
        centres, half = peaks[active], len(active)
        flanks = np.concatenate([count + active, count + len(peaks) + active])
        same = np.zeros(2 * half, np.int64)
        if S.shape[1] > 1:  # Singular values may cross between a peak and its flank.
            overlaps = V[centres, None, :, 0].conj() @ V[flanks].reshape(2, half, *V.shape[1:])
            same = abs(overlaps).argmax(axis=3).ravel()
        slopes = singular_slopes(L, R, factors, U, V, entries, flanks, same)
        change, heights, top = slopes[half:] - slopes[:half], S[flanks, same], S[centres, 0]
        drop = np.maximum(2 * top - heights[half:] - heights[:half], _LEAST_DROP * top)
        return H + (change.T * (at_peaks[active] / (4 * drop))) @ change

    return Pieces(S[site, index], gradients, curvature)
