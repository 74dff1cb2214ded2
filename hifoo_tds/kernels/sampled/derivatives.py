"""The first and second derivatives of a closed loop's singular values by the controller.

A change d of the controller changes the loop T by ``L d R + L d Q d R + ...``; see `survey`. Let T
be tall, with ``T V = U diag(S)``, and write ``E = U* L d R V``. Along d, the singular value j has

    S_j'  = Re E_jj
    S_j'' = |L d R v_j - S_j' u_j|^2 / S_j + 2 Re(u_j* L d Q d R v_j)
            + sum over k != j of |S_j E_jk + S_k conj(E_kj)|^2 / (S_j (S_j^2 - S_k^2))

In all functions, each row of `entries` is the (delay, row, column) of one entry of the controller,
and a piece is the singular value `index` at the frequency `site`.
"""

import numpy as np

from ..jit import Complex, Index, Real, inner, kernel

# Where singular values meet, their curvature is unbounded. This is the least relative gap used.
_LEAST_GAP = 1e-5


@kernel
def singular_slopes(
    L: Complex,
    R: Complex,
    factors: Complex,
    U: Complex,
    V: Complex,
    entries: Index,
    site: Index,
    index: Index,
) -> Real:
    """Return the gradient of each piece."""
    slopes = np.zeros((len(site), len(entries)))
    left, right = np.zeros(L.shape[2], np.complex128), np.zeros(R.shape[1], np.complex128)
    for piece in range(len(site)):
        p = site[piece]
        _project(L, R, U, V, p, index[piece], left, right)
        for e in range(len(entries)):
            t, a, b = entries[e, 0], entries[e, 1], entries[e, 2]
            slopes[piece, e] = (factors[p, t] * left[a] * right[b]).real
    return slopes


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
    site: Index,
    index: Index,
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
        p, j, weight = site[piece], index[piece], weights[piece]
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
    return H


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
