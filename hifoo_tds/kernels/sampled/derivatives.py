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
    count, nw, rows = len(entries), frames.shape[1], loop.shape[2] - frames.shape[1]
    half, z = np.zeros((count, count)), np.zeros((2, count))  # The sum is this and its transpose.
    left, other_left, factor = np.empty((3, rows), np.complex128)
    right, other_right = np.empty((2, loop.shape[1] - nz), np.complex128)
    sideways, read = np.empty((rows, rows), np.complex128), np.empty(count, np.complex128)
    for piece in range(len(weights)):
        p, j, weight = pieces[piece, 0], pieces[piece, 1], weights[piece]
        value = _value(frames, p, j)
        if weight <= 0.0 or value == 0.0:
            continue
        G, lane, is_highest = loop[p // LANES], p % LANES, True
        _sides(frames, p, j, value, left, right)

        # The part of L d R v_j that is orthogonal to u_j, and the term with Q.
        _sideways(G, nz, frames[p // LANES], j, lane, value, left, sideways)
        for e in range(count):
            read[e] = factors[p, entries[e, 0]] * right[entries[e, 2]]
        for e in range(count):
            a, b = entries[e, 1], entries[e, 2]
            bend = 0.5 * weight / value * read[e].conjugate()
            turn = weight * factors[p, entries[e, 0]] * left[a]
            for c in range(rows):
                factor[c] = bend * sideways[a, c] + turn * get(G, nz + b, nw + c, lane)
            for g in range(count):
                half[e, g] += (factor[entries[g, 1]] * read[g]).real

        # The rest of the first term, which has k = j, and the sum over the lower values.
        for k in range(nw):
            other, stiffness = _value(frames, p, k), weight / (4.0 * value)
            if other > value or (other == value and k < j):
                is_highest = False
                continue
            if k != j:
                gap = max(value - other, _LEAST_GAP * value)
                stiffness = weight * value / ((value + other) * gap)
            _sides(frames, p, k, value, other_left, other_right)
            for e in range(count):
                a, b = entries[e, 1], entries[e, 2]
                term = factors[p, entries[e, 0]] * left[a] * other_right[b]
                term += (other_left[a] * read[e]).conjugate() * (-1.0 if k == j else 1.0)
                z[0, e], z[1, e] = term.real, term.imag
            _add_squares(half, stiffness, z)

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
            for e in range(count):
                z[0, e], z[1, e] = z[1, e] - z[0, e], 0.0
            _add_squares(half, weight / (4.0 * max(drop, _LEAST_DROP * value)), z)

    for e in range(count):
        for g in range(e + 1):
            half[e, g] = half[g, e] = half[e, g] + half[g, e]
    return half


@inner
def _sideways(
    G: Real, nz: int, frame: Real, j: int, lane: int, value: float, left: Complex, gram: Complex
) -> None:
    """Set `gram` to ``M* M``, where ``M = L - u_j left``."""
    nw, rows = len(frame), len(left)
    for i in range(nz):
        u = get(frame, j, nw + i, lane) * (1.0 / value)
        for a in range(rows):
            first = (get(G, i, nw + a, lane) - u * left[a]).conjugate()
            for c in range(rows):
                product = first * (get(G, i, nw + c, lane) - u * left[c])
                gram[a, c] = gram[a, c] + product if i else product


@inner
def _add_squares(half: Real, stiffness: float, z: Real) -> None:
    """Add half of ``stiffness z' z``."""
    for e in range(len(half)):
        x, y = 0.5 * stiffness * z[0, e], 0.5 * stiffness * z[1, e]
        for g in range(len(half)):
            half[e, g] += x * z[0, g] + y * z[1, g]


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
