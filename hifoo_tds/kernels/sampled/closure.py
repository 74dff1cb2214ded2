"""Close the loop round a cached response, at eight frequencies at once.

The cache holds M, the plant closed with a constant gain: ``u = gain0 y + v``. A controller
``theta = [A B; C D]`` closes M again, with ``X = D - gain0``, through

    N = [sI - A, -B M22; -C, I - X M22]        T = M11 + [0, M12] N^-1 [B; X] M21

and det N is the closed loop's characteristic function divided by a fixed one. Two controllers
have equally many unstable roots exactly when their det N wind alike. No step sees the plant's
order.
"""

import cmath
import math

import numpy as np

from ..jit import Real, inlined, inner
from ..linalg.lanes import LANES, load, pack, store
from ..linalg.packed import norm_packed, solve_packed
from .response import COSINE, FREQUENCY, GAIN, ROUGH, SINE, Response, Workspace, interpolate

OFF_GRID = -1


@inlined
def close_block(
    response: Response, space: Workspace, theta: Real, M: Real, block: Real, floor: float
) -> None:
    """Set ``K = [A - sI, B; C, X]`` and T, and enter the gains and det N in ``space.block``."""
    K, W, T, spare, gain0, delays = (
        space.K,
        space.W,
        space.T,
        space.spare,
        response.gain0,
        response.delays,
    )
    size, (nu, ny) = K.shape[0], gain0.shape
    order, nz, nw = size - nu, M.shape[0] - ny, M.shape[1] - nu
    for lane in range(LANES):
        spare[0, 0, lane], spare[0, 0, LANES + lane] = response.shift, block[lane, FREQUENCY]
    for i in range(size):
        for j in range(order + ny):
            entry = pack(
                theta[0, i, j] - (gain0[i - order, j - order] if min(i, j) >= order else 0)
            )
            store(K, i, j, entry - load(spare, 0, 0) if i == j < order else entry)
    for k in range(1, len(delays)):
        for lane in range(LANES):
            w = block[lane, ROUGH] or block[lane, FREQUENCY]  # In phase with the plant's delays.
            factor = cmath.rect(math.exp(-response.shift * delays[k]), -w * delays[k])
            spare[0, 0, lane], spare[0, 0, LANES + lane] = factor.real, factor.imag
        for i in range(size):
            for j in range(order + ny):
                store(K, i, j, load(K, i, j) + load(spare, 0, 0) * theta[k, i, j])

    for i in range(size):
        for j in range(order):
            store(W, i, j, 0.0 - load(K, i, j))
        for j in range(nw + nu):
            total = pack(0.0j)
            for r in range(ny):
                total = total + load(K, i, order + r) * load(M, nz + r, j)
            if j < nw:
                store(W, i, size + j, total)
            else:
                store(W, i, order + j - nw, (1.0 if i == order + j - nw else 0.0) - total)
        for j in range(nw, T.shape[1]):
            store(W, i, size + j, response.ports if i == j - nw else 0.0)
    store(spare, 0, 0, solve_packed(W))
    for j in range(T.shape[1]):
        for i in range(nz):
            total = load(M, i, j) if j < nw else pack(0.0j)
            for r in range(nu):
                total = total + load(M, i, nw + r) * load(W, order + r, size + j)
            store(T, i, j, total)
        for i in range(nz, T.shape[0]):
            store(T, i, j, response.ports * load(W, i - nz, size + j))
    store(spare, 0, 1, norm_packed(T, space.gram, floor))

    out = space.block
    for lane in range(LANES):
        out[lane, FREQUENCY], out[lane, ROUGH] = block[lane, FREQUENCY], block[lane, ROUGH]
        out[lane, GAIN] = spare[0, 1, lane]
        out[lane, COSINE], out[lane, SINE] = spare[0, 0, lane], spare[0, 0, LANES + lane]


@inner
def probe(response: Response, space: Workspace, theta: Real, index: int, floor: float) -> int:
    """Evaluate a block of the grid, or else ``space.block``. Return the highest lane."""
    M, block = space.M, space.block
    if index == OFF_GRID:
        edges, values, smooth, nodes, weights = response[:5]
        interpolate(edges, values, smooth, nodes, weights, block, space.spare, M)
    else:
        M, block = response.samples[index], response.grid[index]
    close_block(response, space, theta, M, block, floor)
    block, top = space.block, 0
    for lane in range(LANES):
        if not block[lane, GAIN] + block[lane, COSINE] < np.inf:
            block[lane, GAIN] = np.inf
        top = lane if block[lane, GAIN] > block[top, GAIN] else top
    return top
