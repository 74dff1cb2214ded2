"""From a controller's entries to the variables of a step, and from values to their levels.

The arrays are so small that NumPy would spend its time on being called.
"""

import numpy as np

from .jit import Index, Real, kernel


@kernel
def on_scales(values: Real, gradients: Real, lines: Real) -> tuple[Real, Index, Real]:
    """Put pieces on the tangents of their groups' scales. Their `gradients` change in place.

    For each run of pieces, `lines` holds their number and their group, then a level, and the slope
    and the value there. The results are each piece's level, group and slope.
    """
    levels, slopes = np.empty(len(values)), np.empty(len(values))
    groups, p = np.empty(len(values), np.int64), 0
    for first in range(0, len(lines), 5):
        count, group, level, slope, top = lines[first : first + 5]
        for _ in range(int(count)):
            levels[p], groups[p], slopes[p] = level + slope * (values[p] - top), int(group), slope
            for i in range(gradients.shape[1]):
                gradients[p, i] *= slope
            p += 1
    return levels, groups, slopes


@kernel
def products(z: Real, pairs: Index, entries: Index, sizes: Real) -> Real:
    """Return as many entries as there are variables, each a sum of ``size * z[a] * z[b]``.

    The columns of `pairs` are (a, b). An `a` that is one past the last variable stands for 1.
    """
    sums = np.zeros(len(z))
    for t in range(len(sizes)):
        a, b = pairs[0, t], pairs[1, t]
        sums[entries[t]] += sizes[t] * (z[a] if a < len(z) else 1.0) * z[b]
    return sums


@kernel
def product_slopes(z: Real, pairs: Index, entries: Index, sizes: Real) -> Real:
    """Return the derivatives of the `products`, with one row for each variable."""
    slopes = np.zeros((len(z), len(z)))
    for t in range(len(sizes)):
        a, b = pairs[0, t], pairs[1, t]
        slopes[b, entries[t]] = sizes[t] * (z[a] if a < len(z) else 1.0)
        if a < len(z):
            slopes[a, entries[t]] = sizes[t] * z[b]
    return slopes


@kernel
def product_curvature(weights: Real, pairs: Index, entries: Index, sizes: Real) -> Real:
    """Return the weighted sum of the Hessians of the `products`."""
    H = np.zeros((len(weights), len(weights)))
    for t in range(len(sizes)):
        a, b = pairs[0, t], pairs[1, t]
        if a < len(weights):
            H[a, b] = H[b, a] = sizes[t] * weights[entries[t]]
    return H
