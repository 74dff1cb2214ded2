"""A basis in which a matrix is diagonal, but for one block that holds its ill-conditioned modes."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig

from ...kernels.jit import Complex, Real
from .limits import TINY

# Sums over modes lose this condition number to cancellation, and bounds on their errors its square.
_ILL_CONDITIONED = 1e4
_SAME_POLE = 1e-6  # A pole this close to an ill-conditioned one, relatively, goes with it.
_LEEWAY = 100.0  # A multiple pole's vectors can be worse together than each is on its own.
_MOST_MODES = 0.8  # With a smaller share of well-conditioned modes, another scaling is tried.
# That scaling's steps, their damping, the relative gain at which they end, and its logarithmic range.
_MOST_STEPS, _DAMPING, _BALANCED, _WIDEST = 20, 1e-6, 1e-4, 100


class Eigenbasis(NamedTuple):
    """The basis and its inverse. The first `count` columns are eigenvectors."""

    right: Complex
    left: Complex
    count: int


class Core:
    """A state matrix, whose basis is computed once for all forms that have it up to a shift."""

    def __init__(self, matrix: Real) -> None:
        self.matrix = matrix

    @cached_property
    def poles(self) -> Complex:
        """The eigenvalues."""
        return np.asarray(np.linalg.eigvals(self.matrix), complex)

    @cached_property
    def basis(self) -> Eigenbasis | None:
        """The basis, or None if no well-conditioned one was found."""
        first = _decomposed(self.matrix)
        if first is not None and first.count >= _MOST_MODES * len(self.matrix):
            return first
        # The states are scaled with the signals in mind, which can grade them along a long chain.
        scale = _least_norm_scale(self.matrix)
        second = _decomposed(self.matrix * scale / scale[:, None]) if (scale != 1).any() else None
        if second is None or (first is not None and first.count >= second.count):
            return first
        return Eigenbasis(scale[:, None] * second.right, second.left / scale, second.count)


def _decomposed(matrix: Real) -> Eigenbasis | None:
    try:
        poles, left, right = eig(matrix, left=True, check_finite=False)
        ill = abs(np.einsum("ij,ij->j", left.conj(), right)) * _ILL_CONDITIONED < 1
        if ill.any():
            gaps = abs(poles[:, None] - poles[ill]).min(axis=1)
            ill |= gaps <= _SAME_POLE * np.maximum(abs(poles), np.median(abs(poles)))
            # The other modes' left vectors annihilate the invariant subspace of these.
            others = np.linalg.qr(left[:, ~ill], "complete")[0]
            right = np.hstack([right[:, ~ill], others[:, (~ill).sum() :]])
        right = np.ascontiguousarray(right, complex)
        inverse = np.linalg.inv(right)
    except np.linalg.LinAlgError:
        return None
    if not abs(inverse).max() < _LEEWAY * _ILL_CONDITIONED:
        return None
    return Eigenbasis(right, inverse, int((~ill).sum()))


def _least_norm_scale(matrix: Real) -> Real:
    """Return powers of two that minimise the Frobenius norm, by Newton's method on the logarithms.

    LAPACK's balancing takes one state at a time, so it overlooks a gentle slope along many.
    """
    squares, x = matrix**2, np.zeros(len(matrix))
    for _ in range(_MOST_STEPS):
        weights = squares * np.exp(2 * (x - x[:, None]))
        excess, links = weights.sum(axis=1) - weights.sum(axis=0), weights + weights.T
        laplacian = np.diag(links.sum(axis=0) + _DAMPING * weights.mean() + TINY) - links
        step = np.linalg.solve(laplacian, excess) / 2
        if step @ excess <= _BALANCED * weights.sum() or np.ptp(x + step) > _WIDEST:
            break
        x += step
    return np.exp2(np.round(x / np.log(2)))
