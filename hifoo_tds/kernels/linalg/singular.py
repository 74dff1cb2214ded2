"""The singular values and vectors of eight small matrices at once; see `lanes`.

They come from the Gram matrix, which blurs only singular values that are too low to matter.
"""

import numpy as np

from ..jit import Complex, Real, inner, kernel
from .dense import ABOVE_TRACE, CAUTIOUS
from .lanes import (
    LANES,
    Pack,
    any_positive,
    conjugate,
    load,
    pack,
    real,
    root,
    square,
    store,
    where_positive,
)
from .packed import gather

NORM_ACCURACY = 1e-13  # A norm may be too high by this share.

_LEAST_NORM = 1e-150  # What `norm_packed` gives for a zero matrix, so that it can divide.
_NONZERO = 1e-50  # A lane cannot branch round a division by zero, so this is added instead.
_DEFLATED = 1e-15  # Beside a trace of 1, a smaller off-diagonal entry is taken for zero.
_MOST_SHIFTS = 30  # For one eigenvalue. Two or three suffice.


@kernel
def largest_singular_values(stack: Complex) -> Real:
    """Return the 2-norm of each matrix."""
    count, p, m = stack.shape
    T, G = np.zeros((p, m, 2 * LANES)), np.zeros((min(p, m) + 1, min(p, m) + 1, 2 * LANES))
    norms = np.zeros(count)
    for first in range(0, count, LANES):
        gather(stack, first, T)
        store(G, 0, 0, true_norm(T, G))
        for lane in range(min(LANES, count - first)):
            norms[first + lane] = G[0, 0, lane]
    return norms


@inner
def true_norm(T: Real, G: Real) -> Pack:
    """Return the 2-norms. Unlike those of `norm_packed`, they are zero for a zero matrix."""
    norm = norm_packed(T, G, 0.0)
    return where_positive(2.0 * _LEAST_NORM - norm, 0.0, norm)


@inner
def norm_packed(T: Real, G: Real, floor: float) -> Pack:
    """Return the 2-norms; or the Frobenius norms, if even those are all under `floor`.

    The work array `G` is square and longer than the shorter side of `T`.
    """
    p, m = T.shape[0], T.shape[1]
    k, trace = min(p, m), _squares(T, p, m)
    if k <= 1 or not any_positive(trace - floor * floor):
        return root(trace)

    _gram(T, p, m, 1.0 / trace, G)
    if k == 2:
        gap = 0.5 * real(load(G, 0, 0) - load(G, 1, 1))
        return root(trace * (0.5 + root(gap * gap + square(load(G, 1, 0)))))

    _tridiagonalize(G, k)
    # Laguerre's iteration descends from Frobenius's norm to the largest eigenvalue.
    x = square(load(G, 0, 0))
    for i in range(1, k):
        x = x + square(load(G, i, i)) + 2.0 * real(load(G, i - 1, i))
    x = ABOVE_TRACE * root(x)
    for _ in range(60):
        inverse = slope = bend = first = second = pack(0.0)
        above = pack(1.0)
        for i in range(k):
            coupling = real(load(G, max(i - 1, 0), i)) * inverse
            pivot = x - real(load(G, i, i)) - coupling
            above, inverse = where_positive(pivot, above, 0.0), 1.0 / pivot
            bend = coupling * (bend - 2.0 * slope * slope) * inverse
            slope = (1.0 + coupling * slope) * inverse
            first, second = first + slope, second + slope * slope - bend
        spread = (k - 1.0) * (k * second - CAUTIOUS * first * first)
        step = where_positive(above, k / (first + root(where_positive(spread, spread, 0.0))), 0.0)
        # The eigenvalue was no further than first / second.
        x, error = x - step, where_positive(above, first / second - step, 0.0)
        if not any_positive(error - NORM_ACCURACY * x):
            break
    return root(trace * x)


@inner
def right_vectors(T: Real, p: int, V: Real, G: Real) -> None:
    """Set the rows of V to the right singular vectors of ``T[:p, :len(V)]``, in no order.

    That matrix must be tall. G is as for `norm_packed`. A singular value that is 1e-7 of the
    largest, or less, is not told from zero.
    """
    k = len(V)
    _gram(T, p, k, 1.0 / _squares(T, p, k), G)
    _tridiagonalize(G, k)
    _reflections(G, V)
    for last in range(k - 1, 0, -1):
        for _ in range(_MOST_SHIFTS):
            if not any_positive(square(load(G, last - 1, last)) - _DEFLATED**2):
                break
            _qr_step(G, last, V)


@inner
def _squares(T: Real, p: int, m: int) -> Pack:
    """Return the squared Frobenius norms of ``T[:p, :m]``. They are never quite zero."""
    total = pack(_LEAST_NORM**2)
    for i in range(p):
        for j in range(m):
            total = total + square(load(T, i, j))
    return total


