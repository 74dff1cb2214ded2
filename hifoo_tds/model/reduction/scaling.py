"""Scalings by powers of two, which take the units out of a system and do not round."""

import numpy as np
from scipy.linalg.lapack import dgebal

from ...kernels.jit import Real

# For `ungraded`: the most steps, their damping, and the relative gain at which they end.
_MOST_STEPS, _DAMPING, _BALANCED = 20, 1e-6, 1e-4
_SLOPE, _WIDEST = 4.0, 100.0  # The least and the largest range of the scales' logarithms.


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


def ungraded(matrix: Real) -> Real | None:
    """Return powers of two that take a slope out of the states' scales; None if there is none.

    `balance` can leave one along a long chain, which ruins the eigenvectors. LAPACK's balancing
    takes one state at a time, and overlooks it. This minimises the same Frobenius norm by Newton's
    method on the logarithms.
    """
    squares, x = matrix**2, np.zeros(len(matrix))
    for _ in range(_MOST_STEPS):
        weights = squares * np.exp(2 * (x - x[:, None]))
        excess, links = weights.sum(axis=1) - weights.sum(axis=0), weights + weights.T
        laplacian = np.diag(links.sum(axis=0) + (_DAMPING * weights.mean() or 1.0)) - links
        step = np.linalg.solve(laplacian, excess) / 2
        if step @ excess <= _BALANCED * weights.sum() or np.ptp(x + step) > _WIDEST:
            break
        x += step
    return np.exp2(np.round(x / np.log(2))) if np.ptp(x) > _SLOPE else None
