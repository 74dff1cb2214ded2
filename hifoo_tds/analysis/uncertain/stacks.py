"""Algebra on stacks of small matrices, some of which may be singular."""

from collections.abc import Callable

import numpy as np

from ...kernels.jit import Complex, Real
from ...kernels.linalg.singular import largest_singular_values
from ..bounds.cancellation import check_cancelled

_BATCH_ENTRIES = 2**17  # One batch should stay in the cache.


def inverses(matrices: np.ndarray) -> np.ndarray:
    """Invert a stack of matrices, with NaN for the singular ones."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(matrices)[0] == 0)[:, None, None]
        regular = np.where(singular, np.eye(matrices.shape[1]), matrices)
        return np.where(singular, np.nan, np.linalg.inv(regular))


def norms(matrices: Complex) -> Real:
    """Return the largest singular value of each matrix in a stack."""
    *stack, rows, columns = matrices.shape
    if min(rows, columns) <= 1:
        return frobenius(matrices)
    finite = np.isfinite(size := frobenius(matrices))
    flat = np.where(finite[..., None, None], matrices, 0j).reshape(-1, rows, columns)
    found = largest_singular_values(np.ascontiguousarray(flat))
    return np.where(finite, found.reshape(stack), size)


def summed(factors: np.ndarray, terms: Real) -> np.ndarray:
    """Return ``sum_k factors[..., k] terms[k]``."""
    flat = factors.reshape(-1, len(terms)) @ terms.reshape(len(terms), terms[0].size)
    return flat.reshape(*factors.shape[:-1], *terms.shape[1:])


def in_batches(
    function: Callable[[Complex], np.ndarray], factors: Complex, terms: Real
) -> np.ndarray:
    """Apply a function to the matrix G for each row of factors, without holding all at once."""
    size, parts = 1 + _BATCH_ENTRIES // max(1, terms[0].size), []
    for start in range(0, max(1, len(factors)), size):
        check_cancelled()
        parts.append(function(summed(factors[start : start + size], terms)))
    return np.concatenate(parts)


def gains(terms: Real, n: int, factors: Complex) -> Real:
    """Return the norm of T for each row of factors; 0 where F is singular."""

    def gain(G: Complex) -> Real:
        try:
            states = np.linalg.solve(G[:, :n, :n], G[:, :n, n:])
        except np.linalg.LinAlgError:
            states = inverses(G[:, :n, :n]) @ G[:, :n, n:]
        return norms(G[:, n:, n:] - G[:, n:, :n] @ states)

    return np.nan_to_num(in_batches(gain, factors, terms), posinf=0.0)


def frobenius(matrices: np.ndarray) -> Real:
    """Return the Frobenius norm of each matrix, which is at least its 2-norm."""
    return np.sqrt(np.einsum("...ij,...ij->...", matrices, matrices.conj()).real)
