"""The highest norm of a matrix that is quadratic in the coordinates of a box.

With 1/2 in place of each square of a coordinate, it is affine in each coordinate alone, so its norm
is largest at a corner. Each square then adds at most half of its coefficient.
"""

from functools import cache
from itertools import product

import numpy as np

from ...kernels.jit import Complex, Real
from .stacks import frobenius, norms

# A box has 2^axes corners. Beyond so many axes, the less important ones join the remainder.
_VECTOR_AXES, _MATRIX_AXES = 11, 7


def highest_corner(T: Complex, slopes: Complex, bends: Complex) -> tuple[Real, Real, Real]:
    """Return a quadratic's highest norm at a corner, that corner, and what each axis may add."""
    count, axes = slopes.shape[:2]
    excess = frobenius(bends[:, range(axes), range(axes)]) / 2
    boxes, kept = np.arange(count)[:, None], np.tile(np.arange(axes), (count, 1))
    if axes > (most := _MATRIX_AXES if min(T.shape[1:]) > 1 else _VECTOR_AXES):
        whole = frobenius(slopes) + frobenius(bends + bends.swapaxes(1, 2)).sum(axis=2)
        kept = np.argsort(-whole, axis=1)[:, :most]
        whole[boxes, kept] = excess[boxes, kept]
        excess, slopes = whole, slopes[boxes, kept]
        bends = bends[boxes[:, None], kept[:, :, None], kept[:, None]]
    signs, monomials = _corners(kept.shape[1])
    coefficients = [part.reshape(count, -1, T[0].size) for part in (T, slopes, bends)]
    values = monomials @ np.concatenate(coefficients, axis=1)
    heights = norms(values.reshape(count, len(signs), *T.shape[1:]))
    corner = np.zeros((count, axes))
    corner[boxes, kept] = signs[heights.argmax(axis=1)]
    return heights.max(axis=1), corner, excess


@cache
def _corners(axes: int) -> tuple[Real, Complex]:
    """Return the signs of the corners, and there 1, each t and each product of two."""
    signs = np.array(list(product((-1.0, 1.0), repeat=axes))).reshape(2**axes, axes)
    pairs = signs[:, :, None] * signs[:, None] - np.eye(axes) / 2
    return signs, np.hstack([np.ones((len(signs), 1)), signs, pairs.reshape(len(signs), -1)]) + 0j
