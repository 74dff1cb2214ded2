"""Small dense algebra. At these sizes a LAPACK call costs more than the arithmetic."""

import math

import numpy as np

from ..jit import Complex, inner

ABOVE_TRACE = 1.0 + 1e-15  # No eigenvalue of a Gram matrix of unit trace is higher, even rounded.
# Where all eigenvalues nearly tie, their spread is lost in rounding. This factor overstates it, so
# that Laguerre's step falls short of the largest.
CAUTIOUS = 1.0 - 1e-13
_CONVERGED = 4e-16  # A relative step of two roundings.


@inner
def solve(W: Complex, n: int, columns: int) -> complex:
    """Overwrite ``W[:n, n:columns]`` with ``W[:n, :n]^-1 W[:n, n:columns]``.

    Returns a positive multiple of the determinant, or 0 if the matrix is singular.
    """
    direction = 1.0 + 0.0j
    for k in range(n):
        row, largest = k, 0.0
        for i in range(k, n):
            size = abs(W[i, k].real) + abs(W[i, k].imag)
            if size > largest:
                row, largest = i, size
        if not 0.0 < largest < np.inf:
            return 0.0j
        if row != k:
            direction = -direction
            for j in range(k, columns):
                W[k, j], W[row, j] = W[row, j], W[k, j]
        unit = W[k, k] * (1.0 / largest)
        direction *= unit
        inverse = unit.conjugate() * (1.0 / (largest * (unit.real**2 + unit.imag**2)))
        for j in range(k + 1, columns):
            W[k, j] *= inverse
        for i in range(k + 1, n):
            factor = W[i, k]
            if factor != 0.0:
                for j in range(k + 1, columns):
                    W[i, j] -= factor * W[k, j]
    for k in range(n - 1, 0, -1):
        for i in range(k):
            factor = W[i, k]
            if factor != 0.0:
                for j in range(n, columns):
                    W[i, j] -= factor * W[k, j]
    return direction


@inner
def modulus(z: complex) -> float:
    """Return ``|z|`` without the cost of guarding against overflow."""
    return math.sqrt(z.real * z.real + z.imag * z.imag)


@inner
def largest_singular_value(T: Complex, work: Complex) -> float:
    """Return the 2-norm of `T`. `work` is square and longer than the shorter side of `T`."""
    p, m = T.shape
    k = min(p, m)
    trace = 0.0
    for i in range(k):
        for j in range(i + 1):
            total = 0.0j
            if m <= p:
                for r in range(p):
                    total += T[r, i].conjugate() * T[r, j]
            else:
                for r in range(m):
                    total += T[i, r].conjugate() * T[j, r]
            work[i, j], work[j, i] = total, total.conjugate()
        trace += work[i, i].real
    if k <= 1 or not 0.0 < trace < np.inf:
        return math.sqrt(trace)
    for i in range(k):
        for j in range(k):
            work[i, j] *= 1.0 / trace
    if k == 2:
        gap = 0.5 * (work[0, 0].real - work[1, 1].real)
        return math.sqrt(trace * (0.5 + math.sqrt(gap * gap + modulus(work[0, 1]) ** 2)))
    _tridiagonalize(work, k)
    return math.sqrt(trace * _largest_eigenvalue(work, k))


@inner
def _tridiagonalize(G: Complex, k: int) -> None:
    """Reduce Hermitian ``G[:k, :k]``, leaving the squared off-diagonal in ``G[i + 1, i]``."""
    for c in range(k - 1):
        squares = 0.0
        for i in range(c + 1, k):
            squares += G[c, i].real ** 2 + G[c, i].imag ** 2
        if c < k - 2 and squares > 1e-60:  # Beside a trace of 1, less needs no reflection.
            # Row c becomes the Householder vector v, and row k holds w = beta G v.
            for i in range(c + 1, k):
                G[c, i] = G[c, i].conjugate()
            length, first = math.sqrt(squares), modulus(G[c, c + 1])
            G[c, c + 1] += G[c, c + 1] * (length / first) if first > 1e-100 else length + 0.0j
            beta, overlap = 1.0 / (length * (length + first)), 0.0
            for i in range(c + 1, k):
                total = 0.0j
                for j in range(c + 1, k):
                    total += G[i, j] * G[c, j]
                G[k, i] = beta * total
                overlap += (G[c, i].conjugate() * G[k, i]).real
            for i in range(c + 1, k):
                G[k, i] -= 0.5 * beta * overlap * G[c, i]
            for i in range(c + 1, k):
                v, w = G[c, i], G[k, i]
                for j in range(c + 1, k):
                    G[i, j] -= v * G[k, j].conjugate() + w * G[c, j].conjugate()
        G[c + 1, c] = squares


@inner
def _largest_eigenvalue(G: Complex, k: int) -> float:
    """Laguerre's iteration on the tridiagonal matrix of unit trace. It descends from above."""
    x = ABOVE_TRACE
    for _ in range(100):
        inverse = slope = bend = first = second = 0.0
        for i in range(k):
            coupling = G[i, i - 1].real * inverse if i else 0.0
            pivot = x - G[i, i].real - coupling
            if pivot <= 0.0:
                return x
            inverse = 1.0 / pivot
            bend = coupling * (bend - 2.0 * slope * slope) * inverse
            slope = (1.0 + coupling * slope) * inverse
            first += slope
            second += slope * slope - bend
        spread = (k - 1) * (k * second - CAUTIOUS * first * first)
        step = k / (first + math.sqrt(max(0.0, spread)))
        x -= step
        if step <= _CONVERGED * x:
            break
    return x
