"""The roots of a closed loop without delays, and the gradient of the rightmost ones."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dgeev, dgesv, zgetrf, zgetrs

from ...kernels.jit import Complex, Real
from .affine import AffineLoop

_MANY = 16  # From so many states on, all eigenvectors take longer than the few that are needed.
_BESIDE = 1e-13  # Inverse iteration keeps this far from a root, relatively, so that it can divide.


class Modes:
    """A loop whose state matrix is ``A + B (I - theta D)^-1 theta C``. D is None for zero."""

    def __init__(self, loop: AffineLoop) -> None:
        n, nd, unit = loop.base.n, loop.base.nd, np.eye(loop.base.n)
        corner = np.zeros((len(loop.columns), len(loop.rows)))
        ports = unit[:, loop.rows], unit[loop.columns]
        F = np.block([[loop.base.terms[0, :n, :n], ports[0]], [ports[1], corner]])
        G = F - F[:, nd:n] @ np.linalg.solve(F[nd:n, nd:n], F[nd:n])
        self.A, self.B, self.C = G[:nd, :nd].copy(), G[:nd, n:].copy(), G[n:, :nd].copy()
        self.D = G[n:, n:] if G[n:, n:].any() else None

    def roots(self, theta: Real) -> Complex:
        K = theta[0]
        return np.asarray(np.linalg.eigvals(self.A + self._driven(K).dot(K).dot(self.C)), complex)

    def real_parts(self, theta: Real, line: float) -> tuple[list[float], Real]:
        """Return the real parts right of `line`, or else the highest, and their sum's gradient."""
        K, C = theta[0], self.C
        B = self._driven(K)
        A = self.A + B.dot(K).dot(C)
        has_vectors = len(A) < _MANY
        # For a small loop, NumPy's wrappers would take longer than LAPACK.
        parts, turns, left, right, failed = dgeev(A, has_vectors, has_vectors)
        if failed:
            raise np.linalg.LinAlgError("the eigenvalues did not converge")
        if self.D is not None:
            C = np.linalg.solve(np.eye(len(C)) - self.D.dot(K), C)
        parts = parts.tolist()
        least = min(line, max(parts))
        chosen = [i for i, part in enumerate(parts) if part >= least]
        # The sum is the trace of the matrix on these roots' invariant subspace.
        if has_vectors:
            left, right = left.T.take(chosen, 0), right.T.take(chosen, 0)
        else:
            left, right = _subspaces(A, [complex(parts[i], turns[i]) for i in chosen])
        _, _, read, singular = dgesv(right.dot(left.T), right.dot(C.T))
        gradient = left.dot(B).T.dot(read)[None]
        is_lost = singular or not np.isfinite(gradient).all()
        return [parts[i] for i in chosen], 0 * theta if is_lost else gradient

    def _driven(self, K: Real) -> Real:
        if self.D is None:
            return self.B
        return self.B.dot(np.linalg.inv(np.eye(len(K)) - K.dot(self.D)))


def _subspaces(A: Real, roots: Sequence[complex]) -> tuple[Real, Real]:
    """Return rows that span the roots' left and right invariant subspaces, by inverse iteration."""
    left, right = list[Real](), list[Real]()
    for number, root in enumerate(roots, 1):
        if root.imag < 0:
            continue
        # Each root has its own start, so that a repeated one gives independent vectors.
        start = np.cos(number * np.arange(len(A)) ** 2)
        shifted = A.astype(complex, order="F")
        shifted.flat[:: len(A) + 1] -= root + _BESIDE * (abs(root) or abs(A).max() or 1.0)
        factors, pivots, _ = zgetrf(shifted, overwrite_a=True)
        for transposed, rows in enumerate((right, left)):
            vector = zgetrs(factors, pivots, start, transposed)[0]
            rows += [vector.real, vector.imag] if root.imag else [vector.real]
    return np.array(left), np.array(right)
