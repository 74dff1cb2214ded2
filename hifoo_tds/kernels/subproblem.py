"""SQP's quadratic programme and its Hessian; see `optimize.subproblem`."""

import math

import numpy as np

from .jit import Index, Real, kernel
from .linalg.quadratic import minimize_quadratic

# The solver needs a definite matrix, so each t costs this much of its square too. The term
# vanishes with the step, and so does not move the solution.
_EPIGRAPH_CURVATURE = 1e-2
_DEFINITE = 1e-13  # Covers the rounding errors in a semidefinite matrix, beside its diagonal.

WEIGHT, FLOOR, RISE = range(3)  # The rows of the groups' table.


@kernel
def solve_step(
    hessian: Real,
    B: Real,
    damping: float,
    slope: Real,
    values: Real,
    gradients: Real,
    owners: Index,
    levels: Real,
    groups: Real,
    box: Real,
) -> tuple[Real, float, float]:
    """Solve with ``B + damping I``, for a model whose own curvature is `hessian`.

    The rows of `box` are the bounds on z, and its scale. The results are z, t and the multipliers
    in one array, the promised decrease, and the length of the Lagrangian's gradient. The decrease
    is not finite if rounding has defeated the solver.
    """
    pieces, size = gradients.shape
    count = size + len(levels)
    matrix, normals = np.zeros((count, count)), np.zeros((count, pieces + 2 * count))
    limits, found = np.zeros(pieces + 2 * count), np.zeros(pieces + 3 * count)
    for i in range(count):
        if i < size:
            for j in range(size):
                matrix[i, j] = B[i, j]
            for p in range(pieces):
                normals[i, p] = gradients[p, i] * box[2, i]
            diagonal, linear = B[i, i] + damping, slope[i] * box[2, i]
            lower, upper = box[0, i], box[1, i]
        else:
            linear = groups[WEIGHT, i - size]
            diagonal = _EPIGRAPH_CURVATURE * linear
            lower, upper = groups[FLOOR, i - size] - levels[i - size], groups[RISE, i - size]
        matrix[i, i], found[i] = diagonal * (1.0 + _DEFINITE), -linear
        normals[i, pieces + i], limits[pieces + i] = 1.0, upper
        normals[i, pieces + count + i], limits[pieces + count + i] = -1.0, -lower
    for p in range(pieces):
        normals[size + owners[p], p], limits[p] = -1.0, levels[owners[p]] - values[p]
    is_solved = minimize_quadratic(matrix, normals, limits, pieces, found[:count], found[count:])

    decrease, squares = 0.0 if is_solved else np.nan, 0.0
    for i in range(size):
        bend, pull = 0.0, damping * found[i]
        for j in range(size):
            bend, pull = bend + hessian[i, j] * found[j], pull + B[i, j] * found[j]
        decrease, squares = (
            decrease - found[i] * (slope[i] * box[2, i] + bend / 2),
            squares + pull**2,
        )
    for i in range(size, count):
        decrease -= groups[WEIGHT, i - size] * found[i]
    return found, decrease, math.sqrt(squares)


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
