"""The strong norm's pieces at infinite frequency, where the delays' phases are free.

Few loops need them, so they are in NumPy and cost no compilation.
"""

import numpy as np

from ...kernels.jit import Complex, Index, Real
from ...kernels.sampled.derivatives import IS_FLANK
from ...kernels.sampled.scan import FLANK
from ...kernels.sampled.torus import Torus
from .singular_values import Expansion, singular_pieces
from .term import Pieces


def limit_pieces(
    torus: Torus, theta: Real, order: int, entries: Index, limits: Real, floor: float
) -> Pieces:
    """Return the pieces at infinite frequency, given the rows (gain, phases) of `limit_gain`."""
    gains, phases = limits[:, 0], limits[:, 1:]
    high = gains >= floor
    is_peak = (phases != torus.grid).any(axis=1)[high]
    phases, axes = phases[high], len(torus.rates)
    roles = np.zeros(len(phases))
    if is_peak.any():
        offsets = np.kron(FLANK * torus.spacing * np.eye(axes), [[-1], [1]])
        flanks = (phases[is_peak, None] + offsets).reshape(-1, axes)
        roles[is_peak] = len(phases) + np.arange(0, len(flanks), len(offsets))
        phases, roles = np.vstack([phases, flanks]), np.append(roles, [IS_FLANK] * len(flanks))

    n, (rows, columns) = torus.n, theta.shape[1:]
    nu, ny = rows - order, columns - order
    u, y = slice(n - ny - nu, n - ny), slice(n - ny, n)
    terms = torus.terms.copy()
    terms[torus.slots, u, y] += theta[:, order:, order:]
    factors = torus.sizes * np.exp(1j * phases @ torus.rates)
    G: Complex = np.tensordot(factors, terms, 1).astype(complex)
    inverse = np.linalg.inv(G[:, :n, :n])
    driven = inverse @ G[:, :n, n:]
    # The controller's states have no effect at infinite frequency.
    L = np.zeros((len(G), G.shape[1] - n, rows), complex)
    R = np.zeros((len(G), columns, G.shape[2] - n), complex)
    Q = np.zeros((len(G), columns, rows), complex)
    L[:, :, order:], R[:, order:] = G[:, n:, :n] @ inverse[:, :, u], driven[:, y]
    Q[:, order:, order:] = -inverse[:, y, u]
    T = G[:, n:, n:] - G[:, n:, :n] @ driven
    own = np.ascontiguousarray(factors[:, torus.slots], complex)
    return singular_pieces(Expansion(T, L, R, Q, own), entries, roles, floor, axes)
