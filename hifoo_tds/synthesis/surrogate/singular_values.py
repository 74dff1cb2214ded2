"""The high singular values of a closed loop at chosen sites, as pieces for the optimiser."""

from typing import NamedTuple, Self

import numpy as np

from ...kernels.jit import Complex, Index, Real
from ...kernels.linalg.singular import decomposed
from ...kernels.sampled.derivatives import singular_curvature, singular_slopes
from .term import Pieces


class Expansion(NamedTuple):
    """The loop ``T + L d R + L d Q d R`` at each site; see `kernels.sampled.survey`."""

    T: Complex
    L: Complex
    R: Complex
    Q: Complex
    factors: Complex

    def without_gain(self, gain: float, order: int) -> Self:
        """Divide the signals of the controller's states and equations by `gain`, in place."""
        for part in self.L, self.Q:
            part[:, :, :order] /= gain
        for part in self.R, self.Q:
            part[:, :order] /= gain
        return self

    def with_rates(self, s: Complex) -> Self:
        """Append the factors' derivatives by their delays, given each site's s."""
        return self._replace(factors=np.hstack([self.factors, -s[:, None] * self.factors]))


def singular_pieces(
    loop: Expansion, entries: Index, roles: Real, floor: float, axes: int = 1
) -> Pieces:
    """Return the singular values above `floor`. For `roles`, see `kernels.sampled.derivatives`."""
    T, L, R, Q, factors = loop
    if T.shape[1] < T.shape[2]:
        T, L, R, Q = (M.swapaxes(1, 2).copy() for M in (T, R, L, Q))
        entries = entries.take((0, 2, 1), axis=1)
    U, S, V = decomposed(T)
    pieces, values, gradients = singular_slopes(L, R, factors, U, S, V, entries, roles, floor)

    def curvature(weights: Real) -> Real:
        return singular_curvature(L, R, Q, factors, U, S, V, entries, roles, axes, pieces, weights)

    return Pieces(values, gradients, curvature)


def summed_products(f: Complex, g: Complex, X: Complex, Y: Complex) -> Real:
    """Return the real part of ``f[t] g[u] X[a, b] Y[c, d]``, summed over the last axis of each."""
    count = f.shape[-1]
    weighted = (f[:, None] * g)[:, :, None, None] * X
    product = weighted.reshape(-1, count) @ Y.reshape(-1, count).T
    return product.real.reshape(*weighted.shape[:-1], *Y.shape[:-1])
