"""Small dense algebra on eight matrices at once; see `lanes`."""

from ..jit import Real, inner
from .dense import ABOVE_TRACE
from .lanes import (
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

_PIVOT_SQUARES = 16.0  # A swap costs all eight lanes, so only a pivot 4 times as large gets one.
_NONZERO = 1e-50  # A lane cannot branch round a division by zero, so this is added instead.
_CONVERGED = 1e-13  # The relative step at which Laguerre's iteration ends.


@inner
def solve_packed(W: Real) -> Pack:
    """Overwrite B in ``W = [N B]`` with ``N^-1 B``, and return ``det N / |det N|``."""
    n, columns = W.shape[0], W.shape[1]
    direction = pack(1.0 + 0.0j)
    for k in range(n):
        for i in range(k + 1, n):
            larger = square(load(W, i, k)) - _PIVOT_SQUARES * square(load(W, k, k))
            if any_positive(larger):
                direction = direction * where_positive(larger, -1.0, 1.0)
                for j in range(k, columns):
                    upper, lower = load(W, k, j), load(W, i, j)
                    store(W, k, j, where_positive(larger, lower, upper))
                    store(W, i, j, where_positive(larger, upper, lower))
        pivot = load(W, k, k)
        reciprocal = 1.0 / square(pivot)
        direction, inverse = direction * pivot * root(reciprocal), conjugate(pivot) * reciprocal
        for j in range(k + 1, columns):
            store(W, k, j, load(W, k, j) * inverse)
        for i in range(k + 1, n):
            factor = load(W, i, k)
            for j in range(k + 1, columns):
                store(W, i, j, load(W, i, j) - factor * load(W, k, j))
    for j in range(n, columns):
        for i in range(n - 2, -1, -1):
            total = load(W, i, j)
            for k in range(i + 1, n):
                total = total - load(W, i, k) * load(W, k, j)
            store(W, i, j, total)
    return direction


@inner
def norm_packed(T: Real, G: Real, floor: float) -> Pack:
    """Return the 2-norms; or the Frobenius norms, if even those are all under `floor`.

    The work array `G` is square and longer than the shorter side of `T`.
    """
    p, m = T.shape[0], T.shape[1]
    k, trace = min(p, m), pack(1e-300)
    for i in range(p):
        for j in range(m):
            trace = trace + square(load(T, i, j))
    if k <= 1 or not any_positive(trace - floor * floor):
        return root(trace)

    scale = 1.0 / trace
    for i in range(k):
        for j in range(i + 1):
            total = pack(0.0j)
            if m <= p:
                for r in range(p):
                    total = total + conjugate(load(T, r, i)) * load(T, r, j)
            else:
                for r in range(m):
                    total = total + conjugate(load(T, i, r)) * load(T, j, r)
            store(G, i, j, total * scale)
    if k == 2:
        gap = 0.5 * real(load(G, 0, 0) - load(G, 1, 1))
        return root(trace * (0.5 + root(gap * gap + square(load(G, 1, 0)))))

    # Householder's reduction of the lower triangle. Column c holds v, and row k holds beta G v.
    for c in range(k - 1):
        head = load(G, c + 1, c) + _NONZERO
        squares = square(head)
        for i in range(c + 2, k):
            squares = squares + square(load(G, i, c))
        if c < k - 2:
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
        store(G, c + 1, c, squares)

    # Laguerre's iteration descends from the trace to the largest eigenvalue.
    x = pack(ABOVE_TRACE)
    for _ in range(60):
        inverse = slope = bend = first = second = pack(0.0)
        above = pack(1.0)
        for i in range(k):
            coupling = real(load(G, i, max(i - 1, 0))) * inverse
            pivot = x - real(load(G, i, i)) - coupling
            above, inverse = where_positive(pivot, above, 0.0), 1.0 / pivot
            bend = coupling * (bend - 2.0 * slope * slope) * inverse
            slope = (1.0 + coupling * slope) * inverse
            first, second = first + slope, second + slope * slope - bend
        spread = (k - 1.0) * (k * second - first * first)
        step = where_positive(above, k / (first + root(where_positive(spread, spread, 0.0))), 0.0)
        x = x - step
        if not any_positive(step - _CONVERGED * x):
            break
    return root(trace * x)
