"""The first and second derivatives of a closed loop's singular values by the controller.

A change d of the controller changes the loop T by ``L d R + L d Q d R + ...``; see `survey`. Let T
be tall, with ``T V = U diag(S)``, and write ``E = U* L d R V``. Along d, the singular value j has

    S_j'  = Re E_jj
    S_j'' = |L d R v_j - S_j' u_j|^2 / S_j + 2 Re(u_j* L d Q d R v_j)
            + sum over k != j of |S_j E_jk + S_k conj(E_kj)|^2 / (S_j (S_j^2 - S_k^2))

In all functions, `loop` holds ``[T L; R Q]`` in blocks of eight sites. Each row of `entries` is the
(delay, row, column) of one entry of the controller, and each row of `pieces` is the (site, index)
of one singular value. Row j of a block's `frames` is v_j, then ``T v_j``, ``R v_j``,
``(T v_j)* L`` and S_j.

A site may be a peak, which moves with the controller. Then for each of its `axes` two more sites,
its flanks, lie a little below it and as far above. A peak's role is the number of its first flank,
a flank's is `IS_FLANK`, and that of any other site is 0.
"""

import numpy as np

from ..jit import Complex, Index, Real, inner, kernel
from ..linalg.lanes import LANES, conjugate, load, pack, root, square, store
from ..linalg.packed import get
from ..linalg.singular import right_vectors

# Where singular values meet, their curvature is unbounded. This is the least relative gap used.
_LEAST_GAP = 1e-5
# A peak is taken to fall by at least this share at its flanks. A flatter one would seem to move
# without limit, whereas the sites beside it hold it.
_LEAST_DROP = 1e-8

IS_FLANK = -1.0


@kernel
def singular_slopes(
    loop: Real, nz: int, nw: int, factors: Complex, entries: Index, roles: Real, floor: float
) -> tuple[Real, Index, Real, Real]:
    """Return the frames, and the pieces that reach `floor` with their values and gradients."""
    blocks, height, width, _ = loop.shape
    frames = np.empty((blocks, nw, height + width + 1, 2 * LANES))
    V, gram = np.empty((nw, nw, 2 * LANES)), np.zeros((nw + 1, nw + 1, 2 * LANES))
    for block in range(blocks):
        right_vectors(loop[block], nz, V, gram)
        _frame(loop[block], nz, V, frames[block])

    pieces, values = np.empty((len(roles) * nw, 2), np.int64), np.empty(len(roles) * nw)
    slopes, count = np.empty((len(roles) * nw, len(entries))), 0
    left, right = np.empty(width - nw, np.complex128), np.empty(height - nz, np.complex128)
    for p in range(len(roles)):
        for j in range(0 if roles[p] == IS_FLANK else nw):
            value = _value(frames, p, j)
            if value >= floor:
                pieces[count, 0], pieces[count, 1], values[count] = p, j, value
                _sides(frames, p, j, value, left, right)
                _slopes(factors[p], left, right, entries, slopes[count])
                count += 1
    return frames, pieces[:count], values[:count], slopes[:count]


