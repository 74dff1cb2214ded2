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

from ..jit import Real, inner
from ..linalg.lanes import LANES, load, pack, store
from ..linalg.packed import solve_packed
from ..linalg.singular import norm_packed
from .response import COSINE, FREQUENCY, GAIN, ROUGH, SINE, Response, Workspace, interpolate

OFF_GRID = -1


@inner
def close_block(
    response: Response, theta: Real, M: Real, block: Real, K: Real, W: Real, G: Real, spare: Real
) -> None:
    """Set G to the closed loop, and ``spare[0, 0]`` to the direction of det N.

    The rows of G are z, the controller's states and y. Its columns are w, and disturbances of the
    controller's equations. It is filled as far as it reaches. With ports, the states and their
    disturbances are multiplied by that gain.
    """
    gain0, delays, port = response.gain0, response.delays, response.ports or 1.0
    size, (nu, ny) = K.shape[0], gain0.shape
    order, nz, nw = size - nu, M.shape[0] - ny, M.shape[1] - nu

    # K = [A - sI, B; C, X]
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
            factor = delay_factor(response.shift, block, lane, delays[k])
            spare[0, 0, lane], spare[0, 0, LANES + lane] = factor.real, factor.imag
        for i in range(size):
            for j in range(order + ny):
                store(K, i, j, load(K, i, j) + load(spare, 0, 0) * theta[k, i, j])

    # W = [N, [B; X] M21, I]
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
        for j in range(nw, G.shape[1]):
            store(W, i, size + j, (port if i < order else 1.0) if i == j - nw else 0.0)
    store(spare, 0, 0, solve_packed(W))

    # The solution holds the controller's states and v, from which z and y follow by M.
    for i in range(G.shape[0]):
        row = i if i < nz else i - order
        for j in range(G.shape[1]):
            if nz <= i < nz + order:
                total = port * load(W, i - nz, size + j)
            else:
                total = load(M, row, j) if j < nw else pack(0.0j)
                for r in range(nu):
                    total = total + load(M, row, nw + r) * load(W, order + r, size + j)
            store(G, i, j, total)


@inner
def delay_factor(shift: float, block: Real, lane: int, delay: float) -> complex:
    """Return the factor of a controller's delay, in phase with the plant's delays."""
    w = block[lane, ROUGH] or block[lane, FREQUENCY]
    return cmath.rect(math.exp(-shift * delay), -w * delay)


@inner
def probe(response: Response, space: Workspace, theta: Real, index: int, floor: float) -> int:
    """Evaluate a block of the grid, or else ``space.block``. Return the highest lane."""
    M, block = space.M, space.block
    if index == OFF_GRID:
        edges, values, smooth, nodes, weights = response[:5]
        interpolate(edges, values, smooth, nodes, weights, block, space.spare, M)
    else:
        M, block = response.samples[index], response.grid[index]
    spare, out, top = space.spare, space.block, 0
    close_block(response, theta, M, block, space.K, space.W, space.T, spare)
    store(spare, 0, 1, norm_packed(space.T, space.gram, floor))
    for lane in range(LANES):
        out[lane, FREQUENCY], out[lane, ROUGH] = block[lane, FREQUENCY], block[lane, ROUGH]
        out[lane, COSINE], out[lane, SINE] = spare[0, 0, lane], spare[0, 0, LANES + lane]
        is_finite = spare[0, 1, lane] + spare[0, 0, lane] < np.inf
        counts = response.band[0] <= out[lane, FREQUENCY] <= response.band[1]
        out[lane, GAIN] = (spare[0, 1, lane] if counts else 0.0) if is_finite else np.inf
        top = lane if out[lane, GAIN] > out[top, GAIN] else top
    return top
