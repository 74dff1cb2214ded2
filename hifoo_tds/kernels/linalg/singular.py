"""The singular value decompositions of many small matrices, by one-sided Jacobi rotations.

LAPACK takes several microseconds for a 2 x 2 matrix, and a step of the search needs a hundred.
"""

import math

import numpy as np

from ..jit import Complex, Real, kernel

_MOST_COLUMNS = 6  # With more, LAPACK is quicker.
_SWEEPS = 30  # Five or six suffice, unless the matrix is not finite.
_ORTHOGONAL = 1e-28  # The squared cosine between two columns that need no rotation.


def decomposed(T: Complex) -> tuple[Complex, Real, Complex]:
    """Return U, the descending S and V with ``T V = U diag(S)``, for a stack of tall matrices."""
    if T.shape[2] <= _MOST_COLUMNS:
        return _jacobi(T)
    U, S, Vh = np.linalg.svd(T, full_matrices=False)
    return np.ascontiguousarray(U), S, np.ascontiguousarray(Vh.conj().swapaxes(1, 2))


@kernel
def _jacobi(T: Complex) -> tuple[Complex, Real, Complex]:
    count, rows, columns = T.shape
    U, S = np.zeros((count, rows, columns), np.complex128), np.zeros((count, columns))
    V = np.zeros((count, columns, columns), np.complex128)
    W = np.zeros((columns, rows + columns), np.complex128)  # Each row: a column of T V, and of V.
    squares = np.zeros(columns)
    for p in range(count):
        for j in range(columns):
            for i in range(rows + columns):
                W[j, i] = T[p, i, j] if i < rows else (1.0 + 0.0j if i - rows == j else 0.0j)
        for _ in range(_SWEEPS):
            settled = True
            for j in range(columns):
                for k in range(j):
                    a, b, inner = 0.0, 0.0, 0.0j
                    for i in range(rows):
                        a += W[j, i].real ** 2 + W[j, i].imag ** 2
                        b += W[k, i].real ** 2 + W[k, i].imag ** 2
                        inner += W[j, i].conjugate() * W[k, i]
                    overlap = inner.real**2 + inner.imag**2
                    if not overlap > _ORTHOGONAL * max(a * b, _ORTHOGONAL * (a + b) ** 2):
                        continue
                    settled, half = False, (b - a) / 2.0
                    tangent = 1.0 / (half + math.copysign(math.sqrt(half**2 + overlap), half))
                    cosine = 1.0 / math.sqrt(1.0 + tangent**2 * overlap)
                    sine = cosine * tangent * inner
                    for i in range(rows + columns):
                        x, y = W[j, i], W[k, i]
                        W[j, i], W[k, i] = cosine * x - sine.conjugate() * y, sine * x + cosine * y
            if settled:
                break

        for j in range(columns):
            squares[j] = 0.0
            for i in range(rows):
                squares[j] += W[j, i].real ** 2 + W[j, i].imag ** 2
        for j in range(columns):
            place = 0
            for k in range(columns):
                place += squares[k] > squares[j] or (squares[k] == squares[j] and k < j)
            S[p, place] = math.sqrt(squares[j])
            for i in range(rows):
                U[p, i, place] = W[j, i] * (1.0 / S[p, place] if squares[j] else 0.0)
            for i in range(columns):
                V[p, i, place] = W[j, rows + i]
    return U, S, V
