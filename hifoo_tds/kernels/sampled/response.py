"""A plant's cached frequency response, and its interpolation between the samples."""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import Complex, Real, kernel
from ..linalg.lanes import LANES, load, pack, packs, real, store, where_positive

EXTRA = 2000  # Samples that one scan may add to the grid.
# What is known of a sample. The last is 0, or on a rough panel the frequency that M is from.
FREQUENCY, GAIN, COSINE, SINE, ROUGH = range(5)
UNUSED = -1.0  # The frequency of a lane that is not to be interpolated.
_OUTSIDE = -2.0  # The place of a lane that is in another panel.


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
    band: Real  # Gains count from its first frequency to its second. The grid has both.


class Workspace(NamedTuple):
    """Arrays that the scans of one thread reuse."""

    M: Real
    K: Real
    W: Real
    T: Real
    wide: Real  # W and T with all their rows and columns; see `close_block`.
    whole: Real
    gram: Real
    spare: Real
    block: Real  # Eight samples.
    trace: Real  # All samples of a scan.
    winding: Real


def workspace(response: Response, theta_shape: tuple[int, ...]) -> Workspace:
    """Return this thread's arrays for controllers of this shape."""
    sizes = response.gain0.shape, response.values.shape[1:], len(response.grid), response.ports > 0
    return _allocate(threading.get_ident(), theta_shape, *sizes)


@lru_cache(64)
def _allocate(
    thread: int,
    theta_shape: tuple[int, ...],
    signals: tuple[int, int],
    panel: tuple[int, int, int],
    blocks: int,
    has_ports: bool,
) -> Workspace:
    (nu, ny), (nodes, rows, columns), (_, size, seen) = signals, panel, theta_shape
    nz, nw, ports = rows - ny, columns - nu, size - nu if has_ports else 0
    side = min(nz, nw) + ports + 1
    return Workspace(
        M=packs(rows, columns),
        K=packs(size, seen),
        W=packs(size, size + nw + ports),
        T=packs(nz + ports, nw + ports),
        wide=packs(size, 2 * size + nw),
        whole=packs(nz + seen, nw + size),
        gram=packs(side, side),
        spare=packs(1, nodes + 1),
        block=np.zeros((LANES, 5)),
        trace=np.zeros((LANES * blocks + EXTRA, 5)),
        winding=np.zeros(2),
    )


def with_grid(response: Response, w: Real) -> Response:
    """Return `response` with these ascending frequencies as its grid."""
    grid = np.zeros((-(-len(w) // LANES), LANES, 5))
    grid[:, :, FREQUENCY] = np.pad(w, (0, -len(w) % LANES), mode="edge").reshape(-1, LANES)
    samples, spare = packs(len(grid), *response.values.shape[2:]), packs(1, len(response.nodes) + 1)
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
    """Set `M` to the response at a block's frequencies.

    On a rough panel the nearest node is taken.
    """
    lane, is_begun = 0, False
    while lane < LANES:
        if block[lane, FREQUENCY] == UNUSED:
            lane += 1
            continue
        panel, above = 0, len(edges) - 1
        while above - panel > 1:
            middle = (panel + above) // 2
            panel, above = (
                (middle, above) if edges[middle] <= block[lane, FREQUENCY] else (panel, middle)
            )
        a, b, first = edges[panel], edges[above], lane
        # The last pack holds each lane's place in the panel, from -1 to 1.
        store(shares, 0, len(nodes), _OUTSIDE)
        while lane == first or (lane < LANES and a <= block[lane, FREQUENCY] < b):
            x, nearest = (2.0 * block[lane, FREQUENCY] - a - b) / (b - a), 0
            for q in range(0 if smooth[panel] else len(nodes)):
                nearest = q if abs(x - nodes[q]) < abs(x - nodes[nearest]) else nearest
            shares[0, len(nodes), lane] = x if smooth[panel] else nodes[nearest]
            block[lane, ROUGH] = (
                0.0 if smooth[panel] else a + 0.5 * (b - a) * (1.0 + nodes[nearest])
            )
            lane += 1
        places, total = real(load(shares, 0, len(nodes))), pack(0.0)
        for q in range(len(nodes)):
            store(shares, 0, q, weights[q] / (places - nodes[q] + 1e-100))
            total = total + real(load(shares, 0, q))
        factor = where_positive(places - _OUTSIDE, 1.0 / total, 0.0)
        for i in range(M.shape[0]):
            for j in range(M.shape[1]):
                entry = pack(0.0j)
                for q in range(len(nodes)):
                    entry = entry + real(load(shares, 0, q)) * values[panel, q, i, j]
                store(M, i, j, factor * entry + (load(M, i, j) if is_begun else pack(0.0j)))
        is_begun = True
