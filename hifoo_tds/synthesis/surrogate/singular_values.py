"""The high singular values of a closed loop at chosen sites, as pieces for the optimiser."""

from typing import NamedTuple, Self

import numpy as np

from ...kernels.jit import Complex, Index, Real
from ...kernels.linalg.lanes import LANES
from ...kernels.sampled.derivatives import singular_curvature, singular_slopes
from .term import Pieces

_TRANSPOSED = np.array([0, 2, 1])  # The columns of `entries`.


class Expansion(NamedTuple):
    """The loop ``T + L d R + L d Q d R`` at each site; see `kernels.sampled.survey`.

    `blocks` holds ``[T L; R Q]`` for eight sites each, and T has `nz` rows and `nw` columns.
    """

    blocks: Real
    factors: Complex
    nz: int
    nw: int

    def parts(self) -> tuple[Complex, Complex, Complex, Complex, Complex]:
        """Return T, L, R, Q and the factors, each with the site as its last axis."""
        blocks, factors, nz, nw = self
        packs = blocks.transpose(1, 2, 0, 3)
        whole = np.empty((*packs.shape[:3], LANES), complex)
        whole.real, whole.imag = packs[..., :LANES], packs[..., LANES:]
        G = whole.reshape(*blocks.shape[1:3], -1)[..., : len(factors)]
        return G[:nz, :nw], G[:nz, nw:], G[nz:, :nw], G[nz:, nw:], factors.T

    def with_rates(self, s: Complex) -> Self:
        """Append the factors' derivatives by their delays, given each site's s."""
        return self._replace(factors=np.hstack([self.factors, -s[:, None] * self.factors]))


def singular_pieces(
    loop: Expansion, entries: Index, roles: Real, floor: float, axes: int = 1
) -> Pieces:
    """Return the singular values above `floor`. For `roles`, see `kernels.sampled.derivatives`."""
    G, factors, nz, nw = loop
    if nz < nw:
        G, nz, nw, entries = G.swapaxes(1, 2).copy(), nw, nz, entries.take(_TRANSPOSED, axis=1)
    frames, pieces, values, gradients = singular_slopes(G, nz, nw, factors, entries, roles, floor)

    def curvature(weights: Real) -> Real:
        return singular_curvature(G, nz, frames, factors, entries, roles, axes, pieces, weights)

    return Pieces(values, gradients, curvature)


def side_products(L: Complex, R: Complex) -> tuple[Complex, Complex]:
    """Return ``L* L`` and ``conj(R) R'`` at each site, which is the last axis."""
    return np.einsum("iap,icp->acp", L.conj(), L), np.einsum("bjp,djp->bdp", R.conj(), R)


def summed_products(f: Complex, g: Complex, X: Complex, Y: Complex) -> Real:
    """Return the real part of ``f[t] g[u] X[a, b] Y[c, d]``, summed over the last axis of each."""
    count = f.shape[-1]
    weighted = (f[:, None] * g)[:, :, None, None] * X
    product = weighted.reshape(-1, count) @ Y.reshape(-1, count).T
    return product.real.reshape(*weighted.shape[:-1], *Y.shape[:-1])
