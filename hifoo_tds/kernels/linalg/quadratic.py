"""Strictly convex quadratic programmes, by the dual method of Goldfarb and Idnani.

It starts at the free minimum, and meets the violated constraints one at a time. With ``B = R' R``,
the active constraints' normals are kept as ``R' Q' T``, where Q has orthonormal rows and T is
triangular. A step of the search has a hundred constraints, of which about four become active.
Only those are transformed here, whereas a general solver spends most of its time on the others.
"""

import math

import numpy as np

from ..jit import Real, inner

_VIOLATION = 1e-12  # A constraint that is exceeded by less is met.
_DEPENDENT = 1e-26  # The squared sine between a normal and the active ones that is only rounding.
_CHANGES = 50  # Of the active set, for each variable. It takes more only if rounding makes a cycle.


@inner
def minimize_quadratic(
    B: Real, normals: Real, limits: Real, urgent: int, v: Real, multipliers: Real
) -> bool:
    """Minimise ``v' B v / 2 - c' v`` subject to ``v @ normals <= limits``, which must be feasible.

    `v` holds c at first, and `multipliers` zeros. `B` and `limits` are overwritten. The result says
    whether B was definite and the method came to an end. The first `urgent` constraints are met
    before the others are looked at, which saves work if few of those are active in the end.
    """
    size, count = len(v), 0
    Q, T = np.zeros((size + 1, size)), np.zeros((size + 1, size + 1))  # T is stored transposed.
    active, excesses = np.zeros(size + 1, np.int64), np.zeros(len(limits))
    move, yields = np.zeros(size), np.zeros(size)
    if not _factorize(B):
        return False
    _forward(B, v)
    _backward(B, v, size)
    new, excess = -1, 0.0
    for _ in range(_CHANGES * size):
        first, end = 0, urgent
        while new < 0:
            _excesses(normals, limits, v, excesses, first, end)
            for j in range(count):
                excesses[active[j]] = 0.0
            excess = _VIOLATION
            for p in range(first, end):
                if excesses[p] > excess:
                    new, excess = p, excesses[p]
            if new < 0 and end == len(limits):
                return True
            first, end = end, len(limits)

        for i in range(size):
            Q[count, i] = normals[i, new]
        _forward(B, Q[count])
        squares = _orthogonalize(Q, T, count)
        # As the new multiplier grows, the others yield. The first to reach zero must leave.
        for j in range(count):
            yields[j] = T[count, j]
        _backward(T, yields, count)
        length, leaving = excess / squares if squares else np.inf, -1
        for j in range(count):
            if yields[j] > 0.0 and multipliers[active[j]] < length * yields[j]:
                length, leaving = multipliers[active[j]] / yields[j], j
        if not length < np.inf:  # Nothing can give way, so the excess is a rounding error.
            limits[new], new = np.inf, -1
            continue

        for i in range(size):
            move[i] = Q[count, i] * T[count, count]
        _backward(B, move, size)
        _subtract(v, length, move, 0, size)
        for j in range(count):
            multipliers[active[j]] = max(multipliers[active[j]] - length * yields[j], 0.0)
        multipliers[new] += length
        if leaving < 0:
            active[count], count, new = new, count + 1, -1
        else:
            multipliers[active[leaving]], count = 0.0, count - 1
            excess -= length * squares
            for j in range(leaving, count):
                active[j] = active[j + 1]
                _advance(Q, T, j, count)
    return False


@inner
def _factorize(B: Real) -> bool:
    """Overwrite the upper triangle with R, and the lower with its transpose."""
    for k in range(len(B)):
        if not 0.0 < B[k, k] < np.inf:
            return False
        inverse = 1.0 / math.sqrt(B[k, k])
        for j in range(k, len(B)):
            B[k, j] = B[j, k] = B[k, j] * inverse
        for i in range(k + 1, len(B)):
            _subtract(B[i], B[k, i], B[k], i, len(B))
    return True


@inner
def _forward(R: Real, v: Real) -> None:
    """Divide by the transpose of the upper triangle."""
    for k in range(len(v)):
        v[k] /= R[k, k]
        _subtract(v, v[k], R[k], k + 1, len(v))


@inner
def _backward(R: Real, v: Real, size: int) -> None:
    """Divide the first entries by the transpose of the lower triangle."""
    for k in range(size - 1, -1, -1):
        v[k] /= R[k, k]
        _subtract(v, v[k], R[k], 0, k)


@inner
def _excesses(normals: Real, limits: Real, v: Real, excesses: Real, first: int, end: int) -> None:
    for p in range(first, end):
        excesses[p] = -limits[p]
    for i in range(len(v)):
        _subtract(excesses, -v[i], normals[i], first, end)


@inner
def _orthogonalize(Q: Real, T: Real, new: int) -> float:
    """Make a row of Q orthonormal to those before it, and return its remainder's squared length."""
    whole = _dot(Q, new, new)
    for again in range(2):  # The second pass removes the rounding errors of the first.
        for j in range(new):
            overlap = _dot(Q, j, new)
            T[new, j] = T[new, j] + overlap if again else overlap
            _subtract(Q[new], overlap, Q[j], 0, Q.shape[1])
    squares = _dot(Q, new, new)
    squares = squares if squares > _DEPENDENT * whole and new < Q.shape[1] else 0.0
    T[new, new] = math.sqrt(squares)
    inverse = 1.0 / T[new, new] if squares else 0.0
    for i in range(Q.shape[1]):
        Q[new, i] *= inverse
    return squares


@inner
def _advance(Q: Real, T: Real, j: int, last: int) -> None:
    """Move the normal after `j` into its place, with a rotation that keeps T triangular."""
    length = math.sqrt(T[j + 1, j] ** 2 + T[j + 1, j + 1] ** 2)
    cosine, sine = T[j + 1, j] / length, T[j + 1, j + 1] / length
    for k in range(j + 1, last + 1):
        a, b = T[k, j], T[k, j + 1]
        T[k, j], T[k, j + 1] = cosine * a + sine * b, cosine * b - sine * a
    for i in range(Q.shape[1]):
        a, b = Q[j, i], Q[j + 1, i]
        Q[j, i], Q[j + 1, i] = cosine * a + sine * b, cosine * b - sine * a
    for k in range(j + 1):
        T[j, k] = T[j + 1, k]


@inner
def _subtract(y: Real, factor: float, x: Real, first: int, end: int) -> None:
    for i in range(np.uint64(first), np.uint64(end)):  # A signed index would not vectorise.
        y[i] -= factor * x[i]


@inner
def _dot(Q: Real, j: int, k: int) -> float:
    total = 0.0
    for i in range(Q.shape[1]):
        total += Q[j, i] * Q[k, i]
    return total
