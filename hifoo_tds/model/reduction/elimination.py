"""Linear algebra that keeps zeros exact, since they decide a system's index and hidden modes.

An entry is zero if it is tiny beside the terms that were added up to give it. Unlike a comparison
with a matrix's norm, that does not depend on units, and never mistakes a slow rate for zero.
"""

from collections.abc import Iterable

import numpy as np

from ...kernels.jit import Real
from ..delayed import SAME_DELAY, DelayedMatrix, dense

ROUNDING = 1e-13  # The share of its terms under which a sum is taken to have cancelled.


def cleaned(value: Real, size: Real, tol: float = ROUNDING) -> Real:
    """Return `value`, with zeros where it is negligible beside the `size` of its terms."""
    return np.where(abs(value) > tol * size, value, 0.0)


def product(*factors: DelayedMatrix | Real, tol: float = ROUNDING) -> DelayedMatrix:
    """Multiply matrices, with zeros where all but a rounding error cancels."""
    terms = [(h, np.array([M, abs(M)])) for h, M in _terms(factors[0])]  # Values, and their sizes.
    for factor in factors[1:]:
        terms = [(h + g, T @ np.array([M, abs(M)])) for g, M in _terms(factor) for h, T in terms]
    shape = factors[0].shape[0], factors[-1].shape[1]
    sums = DelayedMatrix.of(terms, shape)
    return DelayedMatrix.of(((h, cleaned(value, size, tol)) for h, (value, size) in sums), shape)


def regular_inverse(matrix: Real) -> Real | None:
    """Return the inverse, or None if rounding the entries could make the matrix singular."""
    try:
        inverse = np.asarray(np.linalg.inv(matrix), float)
    except np.linalg.LinAlgError:
        return None
    condition = float(np.sum(abs(inverse) * abs(matrix).T))
    return inverse if condition * ROUNDING < 1 else None


def row_echelon(matrix: Real, tol: float = ROUNDING, spare: int = 0) -> tuple[Real, list[int]]:
    """Return a regular L and r pivot columns, with ``L matrix`` the identity there and 0 below.

    The first `spare` rows become pivots only once the others are used up.
    """
    L, pivots = np.eye(len(matrix)), list[int]()
    preferred = np.arange(len(matrix)) >= spare
    for r in range(min(matrix.shape)):
        size = abs(L) @ abs(matrix)
        rest = cleaned(L @ matrix, size, tol)
        rest[r:, pivots] = 0.0
        if not rest[r:].any():
            break
        largest = size[r:].max(axis=1, keepdims=True)
        shares = abs(rest[r:]) / np.where(largest > 0, largest, 1.0)
        if shares[preferred[r:]].any():
            shares[~preferred[r:]] = 0.0
        i, column = divmod(int(shares.argmax()), matrix.shape[1])
        for M in (L, rest, preferred):
            M[[r, r + i]] = M[[r + i, r]]
        row = L[r] / rest[r, column]
        change = np.outer(rest[:, column], row)
        L = cleaned(L - change, abs(change), tol)
        L[r] = row
        pivots.append(column)
    return L, pivots


def snapped(
    pairs: Iterable[tuple[float, Real]], shape: tuple[int, int], known: Iterable[float]
) -> DelayedMatrix:
    """Collect terms whose delays are differences of the `known` ones, with rounding errors."""
    delays, terms = [0.0, *known], []
    blur = 2 * SAME_DELAY * max(delays)
    for h, term in pairs:
        delays.append(h)
        terms.append((next(g for g in delays if abs(g - h) <= blur), term))
    return DelayedMatrix.of(terms, shape)


def _terms(matrix: DelayedMatrix | Real) -> list[tuple[float, Real]]:
    if isinstance(matrix, DelayedMatrix):
        return [(h, dense(term)) for h, term in matrix]
    return [(0.0, matrix)]
