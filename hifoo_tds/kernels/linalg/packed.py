"""Small dense algebra on eight matrices at once; see `lanes`."""

import numpy as np

from ..jit import Complex, Real, inner, kernel
from .lanes import (
    LANES,
    Pack,
    any_positive,
    conjugate,
    load,
    pack,
    root,
    square,
    store,
    where_positive,
)

_PIVOT_SQUARES = 16.0  # A swap costs all eight lanes, so only a pivot 4 times as large gets one.


@inner
def get(array: Real, i: int, j: int, lane: int) -> complex:
    """Return one lane of the pack ``array[i, j]``."""
    return complex(array[i, j, lane], array[i, j, LANES + lane])


@inner
def put(array: Real, i: int, j: int, lane: int, value: complex) -> None:
    """Set one lane of the pack ``array[i, j]``."""
    array[i, j, lane], array[i, j, LANES + lane] = value.real, value.imag


@inner
def gather(stack: Complex, first: int, W: Real) -> None:
    """Fill W from eight matrices of a stack, from `first` on. Spare lanes repeat the last."""
    for i in range(W.shape[0]):
        for j in range(W.shape[1]):
            for lane in range(LANES):
                put(W, i, j, lane, stack[min(first + lane, len(stack) - 1), i, j])


@kernel
def solve_stack(G: Complex, n: int) -> Complex:
    """Return ``N^-1 B`` for each ``[N B]`` in the first n rows. It is NaN where N is singular."""
    count, _, columns = G.shape
    W, X = np.empty((n, columns, 2 * LANES)), np.empty((count, n, columns - n), np.complex128)
    for first in range(0, count, LANES):
        gather(G, first, W)
        solve_packed(W)
        for lane in range(min(LANES, count - first)):
            for i in range(n):
                for j in range(n, columns):
                    X[first + lane, i, j - n] = get(W, i, j, lane)
    return X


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
