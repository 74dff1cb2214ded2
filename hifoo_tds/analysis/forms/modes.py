"""The eigenvalues of a matrix, with bounds that allow for rounding in each of its entries.

Let V hold the computed eigenvectors and L the eigenvalues, and let W be the computed inverse of V.
For the matrix M with any rounding errors dM, and F = W ((M + dM) V - V L), exactly

    W (M + dM - s) V = (I - G + F (L - s)^-1) (L - s),        G = I - W V

So s is no eigenvalue if the spectral radius of ``|G| + |F| |L - s|^-1`` is below 1. No scaling of
the states changes that test. It fails for a defective eigenvalue, and so decides nothing there.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...kernels.jit import Complex, Real
from ...model.reduction.scaling import ungraded
from .limits import EPS

_LONG_CHAIN = 20  # Fewer states leave no room for a slope that LAPACK would overlook.
_SAFETY = 2.0  # The spectral radius must stay this many times below 1.
# Bounds on an eigenvalue's relative error. They overstate it about a thousandfold.
_ACCURATE, _BLURRED = 1e-9, 1e-6
_ZERO = 1e-12  # A bound this small beside the largest eigenvalue is usual for one at zero.


def rounding_unit(n: int) -> float:
    """Return the relative allowance for each entry, the same as in `kernels.bounds.enclosure`."""
    return 4 * EPS * (n + 1) ** 0.5


@dataclass(frozen=True, eq=False)
class Modes:
    """An eigendecomposition, and the bounds `coupling` on ``|F|`` and `defect` on ``|G|``."""

    values: Complex
    right: Complex
    left: Complex
    corrections: Complex
    coupling: Real
    defect: Real

    @classmethod
    def of(cls, matrix: Real, size: Real | None = None) -> Modes:
        """Decompose `matrix`, whose entries are sums of terms that add up in modulus to `size`."""
        size = abs(matrix) if size is None else size
        first = cls._decomposed(matrix, size)
        if len(matrix) < _LONG_CHAIN or first.are_accurate or (scale := ungraded(matrix)) is None:
            return first
        ratios = scale / scale[:, None]
        second = cls._decomposed(matrix * ratios, size * ratios)
        if not second.radii.sum() < first.radii.sum():
            return first
        return replace(second, right=scale[:, None] * second.right, left=second.left / scale)

    @classmethod
    def _decomposed(cls, matrix: Real, size: Real) -> Modes:
        n = len(matrix)
        values, V = (np.asarray(part, complex) for part in np.linalg.eig(matrix))
        with np.errstate(all="ignore"):
            try:
                W = np.linalg.inv(V)
            except np.linalg.LinAlgError:
                W = np.full_like(V, np.nan)
            residual, lengths = (matrix @ V.view(float)).view(complex) - V * values, abs(V)
            rounding = rounding_unit(n) * (size @ lengths + lengths * abs(values))
            coupling = abs(W) @ (abs(residual) + rounding)
            corrections = np.einsum("ij,ji->i", W, residual)
            defect = abs(np.eye(n) - W @ V)
        return cls(values, V, W, corrections, coupling, defect)

    @cached_property
    def spill(self) -> Real | None:
        """Bound ``|(I - K)^-1 K|`` on the imaginary axis, where ``K = G + F (s - L)^-1``.

        It is None if rounding could put an eigenvalue on the axis.
        """
        return self._spill(0.0)

    def count_right_of(self, line: float) -> int | None:
        """Count the eigenvalues right of ``Re s = line``; None if rounding could put one on it."""
        spill = self._spill(line) if line else self.spill
        return None if spill is None else int((self.values.real > line).sum())

    def _spill(self, line: float) -> Real | None:
        with np.errstate(all="ignore"):
            Z = _SAFETY * (self.defect + self.coupling / abs(self.values.real - line))
            try:
                inverse = abs(np.linalg.inv(np.eye(len(Z)) - Z))
            except np.linalg.LinAlgError:
                return None
            # A positive vector that Z shrinks proves that its spectral radius is below 1.
            x = inverse.sum(axis=1)
            return inverse @ Z / _SAFETY if (Z @ x < x).all() else None

    @cached_property
    def radii(self) -> Real:
        """The radii of Gershgorin's discs round the eigenvalues, which hold all the true ones."""
        with np.errstate(all="ignore"):
            F = _SAFETY * self.coupling
            radii = F.sum(axis=1)
            if not (_SAFETY * self.defect.sum(axis=1).max() < 1 and np.isfinite(radii).all()):
                return np.full(len(F), np.inf)
            room = abs(self.values[:, None] - self.values) / 2 - radii[:, None] - radii
            np.fill_diagonal(room, np.inf)
            # A scaling shrinks a disc that stands apart, until the others grow to meet it.
            shrunk = F.diagonal() + radii * (F / room).max(axis=0)
        return np.where((room > 0).all(axis=0), np.minimum(shrunk, radii), radii)

    @property
    def are_accurate(self) -> bool:
        """Whether every eigenvalue is known to nearly full precision."""
        return bool((self.radii <= _ACCURATE * abs(self.values)).all())

    @property
    def rightmost(self) -> complex | None:
        """The rightmost eigenvalue, if it is accurate and no inaccurate one could lie beyond it."""
        values, accurate = self.values, self.radii <= _ACCURATE * abs(self.values)
        first = np.lexsort((values.imag, values.real))[-1]
        if not (accurate | (values.real + self.radii < values[first].real)).all():
            return None
        root = values[first] + self.corrections[first]
        return complex(root if values[first].imag else root.real)

    @property
    def are_blurred(self) -> bool:
        """Whether some eigenvalue is so ill conditioned that half of its digits may be wrong."""
        sizes = abs(self.values)
        return bool((self.radii > _BLURRED * sizes + _ZERO * sizes.max()).any())

    @property
    def corrected(self) -> Complex:
        """Accurate eigenvalues after a step of Newton's method, in exact conjugate pairs."""
        values, heights = self.values + self.corrections, self.values.imag
        upper = values[heights > 0]
        return np.concatenate([values[heights == 0].real, upper, upper.conj()])
