"""Take the steps of `sqp` in the triangular factors of a matrix, in place of its entries.

A large matrix of variables is often nearly of low rank, and the function then depends on the small
remainder. In the entries, the points that keep this remainder lie in a narrow, curved valley. In
the factors, the remainder has variables of its own, and the valley is straight.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..kernels.jit import Real
from .sqp import Box, Point
from .subproblem import Model

_MULTIPLIER = 0.1  # How far an entry of the left factor must move to matter. None is over 1.


class Factors:
    """A `function` of a flat matrix, as one of the free entries in ``(left @ right) * sizes``.

    The factors are those of elimination with complete pivoting at `point`, which becomes `origin`.
    """

    def __init__(self, function: Callable[[Real], Point], point: Point, sizes: Real) -> None:
        self.function, self.sizes = function, sizes
        self._left, self._right, in_left, in_right = _eliminated(
            point.x.reshape(sizes.shape) / sizes
        )
        self._in_left, self._in_right = in_left.nonzero(), in_right.nonzero()
        self._count = int(in_left.sum())
        z = np.append(self._left[in_left], self._right[in_right])
        self.origin = FactoredPoint(self, z, point)
        scale = np.where(np.arange(len(z)) < self._count, _MULTIPLIER, 1.0)
        self.box = Box(np.full(len(z), -np.inf), np.full(len(z), np.inf), scale)

    def __call__(self, z: Real) -> FactoredPoint:
        left, right = self._factors(z)
        return FactoredPoint(self, z, self.function((left.dot(right) * self.sizes).ravel()))

    def model(self, z: Real, plain: Model) -> Model:
        """Turn the model in the entries into that in the factors."""
        (left, right), count = self._factors(z), self._count
        (rows, inner), (other, columns) = self._in_left, self._in_right
        slopes = np.zeros((len(z), *self.sizes.shape))
        slopes[np.arange(count), rows] = right[inner]
        slopes[np.arange(count, len(z)), :, columns] = left.T[other]
        jacobian = (slopes * self.sizes).reshape(len(z), -1)

        def curvature(multipliers: Real) -> Real:
            H = jacobian.dot(plain.curvature(multipliers)).dot(jacobian.T)
            pull = multipliers.dot(plain.gradients) + plain.slope
            table = pull.reshape(self.sizes.shape) * self.sizes
            mixed = table[rows[:, None], columns] * (inner[:, None] == other)
            H[:count, count:] += mixed
            H[count:, :count] += mixed.T
            return H

        gradients, slope = plain.gradients.dot(jacobian.T), jacobian.dot(plain.slope)
        return Model(plain.values, gradients, plain.groups, slope, curvature)

    def _factors(self, z: Real) -> tuple[Real, Real]:
        left, right = self._left.copy(), self._right.copy()
        left[self._in_left], right[self._in_right] = z[: self._count], z[self._count :]
        return left, right


class FactoredPoint:
    """The point `plain`, with the factors' free entries as its `x`."""

    def __init__(self, factors: Factors, z: Real, plain: Point) -> None:
        self.factors, self.x, self.plain = factors, z, plain
        self.levels, self.merit = plain.levels, plain.merit

    @cached_property
    def model(self) -> Model:
        return self.factors.model(self.x, self.plain.model)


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
