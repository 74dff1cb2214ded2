"""A change of basis in exact arithmetic, at the speed of a few dozen matrix products.

The products are those of Ozaki, Ogita, Oishi and Rump: each factor is cut into slices of so few
bits that no product of two slices rounds.
"""

import math

import numpy as np

from ...kernels.jit import Real

_SOLVED = 1e-36  # The relative error of the solve: far below a rounding of small entries.
_MOST_REFINEMENTS = 12  # Enough for a basis with a condition number of 1e13.


def in_basis(matrix: Real, V: Real) -> Real:
    """Return ``[V^-1 A V, V^-1 B; C V, D]``, rounded only once, or raise `LinAlgError`."""
    n = len(V)
    right = np.eye(matrix.shape[1])
    right[:n, :n] = V
    products = _exact_products(matrix, right)
    residual, steps = [part[:n] for part in products], []
    for _ in range(_MOST_REFINEMENTS):
        steps.append(trimmed(np.asarray(np.linalg.solve(V, _rounded_sum(residual)), float)))
        if not np.isfinite(steps[-1]).all():
            break
        if (abs(steps[-1]).max(axis=0) <= _SOLVED * abs(steps[0]).max(axis=0)).all():
            return np.vstack([_rounded_sum(steps), _rounded_sum([part[n:] for part in products])])
        residual += _exact_products(-V, steps[-1])
    raise np.linalg.LinAlgError("the basis is too nearly singular")


def _exact_products(left: Real, right: Real) -> list[Real]:
    """Return matrices whose sum is exactly ``left @ right``."""
    bits = (52 - len(right).bit_length()) // 2
    columns = _slices(right, bits)
    return [rows.T @ part for rows in _slices(left.T, bits) for part in columns]


def _slices(matrix: Real, bits: int) -> list[Real]:
    """Split into summands, in which each column is a power of two times integers of `bits` bits."""
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError("the basis is not finite")
    slices: list[Real] = []
    while matrix.any() or not slices:
        exponents = np.frexp(abs(matrix).max(axis=0))[1] - bits
        slices.append(np.ldexp(np.rint(np.ldexp(matrix, -exponents)), exponents))
        matrix = matrix - slices[-1]
    return slices


def _rounded_sum(parts: list[Real]) -> Real:
    """Add matrices exactly, and round the result."""
    rows = np.stack(parts, axis=-1)
    return np.array([list(map(math.fsum, row.tolist())) for row in rows]).reshape(parts[0].shape)


def trimmed(matrix: Real) -> Real:
    """Drop the bits that are lost beside a column's largest entry, so that it has few slices."""
    exponents = np.frexp(abs(matrix).max(axis=0))[1] - 60
    return np.ldexp(np.rint(np.ldexp(matrix, -exponents)), exponents)
