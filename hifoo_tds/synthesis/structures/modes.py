"""A controller's ``[A B; C D]`` in modal coordinates."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import dgeev, dgesv, dgesvd

from ...kernels.jit import Real

_MOST_CONDITION = 1e3  # Above this, poles nearly coincide, and their residues would cancel.


def modal(matrix: Real, order: int) -> Real:
    """Return the realisation with a block for each mode, by rising speed, and balanced B and C.

    Where poles nearly coincide, A is only made triangular.
    """
    A, B, C = matrix[:order, :order], matrix[:order, order:], matrix[order:, :order]
    blocks, V = _diagonalized(A)
    inputs, outputs = dgesv(V, B)[2], C.dot(V)
    driven, seen = (
        inputs.dot(inputs.T).diagonal().tolist(),
        outputs.T.dot(outputs).diagonal().tolist(),
    )
    for i in range(1, order):
        if blocks[i, i - 1]:  # The states of a complex pair share a factor, which keeps it normal.
            for squares in driven, seen:
                squares[i - 1] = squares[i] = squares[i - 1] + squares[i]
    scale = np.array(
        [(a / b) ** 0.25 if a * b > 0 else 1.0 for a, b in zip(driven, seen, strict=True)]
    )
    clear = matrix.copy()
    clear[:order, :order], clear[:order, order:], clear[order:, :order] = blocks, inputs, outputs
    clear[:, :order] *= scale
    clear[:order] /= scale[:, None]
    return clear


def _diagonalized(A: Real) -> tuple[Real, Real]:
    """Return ``V^-1 A V`` and V. Every stage of a run needs them, so LAPACK is called directly."""
    if len(A) == 1:
        return A, np.ones((1, 1))
    real, imaginary, _, V, failed = dgeev(A, compute_vl=False)
    sizes = dgesvd(V, compute_uv=False)[1]
    if failed or not sizes[0] <= _MOST_CONDITION * sizes[-1]:
        return schur(A)
    rising, blocks = np.hypot(real, imaginary).argsort(kind="stable"), np.zeros(A.shape)
    for i, pole in enumerate(rising.tolist()):
        blocks[i, i] = real[pole]
        if imaginary[pole] > 0:
            blocks[i, i + 1], blocks[i + 1, i] = imaginary[pole], -imaginary[pole]
    return blocks, V.take(rising, axis=1)


def without_each_mode(matrix: Real, order: int) -> Iterator[tuple[Real, int]]:
    """Yield each realisation with one mode dropped or made static, and its order."""
    matrix = modal(matrix, order)
    firsts = [i for i in range(order) if i == 0 or matrix[i, i - 1] == 0]
    for first, end in pairwise([*firsts, order]):
        mode, kept = slice(first, end), order - (end - first)
        rows = np.delete(matrix, mode, axis=0)
        rest, drive = np.delete(rows, mode, axis=1), np.delete(matrix[mode], mode, axis=1)
        yield rest, kept
        yield rest - rows[:, mode] @ np.linalg.pinv(matrix[mode, mode]) @ drive, kept


def tridiagonal(A: Real) -> Real:
    """Return the three middle diagonals."""
    return np.triu(np.tril(A, 1), -1)
