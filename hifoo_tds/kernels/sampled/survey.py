"""The strong norm of a cached loop, the places where it is nearly reached, and the loop there.

With the notation of `closure`, a change d of the controller changes the closed loop by

    L d R + L d Q d R + ...

where L leads from the controller's equations to z, R from w to the controller's states and
inputs, and Q from the first to the second.
"""

import numpy as np

from ..jit import Complex, Real, kernel
from ..linalg.lanes import LANES
from .closure import close_block, delay_factor
from .response import FREQUENCY, Response, Workspace, interpolate
from .scan import choose_sites, scan
from .torus import Torus, leading_sign, limit_gain, with_controller

_SAME = 1e-10  # A limit that tops the peak gain by less is that gain, at the last frequency.


@kernel
def survey(
    response: Response, torus: Torus, space: Workspace, theta: Real, share: float
) -> tuple[float, Real, Real]:
    """Return the norm, which is inf if the loop is unstable, and where the gain is high.

    That is the sites of `choose_sites`, which reach `share` of the peak gain, and the rows of
    `limit_gain`. There are none of the latter if the sites say all.
    """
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
    response: Response, space: Workspace, theta: Real, w: Real
) -> tuple[Complex, Complex, Complex, Complex, Complex]:
    """Return T, L, R, Q and the factors of the controller's delays, at each frequency."""
    (count, rows, columns), G, block = theta.shape, space.whole, space.block
    outputs, inputs = space.T.shape[0], space.T.shape[1]
    nz, nw, order = G.shape[0] - columns, G.shape[1] - rows, rows - len(response.gain0)
    T = np.zeros((len(w), outputs, inputs), np.complex128)
    L = np.zeros((len(w), outputs, rows), np.complex128)
    R = np.zeros((len(w), columns, inputs), np.complex128)
    Q = np.zeros((len(w), columns, rows), np.complex128)
    factors = np.zeros((len(w), count), np.complex128)
    edges, values, smooth, nodes, weights = response[:5]
    undo = 1.0 / (response.ports or 1.0)  # The ports' gain belongs to w and z, and not to d.
    for p in range(len(w)):
        lane = p % LANES
        if lane == 0:
            for other in range(LANES):
                block[other, FREQUENCY] = w[min(p + other, len(w) - 1)]
            interpolate(edges, values, smooth, nodes, weights, block, space.spare, space.M)
            close_block(response, theta, space.M, block, space.K, space.wide, G, space.spare)
        factors[p, 0] = 1.0
        for k in range(1, count):
            factors[p, k] = delay_factor(response.shift, block, lane, response.delays[k])
        for i in range(nz + columns):
            down = undo if i < nz + order else 1.0
            for j in range(nw + rows):
                across = undo if j < nw + order else 1.0
                x, y = G[i, j, lane], G[i, j, LANES + lane]
                if i < outputs and j < inputs:
                    T[p, i, j] = complex(x, y)
                if i < outputs and j >= nw:
                    L[p, i, j - nw] = complex(across * x, across * y)
                if i >= nz and j < inputs:
                    R[p, i - nz, j] = complex(down * x, down * y)
                if i >= nz and j >= nw:
                    Q[p, i - nz, j - nw] = complex(down * across * x, down * across * y)
    return T, L, R, Q, factors
