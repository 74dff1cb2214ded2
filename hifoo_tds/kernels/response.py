"""The closed loop's peak gain and stability, from a cached response of the plant.

The cache holds M, the plant closed with a constant gain: ``u = gain0 y + v``. A controller
``theta = [A B; C D]`` closes M again, with ``X = D - gain0``, through

    N = [sI - A, -B M22; -C, I - X M22]        T = M11 + [0, M12] N^-1 [B; X] M21

and det N is the closed loop's characteristic function divided by a fixed one. Two controllers
have equally many unstable roots exactly when their det N wind alike. No step sees the plant's
order.
"""

import cmath
import math
import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .jit import Complex, Real, inlined, inner, kernel
from .lanes import LANES, load, pack, packs, real, store
from .packed import norm_packed, solve_packed

# Between two samples det N may turn by at most the angles with these cosines.
_SMOOTH_TURN, _ROUGH_TURN = 0.8, -0.4
_EXTRA = 2000  # Samples that one scan may add to the grid.
_CANDIDATE = 0.85  # Sampled peaks above this share of the highest are refined.
# What is known of a sample. The last is 0, or on a rough panel the frequency that M is from.
_FREQUENCY, _GAIN, _COSINE, _SINE, _ROUGH = range(5)


class Response(NamedTuple):
    """M on the line ``s = shift + jw``, as values at Chebyshev nodes of adjoining panels."""

    edges: Real
    values: Complex  # (panels, nodes, nz + ny, nw + nu)
    smooth: NDArray[np.bool_]  # Where not, M oscillates faster than the nodes resolve.
    nodes: Real
    weights: Real
    grid: Real  # (blocks, LANES, 5): the samples that every scan takes, from 0 up.
    samples: Real  # M there, packed.
    gain0: Complex
    delays: Real  # The controller's.
    shift: float
    ports: float  # If not 0, the controller's states join w and z, with this gain.
    winding: Real  # The phase of a stabilising controller's det N at 0, and its total turn.


class Workspace(NamedTuple):
    """Arrays that the scans of one thread reuse."""

    M: Real
    K: Real
    W: Real
    T: Real
    gram: Real
    spare: Real
    block: Real  # Eight samples.
    trace: Real  # All samples of a scan.
    hot: Real  # Where recent scans peaked; the first is the last scan's highest.
    winding: Real


def workspace(response: Response, theta_shape: tuple[int, ...]) -> Workspace:
    """Return this thread's arrays for controllers of this shape, with no memory of past scans."""
    sizes = response.gain0.shape, response.values.shape[1:], len(response.grid), response.ports > 0
    space = _allocate(threading.get_ident(), theta_shape, *sizes)
    space.hot[:] = 0.0
    return space


@lru_cache(64)
def _allocate(
    thread: int,
    theta_shape: tuple[int, ...],
    signals: tuple[int, int],
    panel: tuple[int, int, int],
    blocks: int,
    has_ports: bool,
) -> Workspace:
    (nu, ny), (nodes, rows, columns), size = signals, panel, theta_shape[1]
    ports = size - nu if has_ports else 0
    nz, nw = rows - ny + ports, columns - nu + ports
    shapes = (rows, columns), theta_shape[1:], (size, size + nw), (nz, nw), (min(nz, nw) + 1,) * 2
    M, K, W, T, gram, spare = (packs(*shape) for shape in (*shapes, (1, nodes)))
    block, trace = np.zeros((LANES, 5)), np.zeros((LANES * blocks + _EXTRA, 5))
    return Workspace(M, K, W, T, gram, spare, block, trace, np.zeros(LANES), np.zeros(2))


