"""Estimate how much each candidate would raise the level. A poor estimate only wastes a motion."""

from collections.abc import Sequence

import numpy as np

from ...kernels.jit import Complex, Real
from .motions import Bases, Side
from .pick import Group, Solution, block

_LEAST_NOVELTY = 1e-11  # Less of a candidate outside the span of the others is rounding,
_ERROR_SHARE = 100  # and so is this many times its own error.
_GAINS, _BISECTIONS = (1e-12, 1e4), 10  # The range in which a gain is sought, to about 4%.


def gains(
    groups: Sequence[Group], solution: Solution, side: Side, pool: Bases, expected: float
) -> tuple[Real, Complex]:
    """Return the relative gain at each of a side's candidates, and the direction that gives it.

    The direction is the one in which the Schur complement of the Pick matrix is most negative,
    at a level that is higher by the `expected` gain.
    """
    _, g, values, vectors = solution
    points, free = pool.values.shape[:2]
    if not points:
        return np.zeros(0), np.zeros((0, free), complex)

    # In the eigenvectors' coordinates, W is I and (square W + g L - Z) / square is diag(gaps).
    square = -values[0]  # The level's square, to within what its iteration has left.
    gaps = (values + square)[:, None] / square
    candidates = Group(side, pool.each())
    W, L, minus_Z = np.hstack([block(group, candidates).values for group in groups])
    columns = vectors.conj().T @ np.array([W, W + (g * L + minus_Z) / square])
    W, border = columns.reshape(2, -1, points, free).transpose(0, 2, 1, 3)

    # Keep of each candidate only what is orthogonal to the chosen motions.
    lengths = np.sqrt(2 * pool.s.real)[:, None, None]
    errors = (pool.errors[:, :, side.w] / lengths).sum(axis=(1, 2))
    floor = (_LEAST_NOVELTY + _ERROR_SHARE * errors)[:, None]
    unit, z = (1 + floor[:, :, None]) * np.eye(free), pool.values[:, :, side.z] / lengths
    corner = unit - z.conj() @ z.mT / square - W.conj().mT @ border
    border = border - gaps * W
    corner -= border.conj().mT @ W
    novelty, axes = np.linalg.eigh(unit - W.conj().mT @ W)
    axes /= np.sqrt(np.maximum(novelty, floor))[:, None]
    border, corner = border @ axes, axes.conj().mT @ corner @ axes

    best = np.linalg.eigh(corner - border.conj().mT @ (border / (gaps + expected)))[1][:, :, :1]
    found = _lowest_eigenvalues(gaps[:, 0], (border @ best)[..., 0], best.conj().mT @ corner @ best)
    directions = (axes @ best)[..., 0]
    return -found, directions / np.linalg.norm(directions, axis=1, keepdims=True)


def _lowest_eigenvalues(diagonal: Real, borders: Complex, corners: Complex) -> Real:
    """Solve the secular equations of arrowhead matrices whose diagonal starts at 0."""
    squares, corner = abs(borders) ** 2, corners.real.ravel()
    low, high = (np.full(len(corner), end) for end in _GAINS)
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        is_below = corner + middle < (squares / (diagonal + middle[:, None])).sum(axis=1)
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return -low