@inner
def _gram(T: Real, p: int, m: int, scale: Pack, G: Real) -> None:
    """Set the lower triangle of G to `scale` times the smaller Gram matrix of ``T[:p, :m]``."""
    for i in range(min(p, m)):
        for j in range(i + 1):
            total = pack(0.0j)
            if m <= p:
                for r in range(p):
                    total = total + conjugate(load(T, r, i)) * load(T, r, j)
            else:
                for r in range(m):
                    total = total + conjugate(load(T, i, r)) * load(T, j, r)
            store(G, i, j, total * scale)


@inner
def _tridiagonalize(G: Real, k: int) -> None:
    """Reduce the Hermitian ``G[:k, :k]`` of unit trace, given by its lower triangle.

    The result is its diagonal, with the squared moduli of the off-diagonal above that. Below it,
    each column holds the vector v of a Householder reflection. Row k is work space.
    """
    for c in range(k - 1):
        head = load(G, c + 1, c) + _NONZERO
        squares = square(head)
        for i in range(c + 2, k):
            squares = squares + square(load(G, i, c))
        store(G, c, c + 1, squares)
        if c == k - 2:  # The last reflection only changes a sign.
            store(G, c + 1, c, 2.0 * head)
            break
        length, first = root(squares), root(square(head))
        store(G, c + 1, c, head * (1.0 + length / first))
        beta, overlap = 1.0 / (length * (length + first)), pack(0.0)
        for i in range(c + 1, k):
            total = pack(0.0j)
            for j in range(c + 1, i + 1):
                total = total + load(G, i, j) * load(G, j, c)
            for j in range(i + 1, k):
                total = total + conjugate(load(G, j, i)) * load(G, j, c)
            store(G, k, i, total * beta)
            overlap = overlap + real(conjugate(load(G, i, c)) * total)
        for i in range(c + 1, k):
            v = load(G, i, c)
            w = load(G, k, i) - v * (0.5 * beta * beta * overlap)
            store(G, k, i, w)
            for j in range(c + 1, i + 1):
                change = v * conjugate(load(G, k, j)) + w * conjugate(load(G, j, c))
                store(G, i, j, load(G, i, j) - change)


@inner
def _reflections(G: Real, V: Real) -> None:
    """Set the rows of V to the basis in which the reduced G is real, and G to its entries there."""
    k, phase = len(V), pack(1.0 + 0.0j)
    for j in range(k):
        if j:
            head = load(G, j, j - 1)
            phase = phase * head / root(square(head))
        for i in range(k):
            store(V, j, i, phase * (1.0 if i == j else 0.0))
    for c in range(k - 2, -1, -1):
        length = root(real(load(G, c, c + 1)))
        beta = 1.0 / (length * root(square(load(G, c + 1, c))))
        store(G, c, c + 1, 0.0 - length)
        for j in range(c + 1, k):
            overlap = pack(0.0j)
            for i in range(c + 1, k):
                overlap = overlap + conjugate(load(G, i, c)) * load(V, j, i)
            overlap = overlap * beta
            for i in range(c + 1, k):
                store(V, j, i, load(V, j, i) - overlap * load(G, i, c))


@inner
def _qr_step(G: Real, last: int, V: Real) -> None:
    """Take a step with Wilkinson's shift on the real tridiagonal G, up to the row `last`.

    The shift is explicit, as an implicit one would be lost in a lane whose matrix has split.
    """
    corner, coupling = real(load(G, last, last)), square(load(G, last - 1, last))
    half = 0.5 * (real(load(G, last - 1, last - 1)) - corner)
    reach = where_positive(half, 1.0, -1.0) * root(half * half + coupling + _NONZERO)
    shift = corner - coupling / (half + reach)
    cosine, sine, pivot = pack(1.0), pack(0.0), real(load(G, 0, 0)) - shift
    for i in range(last):
        below, diagonal = real(load(G, i, i + 1)) + _NONZERO, real(load(G, i + 1, i + 1)) - shift
        length = root(pivot * pivot + below * below)
        if i:
            store(G, i - 1, i, sine * length)
        beside, here, inverse = cosine * below, cosine * pivot, 1.0 / length
        cosine, sine = pivot * inverse, below * inverse
        store(G, i, i, shift + here + sine * (cosine * beside + sine * diagonal))
        pivot = cosine * diagonal - sine * beside
        for j in range(len(V)):
            x, y = load(V, i, j), load(V, i + 1, j)
            store(V, i, j, cosine * x + sine * y)
            store(V, i + 1, j, cosine * y - sine * x)
    store(G, last - 1, last, sine * pivot)
    store(G, last, last, shift + cosine * pivot)
