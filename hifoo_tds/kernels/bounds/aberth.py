"""Follow several characteristic roots at once, by the iteration of Ehrlich and Aberth.

It is Newton's method on the determinant divided by the factors of the other points. So no two
points reach the same root, and a pair passes between the real axis and the plane.
"""

import cmath

import numpy as np

from ..jit import Complex, Real, inner, kernel
from ..linalg.dense import modulus, solve

_MOST_SWEEPS = 24  # Points that need more began too far away to be trusted.
_SKEW = 1.0 + 0.01j  # Turns the first step, as real points could never reach a complex pair.
# Between two roots a step can be huge. It is cut to this share of ``|s| + 1 / max_delay``.
_LONGEST = 0.2


@kernel
def follow_roots(
    terms: Real, delays: Real, n: int, nd: int, s: Complex, mirrored: int, floor: float, tol: float
) -> bool:
    """Move the points `s` to roots. Return whether each step fell under ``floor + tol |s|``.

    The characteristic matrix is made of the first `n` rows and columns of `terms`. The first
    `mirrored` points also stand for their conjugates.
    """
    W, moving = np.zeros((n, 2 * n), np.complex128), np.ones(len(s))
    left = len(s)
    for sweep in range(_MOST_SWEEPS):
        for p in range(len(s)):
            if not moving[p]:
                continue
            _characteristic(terms, delays, nd, s[p], W)
            step = 0.0j
            if solve(W, n, 2 * n) != 0.0:
                slope = 0.0j
                for i in range(n):
                    slope += W[i, n + i]
                for q in range(len(s)):
                    slope -= _reciprocal(s[p] - s[q]) if q != p else 0.0j
                    slope -= _reciprocal(s[p] - s[q].conjugate()) if q < mirrored else 0.0j
                step = _reciprocal(slope)
            length, size = modulus(step), modulus(s[p])
            if not length + modulus(W[0, 0]) < np.inf:
                return False
            if length <= floor + tol * size:
                moving[p], left = 0.0, left - 1
            else:
                step *= min(1.0, _LONGEST * (size + 1.0 / delays[-1]) / length)
                step *= _SKEW if sweep == 0 else 1.0 + 0.0j
            s[p] -= step
        if left == 0:
            return True
    return False


@inner
def _characteristic(terms: Real, delays: Real, nd: int, s: complex, W: Complex) -> None:
    """Set W to ``[F(s), F'(s)]``."""
    n = len(W)
    for i in range(n):
        for j in range(2 * n):
            W[i, j] = 0.0
        if i < nd:
            W[i, i], W[i, n + i] = -s, -1.0
    for k in range(len(delays)):
        factor = cmath.exp(-s * delays[k])
        slope = -delays[k] * factor
        for i in range(n):
            for j in range(n):
                W[i, j] += factor * terms[k, i, j]
                W[i, n + j] += slope * terms[k, i, j]


@inner
def _reciprocal(z: complex) -> complex:
    """Return ``1 / z``, which at zero is not finite and raises no error."""
    return z.conjugate() * (1.0 / (z.real * z.real + z.imag * z.imag))
