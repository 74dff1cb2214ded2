"""The first and second derivatives of a closed loop's singular values by the controller.

A change d of the controller changes the loop T by ``L d R + L d Q d R + ...``; see `survey`. Let T
be tall, with ``T V = U diag(S)``, and write ``E = U* L d R V``. Along d, the singular value j has

    S_j'  = Re E_jj
    S_j'' = |L d R v_j - S_j' u_j|^2 / S_j + 2 Re(u_j* L d Q d R v_j)
            + sum over k != j of |S_j E_jk + S_k conj(E_kj)|^2 / (S_j (S_j^2 - S_k^2))

In all functions, each row of `entries` is the (delay, row, column) of one entry of the controller,
and each row of `pieces` is the (site, index) of one singular value.

A site may be a peak, which moves with the controller. Then for each of its `axes` two more sites,
its flanks, lie a little below it and as far above. A peak's role is the number of its first flank,
a flank's is `IS_FLANK`, and that of any other site is 0.
"""

import numpy as np

from ..jit import Complex, Index, Real, inner, kernel

# Where singular values meet, their curvature is unbounded. This is the least relative gap used.
_LEAST_GAP = 1e-5
# A peak is taken to fall by at least this share at its flanks. A flatter one would seem to move
# without limit, whereas the sites beside it hold it.
_LEAST_DROP = 1e-8

IS_FLANK = -1.0


@kernel
def singular_slopes(
    L: Complex,
    R: Complex,
    factors: Complex,
    U: Complex,
    S: Real,
    V: Complex,
    entries: Index,
    roles: Real,
    floor: float,
) -> tuple[Index, Real, Real]:
    """Return the pieces that reach `floor`, their values and their gradients."""
    pieces, values, count = np.zeros((S.size, 2), np.int64), np.zeros(S.size), 0
    for p in range(len(S)):
        for j in range(S.shape[1]):
            if roles[p] != IS_FLANK and S[p, j] >= floor:
                pieces[count, 0], pieces[count, 1], values[count] = p, j, S[p, j]
                count += 1
    slopes = np.zeros((count, len(entries)))
    left, right = np.zeros(L.shape[2], np.complex128), np.zeros(R.shape[1], np.complex128)
    for piece in range(count):
        p = pieces[piece, 0]
        _project(L, R, U, V, p, pieces[piece, 1], left, right)
        for e in range(len(entries)):
            t, a, b = entries[e, 0], entries[e, 1], entries[e, 2]
            slopes[piece, e] = (factors[p, t] * left[a] * right[b]).real
    return pieces[:count], values[:count], slopes


@kernel
def singular_curvature(
    L: Complex,
    R: Complex,
    Q: Complex,
    factors: Complex,
    U: Complex,
    S: Real,
    V: Complex,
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
    count, outputs = len(entries), L.shape[1]
    H, z = np.zeros((count, count)), np.zeros((2, count))
    left, right = np.zeros(L.shape[2], np.complex128), np.zeros(R.shape[1], np.complex128)
    other_left, other_right = (
        np.zeros(len(left), np.complex128),
        np.zeros(len(right), np.complex128),
    )
    for piece in range(len(weights)):
        p, j, weight = pieces[piece, 0], pieces[piece, 1], weights[piece]
        if weight <= 0.0 or S[p, j] == 0.0:
            continue
        _project(L, R, U, V, p, j, left, right)
        for i in range(outputs + S.shape[1] - j - 1):
            k, stiffness = j + 1 + i - outputs, weight / S[p, j]
            if i >= outputs:
                _project(L, R, U, V, p, k, other_left, other_right)
                stiffness /= (S[p, j] + S[p, k]) * max(S[p, j] - S[p, k], _LEAST_GAP * S[p, j])
            for e in range(count):
                f, a, b = factors[p, entries[e, 0]], entries[e, 1], entries[e, 2]
                if i < outputs:
                    value = f * L[p, i, a] * right[b] - (f * left[a] * right[b]).real * U[p, i, j]
                else:
                    value = S[p, j] * f * left[a] * other_right[b]
                    value += S[p, k] * (f * other_left[a] * right[b]).conjugate()
                z[0, e], z[1, e] = value.real, value.imag
            for e in range(count):
                x, y = stiffness * z[0, e], stiffness * z[1, e]
                for g in range(count):
                    H[e, g] += x * z[0, g] + y * z[1, g]

        for e in range(count):
            first = weight * factors[p, entries[e, 0]] * left[entries[e, 1]]
            for g in range(count):
                second = factors[p, entries[g, 0]] * right[entries[g, 2]]
                term = (first * Q[p, entries[e, 2], entries[g, 1]] * second).real
                H[e, g] += term
                H[g, e] += term

        # A peak's height gains the curvature g g' / c from its motion, where c is the gain's
        # curvature along the axis, and g the change of its gradient.
        for axis in range(axes if j == 0 and roles[p] > 0.0 else 0):
            drop = 2.0 * S[p, 0]
            for side in range(2):
                flank = int(roles[p]) + 2 * axis + side
                k = _continuation(V, p, flank)
                drop -= S[flank, k]
                _project(L, R, U, V, flank, k, left, right)
                for e in range(count):
                    t, a, b = entries[e, 0], entries[e, 1], entries[e, 2]
                    z[side, e] = (factors[flank, t] * left[a] * right[b]).real
            stiffness = weight / (4.0 * max(drop, _LEAST_DROP * S[p, 0]))
            for e in range(count):
                for g in range(count):
                    H[e, g] += stiffness * (z[1, e] - z[0, e]) * (z[1, g] - z[0, g])
    return H


@inner
def _continuation(V: Complex, peak: int, flank: int) -> int:
    """Return which singular value at the flank is the peak's, as they may cross on the way."""
    best, most = 0, -1.0
    for k in range(V.shape[2]):
        overlap = 0.0j
        for i in range(V.shape[1]):
            overlap += V[peak, i, 0].conjugate() * V[flank, i, k]
        if overlap.real**2 + overlap.imag**2 > most:
            best, most = k, overlap.real**2 + overlap.imag**2
    return best


@inner
def _project(
    L: Complex, R: Complex, U: Complex, V: Complex, p: int, j: int, left: Complex, right: Complex
) -> None:
    """Set `left` to ``u_j* L`` and `right` to ``R v_j``, at the site p."""
    for a in range(len(left)):
        total = 0.0j
        for i in range(L.shape[1]):
            total += U[p, i, j].conjugate() * L[p, i, a]
        left[a] = total
    for b in range(len(right)):
        total = 0.0j
        for i in range(R.shape[2]):
            total += R[p, b, i] * V[p, i, j]
        right[b] = total
