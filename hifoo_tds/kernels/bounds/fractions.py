"""Bounds on ``T(s) = D + sum_i R_i / (s - p_i)`` over intervals of the imaginary axis.

With ``a = jw - p``, each fraction is its tangent plus a remainder, exactly:

    1 / (a + jt) = 1 / a - jt / a^2 - t^2 / (a^2 (a + jt))

The norm is convex along the tangent, so the interval's ends bound that part.
"""

import numpy as np

from ..jit import Complex, Real, kernel
from ..linalg.lanes import LANES, load, pack, real, root, store, where_positive
from ..linalg.singular import NORM_ACCURACY, true_norm
from .enclosure import GAIN, NOISE, UPPER


@kernel
def enclose_fractions(
    poles: Complex,
    residues: Complex,
    D: Real,
    sizes: Real,
    errors: Real,
    floor: float,
    centres: Real,
    radii: Real,
) -> Real:
    """Return the rows GAIN, UPPER and NOISE of `enclose`, and zeros in the others.

    `sizes` are the norms of the residues. The rounding error of T is at most
    ``floor + sum_i errors[i] / |s - p_i|``.
    """
    (p, m), out = D.shape, np.zeros((9, len(centres)))
    T, tangent = np.zeros((p, m, 2 * LANES)), np.zeros((p, m, 2 * LANES))
    work, lanes = np.zeros((min(p, m) + 1, min(p, m) + 1, 2 * LANES)), np.zeros((1, 3, 2 * LANES))
    for first in range(0, len(centres), LANES):
        count, is_wide = min(LANES, len(centres) - first), False
        for lane in range(LANES):
            b = first + min(lane, count - 1)
            lanes[0, 0, lane], lanes[0, 1, lane] = centres[b], radii[b]
            is_wide = is_wide or radii[b] > 0.0
        w, h = real(load(lanes, 0, 0)), real(load(lanes, 0, 1))
        for i in range(p):
            for j in range(m):
                store(T, i, j, D[i, j])
                store(tangent, i, j, 0.0)
        noise, remainder = pack(floor), pack(0.0)
        for k in range(len(poles)):
            x, y = -poles[k].real, w - poles[k].imag
            square, gap = 1.0 / (x * x + y * y), where_positive(y, y, 0.0 - y) - h
            largest = 1.0 / root(x * x + where_positive(gap, gap * gap, 0.0))
            noise = noise + errors[k] * largest
            remainder = remainder + sizes[k] * h * h * square * largest
            value = (x - 1j * y) * square
            slope = -1j * h * value * value
            for i in range(p):
                for j in range(m):
                    store(T, i, j, load(T, i, j) + residues[k, i, j] * value)
                    store(tangent, i, j, load(tangent, i, j) + residues[k, i, j] * slope)
        gain = highest = true_norm(T, work)
        for side in range(2 if is_wide else 0):
            for i in range(p):
                for j in range(m):
                    store(T, i, j, load(T, i, j) + (1.0 - 3.0 * side) * load(tangent, i, j))
            end = true_norm(T, work)
            highest = where_positive(highest - end, highest, end)
        noise = noise + NORM_ACCURACY * highest
        store(lanes, 0, 0, gain)
        store(lanes, 0, 1, noise)
        store(lanes, 0, 2, highest + remainder + noise)
        for lane in range(count):
            b = first + lane
            out[GAIN, b], out[NOISE, b], out[UPPER, b] = lanes[0, :, lane]
    return out
