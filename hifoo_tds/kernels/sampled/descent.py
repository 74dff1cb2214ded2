"""The strong norm of a cached loop with its gradient, and BFGS on it without the interpreter."""

import cmath
import math
from collections.abc import Callable

import numpy as np

from ..bfgs import VALUE, State, Step, advance, new_state
from ..jit import Complex, Real, inlined, inner, kernel
from ..linalg.dense import singular_vectors, solve
from ..linalg.lanes import LANES
from .response import Response, Workspace
from .scan import peak_gain
from .torus import Torus, assemble, complement, leading_sign, limit_gain, with_controller


@inlined
def _strong_norm(
    response: Response, torus: Torus, space: Workspace, theta: Real, ceiling: float, gradient: Real
) -> float:
    """Return the norm and set its `gradient`; inf if unstable or above `ceiling`."""
    nu, ny = response.gain0.shape
    order, count = theta.shape[1] - nu, theta.shape[0]
    terms, phases = with_controller(torus, theta, nu, ny), np.zeros(torus.grid.shape[1])
    peak = peak_gain(response, space, theta, leading_sign(terms, torus.n), ceiling)
    if peak == np.inf:
        return peak
    limit = limit_gain(torus, terms, peak, phases)
    if limit > ceiling or limit == np.inf:
        return np.inf

    # In either system matrix the states end in (xK, u, y); the limit has no xK.
    factors = np.zeros(count, np.complex128)
    if limit > peak:
        value, n, skipped = limit, torus.n, order
        G = np.zeros((terms.shape[1], terms.shape[2]), np.complex128)
        turned = np.zeros(terms.shape[0], np.complex128)
        assemble(torus, terms, phases, turned, G)
        for k in range(count):
            factors[k] = turned[torus.slots[k]]
    else:
        value, n, skipped = peak, order + nu + ny, 0
        s = complex(response.shift, space.hot[0])
        G = _loop_matrix(response, space, theta)
        for k in range(count):
            factors[k] = cmath.exp(-s * response.delays[k])
    left, right = _sensitivities(G, n, value)
    first = n - ny - nu - order
    for k in range(count):
        for i in range(order + nu):
            for j in range(order + ny):
                gradient[k, i, j] = 0.0
                if min(i, j) >= skipped:
                    column = first + j + (nu if j >= order else 0)
                    gradient[k, i, j] = (factors[k] * left[first + i] * right[column]).real
    return value


@inner
def _loop_matrix(response: Response, space: Workspace, theta: Real) -> Complex:
    """Return the closed loop's system matrix at its last peak, with the states (xK, v, y)."""
    M, K, (nu, ny) = space.M, space.K, response.gain0.shape
    order, nz, nw = K.shape[0] - nu, M.shape[0] - ny, M.shape[1] - nu
    n = order + nu + ny
    G = np.zeros((n + space.T.shape[0], n + space.T.shape[1]), np.complex128)
    for i in range(order + nu):
        for j in range(order + ny):
            G[i, j + (nu if j >= order else 0)] = complex(K[i, j, 0], K[i, j, LANES])
    for i in range(nz + ny):
        for j in range(nw + nu):
            row, column = n + i if i < nz else n - ny + i - nz, n + j if j < nw else order + j - nw
            G[row, column] = complex(M[i, j, 0], M[i, j, LANES])
    for i in range(order, n):
        G[i, i] -= 1.0
    for i in range(space.T.shape[0] - nz):
        G[i, n + nw + i] = G[n + nz + i, i] = response.ports
    return G


@inner
def _sensitivities(G: Complex, n: int, sigma: float) -> tuple[Complex, Complex]:
    """Return l and r such that the gain of ``D - C F^-1 B`` changes by ``Re(l' dF r)``."""
    left, right = np.zeros(n, np.complex128), np.zeros(n, np.complex128)
    T = np.zeros((G.shape[0] - n, G.shape[1] - n), np.complex128)
    transposed = np.zeros((n, n + 1), np.complex128)
    for i in range(n):
        for j in range(n):
            transposed[i, j] = G[j, i]
    if sigma == 0.0 or not complement(G, n, T):
        return left, right
    u, v = singular_vectors(T, sigma)
    for i in range(n):
        for j in range(len(u)):
            transposed[i, n] += G[n + j, i] * u[j].conjugate()
        for j in range(len(v)):
            right[i] += G[i, n + j] * v[j]
    solve(transposed, n, n + 1)
    for i in range(n):
        left[i] = transposed[i, n]
    return left, right


@kernel
def tether_factor(x: Real, scale: Real, tether: float, slopes: Real) -> float:
    """Return ``(1 + |x / scale|^2)^(tether / 2)``, and set the `slopes` of its logarithm."""
    size = 1.0
    for p in range(len(x)):
        size += (x[p] / scale[p]) ** 2
    for p in range(len(x)):
        slopes[p] = tether * x[p] / (scale[p] ** 2 * size)
    return math.pow(size, 0.5 * tether)


@kernel
def descend(
    response: Response,
    torus: Torus,
    space: Workspace,
    offset: Real,
    basis: Real,
    weight: float,
    scale: Real,
    tether: float,
    state: State,
    budget: int,
    by_theta: Real,
) -> tuple[bool, float]:
    """Spend up to `budget` evaluations on ``theta = offset + x @ basis``.

    The function is the weighted norm times `tether_factor`. Returns whether BFGS has ended, and
    the last norm, whose gradient is left in `by_theta`.
    """
    K, rows, columns = offset.shape
    theta, value = np.zeros((K, rows, columns)), np.inf
    flat, start, slopes = theta.ravel(), offset.ravel(), by_theta.ravel()
    gradient = np.zeros(len(basis))
    for _ in range(budget):
        moved = False
        for e in range(len(flat)):
            flat[e] = start[e]
        for p in range(len(basis)):
            moved = moved or state.trial[p] != state.x[p]
            for e in range(len(flat)):
                flat[e] += state.trial[p] * basis[p, e]
        factor = weight * tether_factor(state.trial, scale, tether, gradient)
        ceiling = state.scalars[VALUE] / factor if moved else np.inf
        value = _strong_norm(response, torus, space, theta, ceiling, by_theta)
        for p in range(len(basis)):
            total = 0.0
            for e in range(len(flat)):
                total += basis[p, e] * slopes[e]
            gradient[p] = factor * (total + value * gradient[p])
        if advance(state, factor * value, gradient) > Step.ACCEPTED:
            return True, value
    return False, value


def norm_function(
    response: Response, torus: Torus, space: Workspace
) -> Callable[[Real], tuple[float, Real]]:
    """Return the function from theta to the norm and its gradient.

    It is a descent over no parameters. A kernel of its own would take six seconds to compile.
    """
    state, basis, scale = new_state([]), np.zeros((0, 0)), np.zeros(0)

    def evaluate(theta: Real) -> tuple[float, Real]:
        gradient = np.zeros(theta.shape)
        fixed = np.ascontiguousarray(theta), basis, 1.0, scale, 0.0
        return descend(response, torus, space, *fixed, state, 1, gradient)[1], gradient

    return evaluate
