"""Bounds on ``T(s) = D + sum_i R_i / (s - p_i)`` over intervals of the imaginary axis.

With ``a = jw - p``, each fraction is its tangent plus a remainder, exactly:

    1 / (a + jt) = 1 / a - jt / a^2 - t^2 / (a^2 (a + jt))

The norm is convex along the tangent, so the interval's ends bound that part.
"""

import math

import numpy as np

from ..jit import Complex, Real, kernel
from ..linalg.dense import largest_singular_value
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
    p, m = D.shape
    out = np.zeros((9, len(centres)))
    T, tangent = np.zeros((p, m), np.complex128), np.zeros((p, m), np.complex128)
    end = np.zeros((p, m), np.complex128)
    work = np.zeros((min(p, m) + 1, min(p, m) + 1), np.complex128)
    for b in range(len(centres)):
        for i in range(p):
            for j in range(m):
                T[i, j], tangent[i, j] = D[i, j], 0.0j
        h, noise, remainder = radii[b], floor, 0.0
        for k in range(len(poles)):
            x, y = -poles[k].real, centres[b] - poles[k].imag
            square = 1.0 / (x * x + y * y)
            largest = 1.0 / math.sqrt(x * x + max(abs(y) - h, 0.0) ** 2)
            noise += errors[k] * largest
            remainder += sizes[k] * h * h * square * largest
            value = complex(x * square, -y * square)
            slope = complex(0.0, -h) * value * value
            for i in range(p):
                for j in range(m):
                    T[i, j] += residues[k, i, j] * value
                    tangent[i, j] += residues[k, i, j] * slope
        out[GAIN, b], out[NOISE, b] = largest_singular_value(T, work), noise
        highest = out[GAIN, b]
        for side in range(2 if h > 0.0 else 0):
            for i in range(p):
                for j in range(m):
                    end[i, j] = T[i, j] + (1.0 - 2.0 * side) * tangent[i, j]
            highest = max(highest, largest_singular_value(end, work))
        out[UPPER, b] = highest + remainder + noise
    return out
