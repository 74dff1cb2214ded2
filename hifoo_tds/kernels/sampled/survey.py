"""The strong norm of a cached loop, the places where it is nearly reached, and the loop there.

With the notation of `closure`, a change d of the controller changes the closed loop by

    L d R + L d Q d R + ...

where L leads from the controller's equations to z, R from w to the controller's states and
inputs, and Q from the first to the second.
"""

import numpy as np

from ..jit import Complex, Fields, Real, inner, kernel
from ..linalg.lanes import LANES
from .closure import close_block, delay_factor
from .response import FREQUENCY, GAIN, ROUGH, Response, Workspace, interpolate
from .scan import choose_sites, scan
from .torus import Torus, leading_sign, limit_gain, with_controller

_SAME = 1e-10  # A limit that tops the peak gain by less is that gain, at the last frequency.


@kernel
def survey(
    cached: Fields, difference: Fields, arrays: Fields, theta: Real, share: float
) -> tuple[float, Real, Real]:
    """Return the norm, which is inf if the loop is unstable, and where the gain is high.

    That is the sites of `choose_sites`, which reach `share` of the peak gain, and the rows of
    `limit_gain`. There are none of the latter if the sites say all.
    """
    response, torus, space = Response(*cached), Torus(*difference), Workspace(*arrays)
    nu, ny = response.gain0.shape
    terms, (points, axes) = with_controller(torus, theta, nu, ny), torus.grid.shape
    limits = np.zeros((points, 1 + axes))
    count = scan(response, space, theta, leading_sign(terms, torus.n), share)
    if count == 0:
        return np.inf, limits, limits
    peak, sites = choose_sites(response, space, theta, count, share)
    limit = limit_gain(torus, terms, peak, limits)
    if response.band[1] < np.inf and limit < np.inf:
        limit = 0.0
    # Without free phases, the last site stands for infinite frequency.
    matters = limit > (share if axes else 1.0 + _SAME) * peak
    return max(peak, limit), sites, limits[: points if matters else 0]


@kernel
def loop_at(
    cached: Fields, arrays: Fields, theta: Real, w: Real
) -> tuple[Complex, Complex, Complex, Complex, Complex]:
    """Return T, L, R, Q and the factors of the controller's delays, at each frequency.

    With ports, the controller's states and equations still carry their gain in L, R and Q.
    """
    response, space = Response(*cached), Workspace(*arrays)
    (count, rows, columns), G, block = theta.shape, space.whole, space.block
    outputs, inputs = space.T.shape[0], space.T.shape[1]
    nz, nw = G.shape[0] - columns, G.shape[1] - rows
    T = np.zeros((len(w), outputs, inputs), np.complex128)
    L = np.zeros((len(w), outputs, rows), np.complex128)
    R = np.zeros((len(w), columns, inputs), np.complex128)
    Q = np.zeros((len(w), columns, rows), np.complex128)
    factors = np.zeros((len(w), count), np.complex128)
    for p in range(len(w)):
        lane = p % LANES
        if lane == 0:
            _recall(response, space, w, p)
            close_block(response, theta, space.M, block, space.K, space.wide, G, space.spare)
        factors[p, 0] = 1.0
        for k in range(1, count):
            factors[p, k] = delay_factor(response.shift, block, lane, response.delays[k])
        _unpack(G, lane, 0, 0, T[p])
        _unpack(G, lane, 0, nw, L[p])
        _unpack(G, lane, nz, 0, R[p])
        _unpack(G, lane, nz, nw, Q[p])
    return T, L, R, Q, factors


@inner
def _recall(response: Response, space: Workspace, w: Real, first: int) -> None:
    """Fill a block and its M from ``w[first]`` on. For most sites the grid has M already."""
    grid, block, M = response.grid, space.block, space.M
    # Until the end, a lane that is on the grid has no frequency, and its place there as its gain.
    for lane in range(LANES):
        wanted = w[min(first + lane, len(w) - 1)]
        k, above = 0, LANES * len(grid)
        while above - k > 1:
            middle = (k + above) // 2
            is_below = grid[middle // LANES, middle % LANES, FREQUENCY] <= wanted
            k, above = (middle, above) if is_below else (k, middle)
        is_known = grid[k // LANES, k % LANES, FREQUENCY] == wanted
        block[lane, FREQUENCY], block[lane, GAIN] = -1.0 if is_known else wanted, k
    edges, values, smooth, nodes, weights = response[:5]
    interpolate(edges, values, smooth, nodes, weights, block, space.spare, M)
    for lane in range(LANES):
        if block[lane, FREQUENCY] < 0.0:
            index, other = divmod(int(block[lane, GAIN]), LANES)
            block[lane, FREQUENCY] = grid[index, other, FREQUENCY]
            block[lane, ROUGH] = grid[index, other, ROUGH]
            for i in range(M.shape[0]):
                for j in range(M.shape[1]):
                    M[i, j, lane] = response.samples[index, i, j, other]
                    M[i, j, LANES + lane] = response.samples[index, i, j, LANES + other]


@inner
def _unpack(G: Real, lane: int, row: int, column: int, part: Complex) -> None:
    for i in range(part.shape[0]):
        for j in range(part.shape[1]):
            part[i, j] = complex(G[row + i, column + j, lane], G[row + i, column + j, LANES + lane])
