"""Close the loop ``u = K y`` round a plant."""

import numpy as np

from ..controller import Controller
from ..delayed import DelayedMatrix
from ..errors import InputError
from ..lifting import lifted
from ..plant import Plant
from ..system import System

_join = DelayedMatrix.block
_SINGULAR = 1e14  # From this condition number on, rounding the entries could cause singularity.


@lifted
def close_loop(plant: Plant, controller: Controller | System) -> System:
    """Return the closed loop from w to z, whose states begin with the plant's and the controller's.

    Where signals pass through delays without being integrated, u and y stay as algebraic
    states. Eliminating them would add delays together, and the strong norm needs each apart.
    """
    K = controller.system if isinstance(controller, Controller) else controller
    check_fit(plant, K)
    # In a sparse loop, B2 D_K C2 would fill the state matrix.
    if plant.open_loop.is_sparse or not _can_eliminate(plant, K):
        return descriptor_loop(plant, K)

    # Solve u = C_K xK + D_K (C2 x + D21 w + D22 u) for u, as a map from (x, xK, w); then y.
    P, n = plant, plant.nstates + K.nstates
    loop = np.eye(P.ncon) - (K.D @ P.D22).undelayed
    scale = 1 + abs(K.D.undelayed) @ abs(P.D22.undelayed)
    if is_singular(loop, scale):
        raise InputError("the loop is not well posed: I - D_K D22 is singular")
    measured = _join([[P.C2, DelayedMatrix.zeros(P.nmeas, K.nstates), P.D21]])
    u = DelayedMatrix.constant(np.linalg.inv(loop)) @ _join([[K.D @ P.C2, K.C, K.D @ P.D21]])
    y = measured + P.D22 @ u
    rows = _join([[P.A, None, P.B1], [None, K.A, None]])
    rows += _join([[P.B2 @ u], [K.B @ y]])
    z = _join([[P.C1, DelayedMatrix.zeros(P.C1.shape[0], K.nstates), P.D11]]) + P.D12 @ u
    E = _join([[P.E, None], [None, K.E]])
    return System._of(E, rows[:, :n], rows[:, n:], z[:, :n], z[:, n:])


def check_fit(plant: Plant, K: System) -> None:
    """Refuse a controller whose size does not fit the plant."""
    if K.shape != (plant.ncon, plant.nmeas):
        raise InputError(
            f"controller: expected {plant.nmeas} input(s) and {plant.ncon} output(s), as the plant "
            f"has measurements and controls, found {K.ninputs} and {K.noutputs}"
        )


def descriptor_loop(plant: Plant, K: System) -> System:
    """Return the closed loop with the states (x, xK, u, y). It is affine in the controller."""
    P, zeros, identity = plant, DelayedMatrix.zeros, DelayedMatrix.identity
    signals, (nz, nw) = P.ncon + P.nmeas, P.D11.shape
    E = _join([[P.E, None, None], [None, K.E, None], [None, None, zeros(signals, signals)]])
    A = _join(
        [
            [P.A, None, P.B2, None],
            [None, K.A, None, K.B],
            [None, K.C, -identity(P.ncon), K.D],
            [P.C2, None, P.D22, -identity(P.nmeas)],
        ]
    )
    B = _join([[P.B1], [zeros(K.nstates + P.ncon, nw)], [P.D21]])
    C = _join([[P.C1, zeros(nz, K.nstates), P.D12, zeros(nz, P.nmeas)]])
    return System._of(E, A, B, C, P.D11)


def _can_eliminate(P: Plant, K: System) -> bool:
    """Whether eliminating u and y leaves the delays of the high-frequency part as they are."""
    if any(DelayedMatrix.identity(S.nstates) != S.E for S in (P, K)):
        path = (P.B2, P.C2, P.D12, P.D21, P.D22, K.B, K.C, K.D)
        # Algebraic states add a feedthrough of their own, so I - D_K D22 does not tell all.
        return (K.D.is_zero or P.D22.is_zero) and not any(block.max_delay for block in path)
    if K.D.is_zero:
        return True
    if not P.D22.is_zero and (P.D22.max_delay or K.D.max_delay):
        return False
    through = (P.D12, K.D, P.D21)
    return any(block.is_zero for block in through) or not any(b.max_delay for b in through)


def is_singular(loop: np.ndarray, scale: np.ndarray) -> bool:
    """Whether rounding errors in entries of the sizes `scale` could make `loop` singular."""
    if not np.linalg.slogdet(loop)[0]:
        return True
    return bool(abs(np.linalg.eigvals(abs(np.linalg.inv(loop)) @ scale)).max(initial=0) > _SINGULAR)
