"""The natural metric on controllers: how much a step changes the closed-loop response.

At high gain, or with a poor realisation, some directions matter a million times more than
others. BFGS would spend thousands of evaluations on learning that; this tells it at once.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import Complex, Real
from ...kernels.linalg.lanes import LANES
from ...kernels.sampled.response import Response


def first_inverse_hessian(
    metric: Real | None, x: Real, scale: Real, gradient: Real, damping: float, value: float = 1.0
) -> Real:
    """Invert the metric, blended by `damping` with one on the parameters' relative changes."""
    scale = np.maximum(scale, 0.3 * abs(x))
    slope = gradient * scale
    if metric is None or not value:
        return np.diag(scale**2) * 0.3 / (np.linalg.norm(slope) or 1.0)
    sizes, frame = np.linalg.eigh(metric * np.outer(scale / value, scale / value))
    H = (frame / (np.maximum(sizes, 1e-15 * sizes.max(initial=0.0)) + damping)) @ frame.T
    # The first step aims at a tenth off the value.
    return H * np.outer(scale, scale) * (0.1 * value / (slope @ H @ slope or 1.0))


class Outline(NamedTuple):
    """The cached response at a few dozen frequencies, which are enough for the metric."""

    s: Complex
    M: Complex
    factors: Complex
    gain0: Complex

    @classmethod
    def of(cls, response: Response) -> "Outline":
        count = LANES * len(response.grid)
        block, lane = np.divmod(np.arange(0, count, max(2, count // 40)), LANES)
        s = response.shift + 1j * response.grid[block, lane, 0]
        M = response.samples[block, :, :, lane] + 1j * response.samples[block, :, :, lane + LANES]
        return cls(s, M, np.exp(-s[:, None] * response.delays), response.gain0)


def response_metric(outline: Outline, theta: Real) -> Real:
    """Return G such that ``d' G d`` is the mean of ``|dT|_F^2`` over the grid, for a step d."""
    s, M, factors, gain0 = outline
    (nu, ny), size = gain0.shape, theta.shape[1]
    k, nz, nw = size - nu, M.shape[1] - ny, M.shape[2] - nu
    K = (factors @ theta.reshape(len(theta), -1)).reshape(len(s), size, -1)
    K[:, k:, k:] -= gain0
    N = -np.concatenate([K[:, :, :k], K[:, :, k:] @ M[:, nz:, nw:]], axis=2)
    N.reshape(len(s), -1)[:, :: size + 1] += np.where(np.arange(size) < k, s[:, None], 1.0)
    inverse = np.linalg.inv(N)
    # dT = left d(theta) right, where `right` is the response of the controller's states and of y.
    left, right = M[:, :nz, nw:] @ inverse[:, k:], inverse @ K[:, :, k:] @ M[:, nz:, :nw]
    right = np.concatenate([right[:, :k], M[:, nz:, :nw] + M[:, nz:, nw:] @ right[:, k:]], axis=1)
    rows, columns = left.conj().swapaxes(1, 2) @ left, right.conj() @ right.swapaxes(1, 2)
    terms = factors.conj()[:, :, None] * factors[:, None]
    outer = (terms[:, :, :, None, None] * rows[:, None, None]).reshape(len(s), -1)
    gram = (outer.T @ columns.reshape(len(s), -1)).real / len(s)
    count, width = len(theta), theta.shape[2]
    gram = gram.reshape(count, count, size, size, width, width).transpose(0, 2, 4, 1, 3, 5)
    return gram.reshape(theta.size, theta.size)