@kernel
def singular_curvature(
    loop: Real,
    nz: int,
    frames: Real,
    factors: Complex,
    entries: Index,
    roles: Real,
    axes: int,
    pieces: Index,
    weights: Real,
) -> Real:
    """Return the weighted sum of the pieces' Hessians.

    The terms of higher singular values are concave and are left out. A piece has a weight only if
    those are active too, and then a model that is too stiff is the safer one.
    """
    count, nw = len(entries), frames.shape[1]
    H, z = np.zeros((count, count)), np.zeros((2, count))
    lefts = np.empty((2, loop.shape[2] - nw), np.complex128)
    rights = np.empty((2, loop.shape[1] - nz), np.complex128)
    left, other_left, right, other_right = lefts[0], lefts[1], rights[0], rights[1]
    for piece in range(len(weights)):
        p, j, weight = pieces[piece, 0], pieces[piece, 1], weights[piece]
        value = _value(frames, p, j)
        if weight <= 0.0 or value == 0.0:
            continue
        G, lane, is_highest = loop[p // LANES], p % LANES, True
        _sides(frames, p, j, value, left, right)
        for i in range(nz + nw):
            k, stiffness, u = i - nz, weight / value, 0.0j
            other = _value(frames, p, max(k, 0))
            if i < nz:
                u = get(frames[p // LANES], j, nw + i, lane) * (1.0 / value)
            elif other < value or (other == value and k > j):
                _sides(frames, p, k, value, other_left, other_right)
                stiffness *= value**2 / ((value + other) * max(value - other, _LEAST_GAP * value))
            else:
                is_highest = is_highest and k == j
                continue
            for e in range(count):
                f, a, b = factors[p, entries[e, 0]], entries[e, 1], entries[e, 2]
                if i < nz:
                    term = (
                        f * get(G, i, nw + a, lane) * right[b] - (f * left[a] * right[b]).real * u
                    )
                else:
                    term = f * left[a] * other_right[b] + (f * other_left[a] * right[b]).conjugate()
                z[0, e], z[1, e] = term.real, term.imag
            for e in range(count):
                x, y = stiffness * z[0, e], stiffness * z[1, e]
                for g in range(count):
                    H[e, g] += x * z[0, g] + y * z[1, g]

        for e in range(count):
            first = weight * factors[p, entries[e, 0]] * left[entries[e, 1]]
            for g in range(count):
                second = factors[p, entries[g, 0]] * right[entries[g, 2]]
                term = first * get(G, nz + entries[e, 2], nw + entries[g, 1], lane) * second
                H[e, g] += term.real
                H[g, e] += term.real

        # A peak's height gains the curvature g g' / c from its motion, where c is the gain's
        # curvature along the axis, and g the change of its gradient.
        for axis in range(axes if is_highest and roles[p] > 0.0 else 0):
            drop = 2.0 * value
            for side in range(2):
                flank = int(roles[p]) + 2 * axis + side
                k = _continuation(frames, p, j, flank)
                drop -= _value(frames, flank, k)
                _sides(frames, flank, k, _value(frames, flank, k), left, right)
                _slopes(factors[flank], left, right, entries, z[side])
            stiffness = weight / (4.0 * max(drop, _LEAST_DROP * value))
            for e in range(count):
                for g in range(count):
                    H[e, g] += stiffness * (z[1, e] - z[0, e]) * (z[1, g] - z[0, g])
    return H


@inner
def _frame(G: Real, nz: int, V: Real, frame: Real) -> None:
    """Fill the frame of one block, given its right singular vectors."""
    nw, height, width = len(V), G.shape[0], G.shape[1]
    for j in range(nw):
        squares = pack(0.0)
        for i in range(nw):
            store(frame, j, i, load(V, j, i))
        for i in range(height):
            total = pack(0.0j)
            for k in range(nw):
                total = total + load(G, i, k) * load(V, j, k)
            store(frame, j, nw + i, total)
            squares = squares + square(total) if i < nz else squares
        for a in range(nw, width):
            total = pack(0.0j)
            for i in range(nz):
                total = total + conjugate(load(frame, j, nw + i)) * load(G, i, a)
            store(frame, j, height + a, total)
        store(frame, j, height + width, root(squares))


@inner
def _value(frames: Real, p: int, j: int) -> float:
    return frames[p // LANES, j, frames.shape[2] - 1, p % LANES]


@inner
def _sides(frames: Real, p: int, j: int, size: float, left: Complex, right: Complex) -> None:
    """Set `left` to ``(T v_j)* L / size`` and `right` to ``R v_j``, at the site p."""
    frame, lane, inverse = frames[p // LANES], p % LANES, 1.0 / size if size else 0.0
    first = frame.shape[1] - 1 - len(left)
    for a in range(len(left)):
        left[a] = get(frame, j, first + a, lane) * inverse
    for b in range(len(right)):
        right[b] = get(frame, j, first - len(right) + b, lane)


@inner
def _slopes(factors: Complex, left: Complex, right: Complex, entries: Index, slopes: Real) -> None:
    for e in range(len(entries)):
        slopes[e] = (factors[entries[e, 0]] * left[entries[e, 1]] * right[entries[e, 2]]).real


@inner
def _continuation(frames: Real, peak: int, j: int, flank: int) -> int:
    """Return which singular value at the flank is the peak's, as they may cross on the way."""
    here, there = frames[peak // LANES], frames[flank // LANES]
    best, most = 0, -1.0
    for k in range(len(here)):
        overlap = 0.0j
        for i in range(len(here)):
            overlap += get(here, j, i, peak % LANES).conjugate() * get(there, k, i, flank % LANES)
        if overlap.real**2 + overlap.imag**2 > most:
            best, most = k, overlap.real**2 + overlap.imag**2
    return best
