"""The strong norm of a cached loop, the places where it is nearly reached, and the loop there.

With the notation of `closure`, a change d of the controller changes the closed loop by

    L d R + L d Q d R + ...

where L leads from the controller's equations to z, R from w to the controller's states and
inputs, and Q from the first to the second.
"""

import numpy as np

from ..jit import Complex, Fields, Index, Real, inner, kernel
from ..linalg.lanes import LANES, load, store
from ..linalg.packed import get, put
from .closure import OFF_GRID, close_block, delay_factor
from .response import FREQUENCY, ROUGH, UNUSED, Response, Workspace, interpolate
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
def loop_at(cached: Fields, arrays: Fields, theta: Real, w: Real) -> tuple[Real, Complex]:
    """Return ``[T L; R Q]`` in blocks of packs, and the factors of the controller's delays."""
    response, space = Response(*cached), Workspace(*arrays)
    (count, rows, columns), (nz, nw, _) = theta.shape, space.T.shape
    loop = np.empty(((len(w) + LANES - 1) // LANES, nz + columns, nw + rows, 2 * LANES))
    ports = rows - len(response.gain0) if response.ports else 0
    factors, places = np.ones((len(w), count), np.complex128), np.zeros(LANES, np.int64)
    for p in range(len(w)):
        if p % LANES == 0:
            _recall(response, space, w[p:], places)
            G = space.whole if ports else loop[p // LANES]
            close_block(response, theta, space.M, space.block, space.K, space.wide, G, space.spare)
            if ports:
                _repeat_ports(G, nz, nw, ports, response.ports, loop[p // LANES])
        for k in range(1, count):
            factors[p, k] = delay_factor(response.shift, space.block, p % LANES, response.delays[k])
    return loop, factors


@inner
def _repeat_ports(G: Real, nz: int, nw: int, ports: int, gain: float, loop: Real) -> None:
    """Copy G, in which the last `ports` signals of T are also the first of Q, times `gain`."""
    for i in range(loop.shape[0]):
        row, factor = i if i < nz else i - ports, 1.0 / gain if nz <= i < nz + ports else 1.0
        for j in range(loop.shape[1]):
            entry = load(G, row, j if j < nw else j - ports) * factor
            store(loop, i, j, entry * (1.0 / gain if nw <= j < nw + ports else 1.0))


@inner
def _recall(response: Response, space: Workspace, w: Real, places: Index) -> None:
    """Fill a block and its M from the first of `w`. For most sites the grid has M already."""
    grid, block, M = response.grid, space.block, space.M
    for lane in range(LANES):
        wanted = w[min(lane, len(w) - 1)]
        places[lane] = _place(grid, wanted)
        block[lane, FREQUENCY] = wanted if places[lane] == OFF_GRID else UNUSED
    edges, values, smooth, nodes, weights = response[:5]
    interpolate(edges, values, smooth, nodes, weights, block, space.spare, M)
    for lane in range(LANES):
        if places[lane] != OFF_GRID:
            index, other = divmod(places[lane], LANES)
            block[lane, FREQUENCY] = grid[index, other, FREQUENCY]
            block[lane, ROUGH] = grid[index, other, ROUGH]
            samples = response.samples[index]
            for i in range(M.shape[0]):
                for j in range(M.shape[1]):
                    put(M, i, j, lane, get(samples, i, j, other))


@inner
def _place(grid: Real, w: float) -> int:
    """Return which of the grid's samples has this frequency, or else `OFF_GRID`."""
    k, above = 0, LANES * len(grid)
    while above - k > 1:
        middle = (k + above) // 2
        is_below = grid[middle // LANES, middle % LANES, FREQUENCY] <= w
        k, above = (middle, above) if is_below else (k, middle)
    return k if grid[k // LANES, k % LANES, FREQUENCY] == w else OFF_GRID
