"""The singular value decompositions of many small matrices, by one-sided Jacobi rotations.

A step of the search needs up to a hundred. Eight at a time, they take a tenth of LAPACK's time.
"""

import math

import numpy as np

from ..jit import Complex, Real, inner, kernel
from .lanes import LANES, any_positive, conjugate, load, pack, root, square, store, where_positive

_SWEEPS = 30  # Five or six suffice, unless the matrix is not finite.
_ORTHOGONAL = 1e-28  # The squared cosine between two columns that need no rotation.
_NEARLY = 1e-14  # Convergence is quadratic, so a sweep that meets no larger one is the last.


@kernel
def decomposed(T: Complex) -> tuple[Complex, Real, Complex]:
    """Return U, the descending S and V with ``T V = U diag(S)``, for a stack of tall matrices."""
    count, rows, columns = T.shape
    U, S = np.zeros((count, rows, columns), np.complex128), np.zeros((count, columns))
    V = np.zeros((count, columns, columns), np.complex128)
    W = np.zeros((columns, rows + columns, 2 * LANES))  # Each row: a column of T V, and of V.
    squares = np.zeros(columns)
    for p in range(count):
        lane = p % LANES
        if lane == 0:
            for j in range(columns):
                for i in range(rows + columns):
                    store(W, j, i, 1.0 if i - rows == j else 0.0)
                    for other in range(min(LANES, count - p) if i < rows else 0):
                        entry = T[p + other, i, j]
                        W[j, i, other], W[j, i, LANES + other] = entry.real, entry.imag
            _orthogonalize(W, rows)

        for j in range(columns):
            squares[j] = 0.0
            for i in range(rows):
                squares[j] += W[j, i, lane] ** 2 + W[j, i, LANES + lane] ** 2
        for j in range(columns):
            place = 0
            for k in range(columns):
                place += squares[k] > squares[j] or (squares[k] == squares[j] and k < j)
            S[p, place] = math.sqrt(squares[j])
            scale = 1.0 / S[p, place] if squares[j] else 0.0
            for i in range(rows):
                U[p, i, place] = complex(scale * W[j, i, lane], scale * W[j, i, LANES + lane])
            for i in range(columns):
                V[p, i, place] = complex(W[j, rows + i, lane], W[j, rows + i, LANES + lane])
    return U, S, V


@inner
def _orthogonalize(W: Real, length: int) -> None:
    """Rotate the rows of W until they are orthogonal in their first `length` entries."""
    for _ in range(_SWEEPS):
        settled = True
        for k in range(len(W)):
            for j in range(k + 1, len(W)):
                a, b, product = pack(0.0), pack(0.0), pack(0.0j)
                for i in range(length):
                    x, y = load(W, j, i), load(W, k, i)
                    a, b, product = a + square(x), b + square(y), product + conjugate(x) * y
                overlap, size = square(product), a * b + _ORTHOGONAL * (a + b) * (a + b)
                excess = overlap - _ORTHOGONAL * size
                if not any_positive(excess):
                    continue
                settled = settled and not any_positive(overlap - _NEARLY * size)
                half = 0.5 * (b - a)
                reach = where_positive(half, 1.0, -1.0) * root(half * half + overlap)
                tangent = where_positive(excess, 1.0 / (half + reach), 0.0)
                cosine = 1.0 / root(1.0 + tangent * tangent * overlap)
                sine = cosine * tangent * product
                # The longer row goes first, which saves sweeps (de Rijk).
                for i in range(W.shape[1]):
                    x, y = load(W, j, i), load(W, k, i)
                    x, y = cosine * x - conjugate(sine) * y, sine * x + cosine * y
                    store(W, j, i, where_positive(half, x, y))
                    store(W, k, i, where_positive(half, y, x))
        if settled:
            break
