"""Images in which poles on the unit circle lie exactly on the axis, and hidden modes.

The layers below know an integrator or a resonator by its pole on the imaginary axis. Rounding
moves a pole off the circle by about ``eps``, and so its image off the axis by ``eps / dt``. With
fast sampling that is far more than the image's own rounding could explain.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import matrix_balance, schur

from ...kernels.jit import Real
from ...model.discrete import bilinear
from ...model.discrete.rational import shifted
from ...model.discrete.system import DiscreteSystem, state_space
from ...model.reduction.minimal import TOL, minimal
from ...model.system import System
from .poles import ROUNDING, groups, placed


def exact_image(system: DiscreteSystem) -> System:
    """Return the image. States whose poles reach the circle are changed to a Schur basis."""
    image = bilinear.image(system)
    A, B, C, D = (getattr(image, name).undelayed.copy() for name in "ABCD")
    for x in groups(system.A):
        own = system.A[np.ix_(x, x)]
        if not any(on_circle for _, on_circle in placed(own)):
            continue
        own, (scale, _) = matrix_balance(own, permute=False, separate=True)
        error = ROUNDING * np.linalg.norm(own) * 2 / system.dt
        block, Q = _on_axis(A[np.ix_(x, x)] * scale / scale[:, None], error)
        left, right = Q.T / scale, scale[:, None] * Q
        A[x], B[x] = left @ A[x], left @ B[x]
        A[:, x], C[:, x] = A[:, x] @ right, C[:, x] @ right
        A[np.ix_(x, x)] = block
    return state_space(A, B, C, D)


def reduced(system: DiscreteSystem, tol: float = TOL) -> tuple[DiscreteSystem, DiscreteSystem]:
    """Return the system without its hidden modes, and those modes."""
    try:
        parts = minimal(exact_image(system), tol)
        smaller, hidden = (bilinear.preimage(part, system.dt) for part in parts)
    except bilinear.NoImageError:
        # In the variable z - 1, too, slow modes lie near the origin, where `minimal` expects them.
        parts = minimal(shifted(system.in_z, -1), tol)
        smaller, hidden = (replace(system, in_z=shifted(part, 1)) for part in parts)
    return smaller if hidden.nstates else system, hidden


def _on_axis(A: Real, error: float) -> tuple[Real, Real]:
    """Return a Schur form ``Q' A Q`` without the real parts that `error` explains, and Q."""
    A, Q, n = A.copy(), np.eye(len(A)), len(A)

    def rotate(first: int, rotation: Real) -> None:
        A[first:] = rotation.T @ A[first:]
        A[:, first:], Q[:, first:] = A[:, first:] @ rotation, Q[:, first:] @ rotation

    # Null vectors come first. They are accurate even for a double integrator, whose poles are not.
    k = 0
    while k < n and (svd := np.linalg.svd(A[k:, k:]))[1][-1] <= error:
        rotate(k, svd[2][::-1].T)
        A[k:, k], k = 0.0, k + 1
    if k < n:
        form, rotation = schur(A[k:, k:])
        rotate(k, rotation)
        A[k:, k:] = form - np.diag(form.diagonal() * (abs(form.diagonal()) <= error))
    return A, Q
