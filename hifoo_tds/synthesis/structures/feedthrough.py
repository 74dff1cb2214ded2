"""Confine D_K to the values that leave no feedthrough, without which the H2 norm is infinite."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from ...kernels.jit import Real
from ...model.delayed import DelayedMatrix
from ...model.errors import InputError
from ...model.plant import Plant
from .parametrization import Parametrization, Restricted


def without_feedthrough(
    space: Parametrization, loops: Sequence[tuple[Plant, Parametrization]]
) -> Parametrization:
    """Return the part of `space` on which ``D11 + D12 D_K (I - D22 D_K)^-1 D21`` vanishes.

    Each of the `loops` is a plant, and the map from the same parameters to its controller.
    """
    if not loops or not space.linear:
        return space
    residuals = np.hstack([_conditions(plant, _feedthroughs(own)) for plant, own in loops])
    matrix, target = (residuals[1:] - residuals[0]).T * space.unit, -residuals[0]
    involved = matrix.any(axis=0)
    origin = np.linalg.lstsq(matrix, target, rcond=None)[0]
    if not np.allclose(matrix @ origin, target, rtol=0, atol=1e-12 * abs(target).max(initial=0.0)):
        raise InputError(
            'objective "h2": no controller of this structure cancels the feedthrough D11, so the '
            "H2 norm is infinite. Use weights that roll off"
        )
    if not involved.any():
        return space
    free = null_space(matrix[:, involved])
    free[abs(free) < 1e-14] = 0.0
    tied = np.zeros((space.size, free.shape[1]))
    tied[involved] = free * space.unit[involved, None]
    if np.isfinite([space.lower, space.upper])[:, tied.any(axis=1)].any():
        raise InputError(
            'objective "h2" ties the entries of D together, so they can have no bounds'
        )
    return Restricted(
        space, origin * space.unit, np.hstack([np.eye(space.size)[:, ~involved], tied])
    )


def _feedthroughs(space: Parametrization) -> Real:
    """Return D_K's terms at zero, and then where each parameter is 1."""
    (offset, basis), k = space.affine, space.order
    return np.vstack([offset[None], offset + basis.reshape(-1, *offset.shape)])[:, :, k:, k:]


def _conditions(plant: Plant, gains: Real) -> Real:
    """Return, for each stack of D_K's terms, numbers that are affine in it and must be zero."""
    D11, D12, D21, D22 = (_terms(D) for D in (plant.D11, plant.D12, plant.D21, plant.D22))
    delayed = any(D.max_delay for D in (plant.D11, plant.D12, plant.D21, plant.D22))
    count, later = len(gains), gains[:, 1:].reshape(len(gains), -1)
    if plant.D12.is_zero or plant.D21.is_zero:
        parts = [np.tile(D11.ravel(), (count, 1))]
    elif not plant.D11.is_zero and not delayed:
        if plant.D22.is_zero:
            parts = [D11[0] + D12[0] @ gains[:, 0] @ D21[0], later]
        else:  # The condition is not linear, so D_K is fixed at one solution.
            Q = -np.linalg.pinv(D12[0]) @ D11[0] @ np.linalg.pinv(D21[0])
            parts = [gains[:, 0] - np.linalg.pinv(np.eye(len(Q)) + Q @ D22[0]) @ Q, later]
    else:
        left, right = np.vstack(list(D12)), np.hstack(list(D21))
        if plant.D22.is_zero:
            parts = [left @ gains @ right]
        else:  # Either of these suffices; the first to leave more freedom is taken.
            cost = (
                np.linalg.matrix_rank(left) * plant.nmeas,
                np.linalg.matrix_rank(right) * plant.ncon,
            )
            parts = [left @ gains if cost[0] <= cost[1] else gains @ right]
        parts.append(np.tile(D11.ravel(), (count, 1)))
    return np.hstack([part.reshape(count, -1) for part in parts])


def _terms(matrix: DelayedMatrix) -> Real:
    return matrix.stack() if matrix.terms else np.zeros((1, *matrix.shape))
