"""Scalings by powers of two, which take the units out of a system and do not round."""

import numpy as np
from scipy.linalg.lapack import dgebal

from ...kernels.jit import Real


def equilibrate(size: Real) -> tuple[Real, Real]:
    """Return powers of two that bring the largest entry of each row and column close to 1."""
    rows, columns = np.ones(len(size)), np.ones(len(size))
    for _ in range(12):  # Each pass about halves the exponents, which start near 1000 at most.
        scaled = size * rows[:, None] * columns
        for scale, largest in ((rows, scaled.max(1)), (columns, scaled.max(0))):
            scale /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return np.exp2(np.round(np.log2(rows))), np.exp2(np.round(np.log2(columns)))


def balance(whole: Real, n: int, nd: int, max_delay: float) -> Real:
    """Return powers of two that scale the states well, whatever units they came in.

    LAPACK's balancing leaves one-way couplings as they are. So the logarithms of all couplings
    are first levelled by least squares, which removes the units altogether. The inputs and the
    outputs take part, as nodes n and n + 1, or a weak coupling would be levelled at their cost.
    """
    if n < 2:
        return np.ones(n)
    B, C, root = whole[:n, n:].sum(1), whole[n:, :n].sum(0), np.sqrt(whole[:nd, :nd])
    size = np.zeros((n + 2, n + 2))
    size[:n, :n], size[:n, n], size[-1, :n] = whole[:n, :n], B, C
    cycles = (root * root.T).max(initial=0.0)
    size[:nd] /= cycles or (1 / max_delay if max_delay else 1.0)
    np.fill_diagonal(size, 0.0)
    linked = size > 0
    logs = np.log2(np.where(linked, size, 1.0))
    links = linked + linked.T.astype(float)
    # The small shift fixes the common factor, which least squares would leave free.
    laplacian = np.diag(links.sum(0) + 1e-9) - links
    scale = np.exp2(np.round(np.linalg.solve(laplacian, logs.sum(1) - logs.sum(0))))
    size *= scale / scale[:, None]
    size[n] = size[-1]  # Closing the loop from the outputs to the inputs ties the states together.
    scale = scale[:n] * dgebal(size[:-1, :-1], scale=1, permute=0)[3][:n]
    # A common factor is left, which makes B and C equally large.
    driven, seen = (B / scale).max(), (C * scale).max()
    ratio = np.sqrt(driven / seen) if driven and seen else driven or 1 / (seen or 1.0)
    return scale * np.exp2(np.round(np.log2(ratio)))
