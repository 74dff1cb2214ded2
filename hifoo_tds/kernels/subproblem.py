"""The matrices of SQP's quadratic programme; see `optimize.subproblem`.

In NumPy they took twice as long as the programme's solution.
"""

import math

import numpy as np

from .jit import Index, Real, kernel

# The solver needs a definite matrix, so each t costs this much of its square too. The term
# vanishes with the step, and so does not move the solution.
_EPIGRAPH_CURVATURE = 1e-2
_DEFINITE = 1e-13  # Covers the rounding errors in a semidefinite matrix with a unit diagonal.

WEIGHT, FLOOR, RISE = range(3)  # The rows of the groups' table.


@kernel
def pose(
    hessian: Real,
    damping: float,
    slope: Real,
    values: Real,
    gradients: Real,
    owners: Index,
    levels: Real,
    groups: Real,
    box: Real,
) -> tuple[Real, Real, Real]:
    """Return ``[B; rows]``, ``[upper; lower]`` and ``[linear; units]``, for the variables (z, t).

    The rows of `box` are the bounds on z, and its scale. Each variable is measured in a unit that
    gives B a unit diagonal. That keeps the solver's tests for definiteness and for zero meaningful.
    """
    pieces, size = gradients.shape
    count = size + len(levels)
    matrices, limits = np.zeros((count + pieces, count)), np.zeros((2, count + pieces))
    vectors = np.zeros((2, count))
    for i in range(count):
        if i < size:
            diagonal, linear = hessian[i, i] + damping, slope[i] * box[2, i]
            lower, upper = box[0, i], box[1, i]
        else:
            linear = groups[WEIGHT, i - size]
            diagonal = _EPIGRAPH_CURVATURE * linear
            lower, upper = groups[FLOOR, i - size] - levels[i - size], groups[RISE, i - size]
        unit = 1.0 / math.sqrt(diagonal)
        vectors[0, i], vectors[1, i] = linear * unit, unit
        limits[0, i], limits[1, i] = upper / unit, lower / unit
        matrices[i, i] = 1.0 + _DEFINITE
        for j in range(i if i < size else 0):
            matrices[i, j] = matrices[j, i] = hessian[i, j] * unit * vectors[1, j]
    for p in range(pieces):
        row, t = count + p, size + owners[p]
        for i in range(size):
            matrices[row, i] = gradients[p, i] * box[2, i] * vectors[1, i]
        matrices[row, t] = -vectors[1, t]
        limits[0, row], limits[1, row] = levels[owners[p]] - values[p], -np.inf
    return matrices, limits, vectors


@kernel
def stiffened(
    curvature: Real,
    across: float,
    multipliers: Real,
    gradients: Real,
    owners: Index,
    groups: Real,
    scale: Real,
    damping: float,
) -> tuple[Real, Real]:
    """Return H and d such that ``d H d`` is the scaled curvature, plus `across` times the spread.

    The spread measures how far a step moves the active pieces apart. Curvature matters only along
    the ridge on which they tie, as across it they hold the step. So this removes concave directions
    across the ridge, and leaves the curvature along it as it is. The factors d level the diagonal,
    which keeps small eigenvalues accurate.
    """
    pieces, size = gradients.shape
    means, H = np.zeros((groups.shape[1], size)), np.zeros((size, size))
    # In a group that rests on its floor, the rest of the weight lies on a constant.
    for p in range(pieces):
        for i in range(size if multipliers[p] > 0.0 else 0):
            means[owners[p], i] += multipliers[p] / groups[WEIGHT, owners[p]] * gradients[p, i]
    for p in range(pieces):
        for i in range(size if multipliers[p] > 0.0 else 0):
            weight = across * multipliers[p] * (gradients[p, i] - means[owners[p], i])
            for j in range(size):
                H[i, j] += weight * (gradients[p, j] - means[owners[p], j])
    factors = np.zeros(size)
    for i in range(size):
        factors[i] = math.sqrt(abs(H[i, i] + curvature[i, i]) * scale[i] ** 2 + damping)
    for i in range(size):
        for j in range(size):
            H[i, j] = (H[i, j] + curvature[i, j]) * scale[i] * scale[j] / (factors[i] * factors[j])
    return H, factors
