"""The closed loop's peak gain and stability, from a cached response of the plant.

The cache holds M, the plant closed with a constant gain: ``u = gain0 y + v``. A controller
``theta = [A B; C D]`` closes M again, with ``X = D - gain0``, through

    N = [sI - A, -B M22; -C, I - X M22]        T = M11 + [0, M12] N^-1 [B; X] M21

and det N is the closed loop's characteristic function divided by a fixed one. Two controllers
have equally many unstable roots exactly when their det N wind alike. No step sees the plant's order.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .dense import largest_singular_value, modulus, solve
from .jit import Complex, Real, kernel

_SMOOTH_TURN, _ROUGH_TURN = 0.6, 2.0  # det N may turn this far between two samples.
_EXTRA = 600  # Samples that one scan may add to the grid.
_CANDIDATE = 0.85  # Sampled peaks above this share of the highest are refined.


class Response(NamedTuple):
    """M on the line ``s = shift + jw``, as values at Chebyshev nodes of adjoining panels."""

    edges: Real
    values: Complex  # (panels, nodes, nz + ny, nw + nu)
    smooth: NDArray[np.bool_]  # Where not, M oscillates faster than the nodes resolve.
    nodes: Real
    weights: Real
    grid: Real  # The frequencies that every scan visits, from 0 up.
    samples: Complex  # M there.
    gain0: Complex
    delays: Real  # The controller's.
    shift: float
    ports: float  # If not 0, the controller's states join w and z, with this gain.
    winding: Real  # The phase of a stabilising controller's det N at 0, and its total turn.


class Workspace(NamedTuple):
    """Arrays that the scans of one thread reuse."""

    M: Complex
    K: Complex
    W: Complex
    T: Complex
    gram: Complex
    trace: Real  # Rows: frequencies, gains, and whether M is rough there.
    hot: Real  # Where recent scans peaked; the first is the last scan's highest.
    winding: Real


def new_workspace(response: Response, theta_shape: tuple[int, ...]) -> Workspace:
    """Allocate for controllers of this shape."""
    (nu, ny), (rows, columns) = response.gain0.shape, response.samples.shape[1:]
    size = theta_shape[1]
    ports = size - nu if response.ports else 0
    nz, nw = rows - ny + ports, columns - nu + ports
    shapes = (rows, columns), theta_shape[1:], (size, size + nw), (nz, nw), (min(nz, nw) + 1,) * 2
    M, K, W, T, gram = (np.zeros(shape, complex) for shape in shapes)
    trace = np.zeros((3, len(response.grid) + _EXTRA))
    return Workspace(M, K, W, T, gram, trace, np.zeros(6), np.zeros(2))


@kernel
def interpolate(response: Response, w: float, M: Complex) -> bool:
    """Set `M` to the response at `w`. On a rough panel take the nearest node, and return True."""
    edges, nodes, weights, values = (
        response.edges,
        response.nodes,
        response.weights,
        response.values,
    )
    panel, above = 0, len(edges) - 1
    while above - panel > 1:
        middle = (panel + above) // 2
        panel, above = (middle, above) if edges[middle] <= w else (panel, middle)
    x = (2.0 * w - edges[panel] - edges[above]) / (edges[above] - edges[panel])
    nearest, total = 0, 0.0
    for q in range(len(nodes)):
        nearest = q if abs(x - nodes[q]) < abs(x - nodes[nearest]) else nearest
        total += weights[q] / (x - nodes[q])
    rows, columns = M.shape
    rough = not response.smooth[panel]
    copy = rough or abs(x - nodes[nearest]) < 1e-100
    for i in range(rows):
        for j in range(columns):
            M[i, j] = values[panel, nearest, i, j] if copy else 0.0j
    for q in range(0 if copy else len(nodes)):
        share = weights[q] / ((x - nodes[q]) * total)
        for i in range(rows):
            for j in range(columns):
                value = values[panel, q, i, j]
                M[i, j] += complex(share * value.real, share * value.imag)
    return rough


@kernel
def controller_at(theta: Real, delays: Real, gain0: Complex, s: complex, K: Complex) -> None:
    """Set `K` to ``[A B; C X]`` at `s`."""
    rows, columns = K.shape
    nu, ny = gain0.shape
    for i in range(rows):
        for j in range(columns):
            K[i, j] = theta[0, i, j]
    for k in range(1, len(delays)):
        factor = cmath.rect(math.exp(-s.real * delays[k]), -s.imag * delays[k])
        for i in range(rows):
            for j in range(columns):
                K[i, j] += factor * theta[k, i, j]
    for i in range(nu):
        for j in range(ny):
            K[rows - nu + i, columns - ny + j] -= gain0[i, j]


@kernel
def _close(
    M: Complex, K: Complex, order: int, s: complex, ports: float, W: Complex, T: Complex
) -> complex:
    """Set T, and return a positive multiple of det N."""
    size, ny = K.shape[0], K.shape[1] - order
    nz, nw = M.shape[0] - ny, M.shape[1] - (size - order)
    for i in range(size):
        for j in range(size + nw):
            total = 0.0j
            if j < order:
                total = -K[i, j]
            elif j < size:
                for r in range(ny):
                    total -= K[i, order + r] * M[nz + r, nw + j - order]
            else:
                for r in range(ny):
                    total += K[i, order + r] * M[nz + r, j - size]
            W[i, j] = total
        W[i, i] += s if i < order else 1.0 + 0.0j
        for j in range(nw, T.shape[1]):
            W[i, size + j] = ports if i == j - nw else 0.0
    determinant = solve(W, size, W.shape[1])
    for j in range(T.shape[1]):
        for i in range(nz):
            total = M[i, j] if j < nw else 0.0j
            for r in range(order, size):
                total += M[i, nw + r - order] * W[r, size + j]
            T[i, j] = total
        for i in range(nz, T.shape[0]):
            T[i, j] = ports * W[i - nz, size + j]
    return determinant


@kernel
def _gain(T: Complex, gram: Complex, floor: float) -> float:
    """The 2-norm; but the cheaper Frobenius norm where even that is under `floor`."""
    squares = 0.0
    for i in range(T.shape[0]):
        for j in range(T.shape[1]):
            squares += T[i, j].real ** 2 + T[i, j].imag ** 2
    if squares < floor * floor or min(T.shape) == 1:
        return math.sqrt(squares)
    return largest_singular_value(T, gram)


@kernel
def _probe(
    response: Response, space: Workspace, theta: Real, w: float, floor: float
) -> tuple[float, complex, bool]:
    """Return the gain, det N, and whether M is rough, at any frequency."""
    s = complex(response.shift, w)
    rough = interpolate(response, w, space.M)
    if len(response.delays) > 1:
        controller_at(theta, response.delays, response.gain0, s, space.K)
    order = theta.shape[1] - response.gain0.shape[0]
    determinant = _close(space.M, space.K, order, s, response.ports, space.W, space.T)
    return _gain(space.T, space.gram, floor), determinant, rough


@kernel
def peak_gain(response: Response, space: Workspace, theta: Real, ceiling: float) -> float:
    """Return the peak gain and leave its frequency in ``space.hot[0]``.

    The result is inf if the loop is unstable, and as soon as any gain exceeds `ceiling`. A line
    search needs no more, and most steps that fail do so where the last ones peaked.
    """
    hot, trace, best = space.hot, space.trace, 0.0
    controller_at(theta, response.delays, response.gain0, 0.0j, space.K)
    for i in range(len(hot) if ceiling < np.inf else 0):
        best = max(best, _probe(response, space, theta, hot[i], best)[0])
        if best > ceiling:
            return np.inf
    count = _scan(response, space, theta, best, ceiling)
    if count == 0:
        return np.inf

    top = 0
    for i in range(count):
        top = i if trace[1, i] > trace[1, top] else top
    best, where, slot = 0.0, 0.0, 0
    for step in range(-1, count):  # The highest sample first, so that lower peaks end early.
        i = top if step < 0 else step
        w, gain = trace[0, i], trace[1, i]
        before, after = max(i - 1, 0), min(i + 1, count - 1)
        if step == top or gain < max(_CANDIDATE * best, trace[1, before], trace[1, after]):
            continue
        if before < i < after and trace[2, i] == 0.0:
            w, gain = _refine(response, space, theta, i, best)
        if gain > 0.98 * best:
            slot = slot % (len(hot) - 1) + 1
            hot[slot] = w
        if gain > best:
            best, where = gain, w
        if best > ceiling:
            break
    hot[0] = where
    return best if best <= ceiling else np.inf


@kernel
def _scan(response: Response, space: Workspace, theta: Real, best: float, ceiling: float) -> int:
    """Sample the grid, and between its points wherever det N turns fast. 0 means rejected."""
    grid, samples, trace = response.grid, response.samples, space.trace
    edges, smooth, ports = response.edges, response.smooth, response.ports
    K, W, T, gram = space.K, space.W, space.T, space.gram
    order = theta.shape[1] - response.gain0.shape[0]
    stack, directions = np.zeros((64, 3)), np.zeros(64, np.complex128)
    count = extra = panel = 0
    first, turned, last = 0.0, 0.0, 0.0j
    for g in range(len(grid)):
        w, s = grid[g], complex(response.shift, grid[g])
        while panel < len(smooth) - 1 and edges[panel + 1] <= w:
            panel += 1
        if len(response.delays) > 1:
            controller_at(theta, response.delays, response.gain0, s, K)
        determinant = _close(samples[g], K, order, s, ports, W, T)
        gain, rough, depth = _gain(T, gram, 0.8 * best), not smooth[panel], 0
        while True:
            if not gain <= ceiling or determinant == 0.0:
                space.hot[-1] = w
                return 0
            best = max(best, gain)
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = w, gain, rough
            directions[depth] = determinant * (1.0 / modulus(determinant))
            while depth >= 0:
                ratio = directions[depth] * last.conjugate() if count else directions[depth]
                turn = math.atan2(ratio.imag, ratio.real)
                if count == 0:
                    first, turn = turn, 0.0
                left, right = trace[0, max(count - 1, 0)], stack[depth, 0]
                if stack[depth, 2] + trace[2, max(count - 1, 0)] > 0.0:
                    if abs(turn) > _ROUGH_TURN and depth < 10 and right - left > 1e-3 * right:
                        break
                elif abs(turn) > _SMOOTH_TURN:
                    if depth == 63 or right - left < 1e-13 * right:
                        return 0
                    break
                for row in range(3):
                    trace[row, count] = stack[depth, row]
                count, turned, last, depth = count + 1, turned + turn, directions[depth], depth - 1
            if depth < 0:
                break
            extra += 1
            if extra > _EXTRA:
                return 0
            left, right = trace[0, count - 1], stack[depth, 0]
            w, depth = math.sqrt(left * right) if left > 0.0 else right / 8.0, depth + 1
            gain, determinant, rough = _probe(response, space, theta, w, 0.8 * best)
    space.winding[0], space.winding[1] = first, turned
    # The comparisons are false while there is no reference yet, and it is NaN.
    if math.cos(first - response.winding[0]) < 0.0 or abs(turned - response.winding[1]) > math.pi:
        return 0
    return count


@kernel
def _refine(
    response: Response, space: Workspace, theta: Real, i: int, rival: float
) -> tuple[float, float]:
    """Brent's method on the peak at sample `i`. It gives up once it cannot reach `rival`."""
    trace = space.trace
    a, x, b = trace[0, i - 1], trace[0, i], trace[0, i + 1]
    fx, y, fy, z, fz = trace[1, i], a, trace[1, i - 1], b, trace[1, i + 1]
    if fz > fy:
        y, fy, z, fz = z, fz, y, fy
    least, step, earlier = 1e-6 * (b - a), b - a, 2.0 * (b - a)
    for iteration in range(40):
        if fx - fz <= 1e-13 * fx or (iteration > 1 and fx + 2.0 * (fx - fz) < rival):
            break
        r, q = (x - y) * (fx - fz), (x - z) * (fx - fy)
        vertex = ((x - z) * q - (x - y) * r) / (2.0 * (r - q))
        if a < x + vertex < b and abs(vertex) < 0.5 * abs(earlier):
            if abs(vertex) < least and iteration > 1:
                break
            earlier, step = step, math.copysign(max(abs(vertex), least), vertex)
        else:
            earlier = b - x if b - x > x - a else a - x
            step = 0.381966 * earlier
        u = abs(x + step)
        fu = _probe(response, space, theta, u, 0.0)[0]
        if fu >= fx:
            a, b = (x, b) if u > x else (a, x)
            z, fz, y, fy, x, fx = y, fy, x, fx, u, fu
        else:
            a, b = (a, u) if u > x else (u, b)
            if fu >= fy:
                z, fz, y, fy = y, fy, u, fu
            elif fu >= fz:
                z, fz = u, fu
        if b - a < 4.0 * least:
            break
    return x, fx
