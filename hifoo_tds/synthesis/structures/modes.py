"""A controller's ``[A B; C D]`` in modal coordinates."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.linalg import cdf2rdf, schur

from ...kernels.jit import Real

_MOST_CONDITION = 1e3  # Above this, poles nearly coincide, and their residues would cancel.


def modal(matrix: Real, order: int) -> Real:
    """Return the realisation with a block for each mode, by rising speed, and balanced B and C.

    Where poles nearly coincide, A is only made triangular.
    """
    A, B, C = matrix[:order, :order], matrix[:order, order:], matrix[order:, :order]
    poles, vectors = np.linalg.eig(A)
    rising = np.argsort(abs(poles), kind="stable")
    blocks, V = cdf2rdf(poles[rising], vectors[:, rising])
    if np.linalg.cond(V) > _MOST_CONDITION:
        blocks, V = schur(A)
    inputs, outputs = np.linalg.solve(V, B), C @ V
    # The two states of a complex pair share a factor, which keeps their block normal.
    paired = (blocks != 0) & (blocks.T != 0) | np.eye(order, dtype=bool)
    driven, seen = paired @ (inputs**2).sum(axis=1), paired @ (outputs**2).sum(axis=0)
    scale = np.divide(driven, seen, out=np.ones(order), where=driven * seen > 0) ** 0.25
    top = np.hstack([blocks * scale / scale[:, None], inputs / scale[:, None]])
    return np.vstack([top, np.hstack([outputs * scale, matrix[order:, order:]])])


def without_each_mode(matrix: Real, order: int) -> Iterator[tuple[Real, int]]:
    """Yield each realisation with one mode dropped or made static, and its order."""
    matrix = modal(matrix, order)
    firsts = [i for i in range(order) if i == 0 or matrix[i, i - 1] == 0]
    for first, end in pairwise([*firsts, order]):
        mode, kept = np.arange(first, end), np.r_[:first, end:order]
        rows, columns = (np.r_[kept, order:size] for size in matrix.shape)
        rest = matrix[np.ix_(rows, columns)]
        yield rest, len(kept)
        inverse = np.linalg.pinv(matrix[np.ix_(mode, mode)])
        yield rest - matrix[np.ix_(rows, mode)] @ inverse @ matrix[np.ix_(mode, columns)], len(kept)


def tridiagonal(A: Real) -> Real:
    """Return the three middle diagonals."""
    return np.triu(np.tril(A, 1), -1)
