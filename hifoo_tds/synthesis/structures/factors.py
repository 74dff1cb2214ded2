"""A controller's matrix theta as the product of its triangular factors.

At high gain theta is often nearly of low rank, and the loop then depends on the small remainder.
In the entries, the points that keep this remainder lie in a narrow, curved valley. In the factors,
the remainder has variables of its own, and the valley is straight.
"""

import numpy as np

from ...kernels.chain_rule import product_curvature, product_slopes, products
from ...kernels.jit import Real

_MULTIPLIER = 0.1  # How far an entry of the left factor must move to matter. None is over 1.


class Factors:
    """Maps z, the free entries of two factors, to ``theta = (left @ right) * sizes``.

    Attributes
    ----------
    origin
        The z that elimination with complete pivoting gives for the flat theta `x`.
    scale
        How far each variable must move to matter.
    """

    linear = False

    def __init__(self, x: Real, sizes: Real) -> None:
        self.shape, variables = (1, *sizes.shape), np.arange(x.size)
        left, right, in_left, in_right = _eliminated(x.reshape(sizes.shape) / sizes)
        self.origin, count = np.append(left[in_left], right[in_right]), in_left.sum()
        self.scale = np.where(variables < count, _MULTIPLIER, 1.0)
        # An entry of theta is a sum of products z[a] * z[b]. A pivot's 1 is one more z, the last.
        first, second = np.full(left.shape, x.size), np.zeros(right.shape, int)
        first[in_left], second[in_right] = variables[:count], variables[count:]
        row, inner, column = ((in_left | (left == 1))[:, :, None] & in_right).nonzero()
        self._pairs = np.array([first[row, inner], second[inner, column]])
        self._entries, self._sizes = row * sizes.shape[1] + column, sizes[row, column]

    def theta(self, z: Real) -> Real:
        return products(z, self._pairs, self._entries, self._sizes).reshape(self.shape)

    def moving_part(self, theta: Real) -> Real:
        return theta.ravel()

    def jacobian(self, z: Real) -> Real:
        """Return the derivatives of theta's entries, with one row for each variable."""
        return product_slopes(z, self._pairs, self._entries, self._sizes)

    def curvature(self, z: Real, weights: Real) -> Real:
        """Return the weighted sum of the entries' Hessians."""
        return product_curvature(weights, self._pairs, self._entries, self._sizes)


def _eliminated(matrix: Real) -> tuple[Real, Real, np.ndarray, np.ndarray]:
    """Return the two factors, and which of their entries are free. The others are 0 or 1."""
    (m, n), rank = matrix.shape, min(matrix.shape)
    left, right = np.zeros((m, rank)), np.zeros((rank, n))
    in_left, in_right = left != 0, right != 0
    rows, columns = np.ones(m, bool), np.ones(n, bool)
    for k in range(rank):
        i, j = divmod(int(np.where(rows[:, None] & columns, abs(matrix), -1.0).argmax()), n)
        rows[i] = False
        in_left[:, k], in_right[k] = rows, columns
        left[:, k], right[k] = rows * matrix[:, j] / (matrix[i, j] or 1.0), columns * matrix[i]
        left[i, k], columns[j] = 1.0, False
        matrix = matrix - left[:, k, None] * right[k]
    return left, right, in_left, in_right
