"""The same dynamics with other signals, in another unit of time, or on a subspace."""

import numpy as np
from numpy.typing import NDArray

from .delayed import DelayedMatrix
from .lifting import lifted
from .system import System


@lifted
def selected(system: System, outputs: NDArray[np.int64], inputs: NDArray[np.int64]) -> System:
    """Keep these outputs and inputs, in this order, and every state."""
    S = system
    return System._of(S.E, S.A, S.B[:, inputs], S.C[outputs, :], S.D[outputs, inputs])


def on_states(system: System, states: NDArray[np.int64]) -> System:
    """Keep these states with their equations, and drop the others."""
    S = system
    E, A = S.E[states, states], S.A[states, states]
    return System._of(E, A, S.B[states, :], S.C[:, states], S.D)


def with_ports(system: System, B: DelayedMatrix, C: DelayedMatrix) -> System:
    """Return ``C (sE - A)^-1 B``, with the E and A of `system`."""
    return System._of(system.E, system.A, B, C, DelayedMatrix.zeros(C.shape[0], B.shape[1]))


def slowed(system: System, factor: float) -> System:
    """Return ``T(factor s)``, in which everything takes `factor` times as long."""

    def stretched(block: DelayedMatrix, divisor: float = 1.0) -> DelayedMatrix:
        return DelayedMatrix.of(((h * factor, term / divisor) for h, term in block), block.shape)

    A, B = stretched(system.A, factor), stretched(system.B, factor)
    return System._of(stretched(system.E), A, B, stretched(system.C), stretched(system.D))


def restricted(system: System, basis: NDArray[np.float64]) -> System:
    """Return Galerkin's projection onto the columns of `basis`. The delays stay as they are."""
    right, left = DelayedMatrix.constant(basis), DelayedMatrix.constant(basis.T)
    E, A = (left @ (M @ right) for M in (system.E, system.A))
    return System._of(E, A, left @ system.B, system.C @ right, system.D)
