"""The roots of a closed loop without delays, from one call to LAPACK."""

import numpy as np
from scipy.linalg.lapack import dgeev, dgesv

from ...kernels.jit import Complex, Real
from .affine import AffineLoop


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
        # For a small loop, NumPy's wrappers would take longer than LAPACK.
        parts, _, left, right, failed = dgeev(self.A + B.dot(K).dot(C))
        if failed:
            raise np.linalg.LinAlgError("the eigenvalues did not converge")
        if self.D is not None:
            C = np.linalg.solve(np.eye(len(C)) - self.D.dot(K), C)
        parts = parts.tolist()
        least = min(line, max(parts))
        chosen = [i for i, part in enumerate(parts) if part >= least]
        # The sum is the trace of the matrix on these roots' invariant subspace.
        left, right = left.T.take(chosen, 0), right.T.take(chosen, 0)
        _, _, read, singular = dgesv(right.dot(left.T), right.dot(C.T))
        return [parts[i] for i in chosen], 0 * theta if singular else left.dot(B).T.dot(read)[None]

    def _driven(self, K: Real) -> Real:
        if self.D is None:
            return self.B
        return self.B.dot(np.linalg.inv(np.eye(len(K)) - K.dot(self.D)))
