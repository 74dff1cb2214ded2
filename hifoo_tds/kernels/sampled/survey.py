"""The strong norm of a cached loop, the places where it is nearly reached, and the loop there.

With the notation of `closure`, a change d of the controller changes the closed loop by

    L d R + L d Q d R + ...

where L leads from the controller's equations to z, R from w to the controller's states and
inputs, and Q from the first to the second.
"""

import cmath

import numpy as np

from ..jit import Complex, Real, inner, kernel
from ..linalg.dense import solve
from ..linalg.lanes import LANES
from .response import FREQUENCY, ROUGH, Response, Workspace, interpolate
from .scan import choose_sites, scan
from .torus import Torus, leading_sign, limit_gain, with_controller


@kernel
def survey(
    response: Response, torus: Torus, space: Workspace, theta: Real, share: float
) -> tuple[float, Real, Real]:
    """Return the norm, which is inf if the loop is unstable, and where the gain is high.

    That is the rows of `choose_sites`, which reach `share` of the peak gain, and those of
    `limit_gain`.
    """
    nu, ny = response.gain0.shape
    terms = with_controller(torus, theta, nu, ny)
    limits = np.zeros((torus.grid.shape[0], 1 + torus.grid.shape[1]))
    count = scan(response, space, theta, leading_sign(terms, torus.n), share)
    if count == 0:
        return np.inf, limits, limits
    peak, sites = choose_sites(response, space, theta, count, share)
    return max(peak, limit_gain(torus, terms, peak, limits)), sites, limits


@kernel
def loop_at(
    response: Response, space: Workspace, theta: Real, w: Real
) -> tuple[Complex, Complex, Complex, Complex, Complex]:
    """Return T, L, R, Q and the factors of the controller's delays, at each frequency."""
    (nu, ny), (count, rows, columns) = response.gain0.shape, theta.shape
    order, outputs, inputs = rows - nu, space.T.shape[0], space.T.shape[1]
    nz, nw = space.M.shape[0] - ny, space.M.shape[1] - nu
    T = np.zeros((len(w), outputs, inputs), np.complex128)
    L = np.zeros((len(w), outputs, rows), np.complex128)
    R = np.zeros((len(w), columns, inputs), np.complex128)
    Q = np.zeros((len(w), columns, rows), np.complex128)
    factors = np.zeros((len(w), count), np.complex128)
    M = np.zeros((nz + ny, nw + nu), np.complex128)
    W = np.zeros((rows, 2 * rows + nw), np.complex128)  # [N, I, [B; X] M21]
    edges, values, smooth, nodes, weights = response[:5]
    block = space.block
    for p in range(len(w)):
        lane = p % LANES
        if lane == 0:
            for other in range(LANES):
                block[other, FREQUENCY] = w[min(p + other, len(w) - 1)]
            interpolate(edges, values, smooth, nodes, weights, block, space.spare, space.M)
        for i in range(nz + ny):
            for j in range(nw + nu):
                M[i, j] = complex(space.M[i, j, lane], space.M[i, j, LANES + lane])
        in_phase = complex(response.shift, block[lane, ROUGH] or w[p])
        for k in range(count):
            factors[p, k] = cmath.exp(-in_phase * response.delays[k])
        _equations(theta, factors[p], response.gain0, M, complex(response.shift, w[p]), W)
        solve(W, rows, 2 * rows + nw)

        # The solution holds the controller's states and v, from which z and y follow by M.
        for j in range(rows + nw):
            for i in range(nz + ny):
                total = M[i, j - rows] if j >= rows else 0.0j
                for r in range(nu):
                    total += M[i, nw + r] * W[order + r, rows + j]
                if i < nz and j < rows:
                    L[p, i, j] = total
                elif i < nz:
                    T[p, i, j - rows] = total
                elif j < rows:
                    Q[p, order + i - nz, j] = total
                else:
                    R[p, order + i - nz, j - rows] = total
            for i in range(order):
                if j < rows:
                    Q[p, i, j] = W[i, rows + j]
                else:
                    R[p, i, j - rows] = W[i, rows + j]
        if outputs > nz:
            _add_ports(response.ports, order, T[p], L[p], R[p], Q[p])
    return T, L, R, Q, factors


@inner
def _equations(
    theta: Real, factors: Complex, gain0: Complex, M: Complex, s: complex, W: Complex
) -> None:
    """Set W to ``[N, I, [B; X] M21]``."""
    (nu, ny), rows = gain0.shape, theta.shape[1]
    order, nz, nw = rows - nu, M.shape[0] - ny, M.shape[1] - nu
    for i in range(rows):
        for j in range(W.shape[1]):
            W[i, j] = 0.0
        W[i, i] = s if i < order else 1.0 + 0.0j
        W[i, rows + i] = 1.0
        for j in range(order + ny):
            entry = -gain0[i - order, j - order] if min(i, j) >= order else 0.0j
            for k in range(len(factors)):
                entry += factors[k] * theta[k, i, j]
            if j < order:
                W[i, j] -= entry
                continue
            for r in range(nu):
                W[i, order + r] -= entry * M[nz + j - order, nw + r]
            for r in range(nw):
                W[i, 2 * rows + r] += entry * M[nz + j - order, r]


@inner
def _add_ports(gain: float, order: int, T: Complex, L: Complex, R: Complex, Q: Complex) -> None:
    """Let the last inputs drive the controller's states, and the last outputs read them."""
    nz, nw = T.shape[0] - order, T.shape[1] - order
    for k in range(order):
        for i in range(nz):
            T[i, nw + k] = gain * L[i, k]
        for i in range(R.shape[0]):
            R[i, nw + k] = gain * Q[i, k]
    for k in range(order):
        for j in range(T.shape[1]):
            T[nz + k, j] = gain * R[k, j]
        for j in range(L.shape[1]):
            L[nz + k, j] = gain * Q[k, j]
