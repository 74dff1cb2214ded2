"""A basis in which a matrix is diagonal, but for one block that holds its ill-conditioned modes."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig

from ...kernels.jit import Complex, Real
from ...model.reduction.scaling import ungraded

# Sums over modes lose this condition number to cancellation, and bounds on their errors its square.
_ILL_CONDITIONED = 1e4
_SAME_POLE = 1e-6  # A pole this close to an ill-conditioned one, relatively, goes with it.
_LEEWAY = 100.0  # A multiple pole's vectors can be worse together than each is on its own.
_MOST_MODES = 0.8  # With a smaller share of well-conditioned modes, another scaling is tried.


class Eigenbasis(NamedTuple):
    """The basis and its inverse. The first `modes` columns are eigenvectors."""

    right: Complex
    left: Complex
    modes: int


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
        if first is not None and first.modes >= _MOST_MODES * len(self.matrix):
            return first
        if (scale := ungraded(self.matrix)) is None:
            return first
        second = _decomposed(self.matrix * scale / scale[:, None])
        if second is None or (first is not None and first.modes >= second.modes):
            return first
        return Eigenbasis(scale[:, None] * second.right, second.left / scale, second.modes)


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