def with_grid(response: Response, w: Real) -> Response:
    """Return `response` with these ascending frequencies as its grid."""
    grid = np.zeros((-(-len(w) // LANES), LANES, 5))
    grid[:, :, _FREQUENCY].flat = np.pad(w, (0, -len(w) % LANES), mode="edge")
    samples, spare = packs(len(grid), *response.values.shape[2:]), packs(1, len(response.nodes))
    for block, M in zip(grid, samples, strict=True):
        interpolate(*response[:5], block, spare, M)
    return response._replace(grid=grid, samples=samples)


@kernel
def interpolate(
    edges: Real,
    values: Complex,
    smooth: NDArray[np.bool_],
    nodes: Real,
    weights: Real,
    block: Real,
    shares: Real,
    M: Real,
) -> None:
    """Set `M` to the response at a block's frequencies. On a rough panel take the nearest node."""
    lane = 0
    while lane < LANES:
        panel, above = 0, len(edges) - 1
        while above - panel > 1:
            middle = (panel + above) // 2
            panel, above = (middle, above) if edges[middle] <= block[lane, 0] else (panel, middle)
        a, b, first = edges[panel], edges[above], lane
        for q in range(len(nodes)):
            store(shares, 0, q, 0.0)
        while lane == first or (lane < LANES and a <= block[lane, _FREQUENCY] < b):
            x, total, nearest = (2.0 * block[lane, _FREQUENCY] - a - b) / (b - a), 0.0, 0
            if smooth[panel]:
                for q in range(len(nodes)):
                    shares[0, q, lane] = weights[q] / (x - nodes[q] + 1e-100)
                    total += shares[0, q, lane]
                total = 1.0 / total
                for q in range(len(nodes)):
                    shares[0, q, lane] *= total
            else:
                for q in range(len(nodes)):
                    nearest = q if abs(x - nodes[q]) < abs(x - nodes[nearest]) else nearest
                shares[0, nearest, lane] = 1.0
            block[lane, _ROUGH] = (
                0.0 if smooth[panel] else a + 0.5 * (b - a) * (1.0 + nodes[nearest])
            )
            lane += 1
        for i in range(M.shape[0]):
            for j in range(M.shape[1]):
                entry = load(M, i, j) if first else pack(0.0j)
                for q in range(len(nodes)):
                    entry = entry + real(load(shares, 0, q)) * values[panel, q, i, j]
                store(M, i, j, entry)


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
        spare[0, 0, lane], spare[0, 0, LANES + lane] = response.shift, block[lane, _FREQUENCY]
    for i in range(size):
        for j in range(order + ny):
            entry = pack(
                theta[0, i, j] - (gain0[i - order, j - order] if min(i, j) >= order else 0)
            )
            store(K, i, j, entry - load(spare, 0, 0) if i == j < order else entry)
    for k in range(1, len(delays)):
        for lane in range(LANES):
            w = block[lane, _ROUGH] or block[lane, _FREQUENCY]  # In phase with the plant's delays.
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
        out[lane, _FREQUENCY], out[lane, _ROUGH] = block[lane, _FREQUENCY], block[lane, _ROUGH]
        out[lane, _GAIN] = spare[0, 1, lane]
        out[lane, _COSINE], out[lane, _SINE] = spare[0, 0, lane], spare[0, 0, LANES + lane]


@inner
def probe(response: Response, space: Workspace, theta: Real, index: int, floor: float) -> int:
    """Evaluate a block of the grid or, for `index` -1, ``space.block``. Return the highest lane."""
    M, block = space.M, space.block
    if index < 0:
        edges, values, smooth, nodes, weights = response[:5]
        interpolate(edges, values, smooth, nodes, weights, block, space.spare, M)
    else:
        M, block = response.samples[index], response.grid[index]
    close_block(response, space, theta, M, block, floor)
    block, top = space.block, 0
    for lane in range(LANES):
        if not block[lane, _GAIN] + block[lane, _COSINE] < np.inf:
            block[lane, _GAIN] = np.inf
        top = lane if block[lane, _GAIN] > block[top, _GAIN] else top
    return top


@inlined
def peak_gain(response: Response, space: Workspace, theta: Real, ceiling: float) -> float:
    """Return the peak gain and leave its frequency in ``space.hot[0]``.

    The result is inf if the loop is unstable, and as soon as any gain exceeds `ceiling`. A line
    search needs no more, and most steps that fail do so where the last ones peaked.
    """
    hot, trace, block, free = space.hot, space.trace, space.block, np.int64(-1)
    best, count = 0.0, 0
    for lane in range(LANES):
        block[lane, _FREQUENCY] = hot[lane]
    for index in range(-1 if ceiling < np.inf else 0, len(response.grid)):
        top = probe(response, space, theta, index, 0.8 * best)
        best = max(best, block[top, _GAIN])
        if best > ceiling or best == np.inf:
            hot[-1] = block[top, _FREQUENCY]
            return np.inf
        if index >= 0:
            count = _insert(trace, count, count, block)

    # Sample more finely wherever det N turns fast, and count its passes across the negative axis.
    i, passes = 1, 0
    while i < count:
        a, b = trace[i - 1, _FREQUENCY], trace[i, _FREQUENCY]
        x0, y0 = trace[i - 1, _COSINE], trace[i - 1, _SINE]
        x1, y1 = trace[i, _COSINE], trace[i, _SINE]
        rough = trace[i - 1, _ROUGH] + trace[i, _ROUGH] > 0.0
        if x0 * x1 + y0 * y1 > (_ROUGH_TURN if rough else _SMOOTH_TURN) or (rough and b < 1.01 * a):
            if (y0 >= 0.0) != (y1 >= 0.0) and (x0 * y1 - x1 * y0 > 0.0) == (y0 >= 0.0):
                passes += 1 if y0 >= 0.0 else -1
            i += 1
            continue
        if b - a < 1e-13 * b or b < 1e-20 * response.edges[1] or count + LANES > len(trace):
            return np.inf
        w, ratio = (a, (b / a) ** (1.0 / (LANES + 1))) if a > 0.0 else (b / 3.0 ** (LANES + 1), 3.0)
        for lane in range(LANES):
            w = block[lane, _FREQUENCY] = w * ratio
        best = max(best, block[probe(response, space, theta, free, 0.8 * best), _GAIN])
        if best > ceiling or best == np.inf:
            return np.inf
        count = _insert(trace, count, i, block)
    first = space.winding[0] = _phase(trace[0, _COSINE], trace[0, _SINE])
    last = _phase(trace[count - 1, _COSINE], trace[count - 1, _SINE])
    turned = space.winding[1] = last - first + 2.0 * math.pi * passes
    # The comparisons are false while there is no reference yet, and it is NaN.
    if math.cos(first - response.winding[0]) < 0.0 or abs(turned - response.winding[1]) > math.pi:
        return np.inf

    sampled, best, where, slot = best, -1.0, 0.0, 0
    for i in range(count):
        w, gain, before, after = trace[i, 0], trace[i, _GAIN], max(i - 1, 0), min(i + 1, count - 1)
        if gain < max(_CANDIDATE * sampled, trace[before, _GAIN], trace[after, _GAIN]):
            continue
        a, b = trace[before, _FREQUENCY], trace[after, _FREQUENCY]
        drop = gain - min(trace[before, _GAIN], trace[after, _GAIN])
        # Zoom in on the vertex of a parabola, while the peak can still matter.
        for _ in range(8 if a < w < b and not trace[i, _ROUGH] else 0):
            if drop < 1e-12 * gain or gain + 2.0 * drop < max(best, sampled):
                break
            spacing = (b - a) / (LANES - 1)
            for lane in range(LANES):
                block[lane, _FREQUENCY] = a + lane * spacing
            top = probe(response, space, theta, free, 0.0)
            if block[top, _GAIN] > gain:
                w, gain = block[top, _FREQUENCY], block[top, _GAIN]
            middle = min(max(top, 1), LANES - 2)
            below, here, above = block[middle - 1, 1], block[middle, 1], block[middle + 1, 1]
            slope, bend = (above - below) / 2.0, 2.0 * here - above - below
            centre, reach = w, 2.0 * spacing
            if abs(slope) < bend:
                centre, drop = block[middle, _FREQUENCY] + spacing * slope / bend, bend
                reach = spacing * min(0.4, max(0.02, 3.0 * math.sqrt(bend / gain)))
                if bend < 1e-7 * gain:
                    w, gain = centre, here + 0.5 * slope * slope / bend
                    break
            a, b = max(centre - reach, 0.0), centre + reach
        if gain > 0.98 * sampled:
            slot = slot % (LANES - 2) + 1
            hot[slot] = w
        if gain > best:
            best, where = gain, w
    hot[0] = where
    for lane in range(LANES):  # The gradient needs M and K there.
        block[lane, _FREQUENCY] = where
    probe(response, space, theta, free, np.inf)
    return best if 0.0 <= best <= ceiling else np.inf


@inner
def _phase(x: float, y: float) -> float:
    """The angle, with a sine of -0 on the upper side, as the passes count it."""
    return abs(math.atan2(y, x)) if y >= 0.0 else math.atan2(y, x)


@inner
def _insert(trace: Real, count: int, position: int, block: Real) -> int:
    for i in range(count + LANES - 1, position - 1, -1):
        for j in range(5):
            trace[i, j] = block[i - position, j] if i < position + LANES else trace[i - LANES, j]
    return count + LANES
