"""A controller: a system from y to u whose matrices read as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .delayed import DelayedMatrix
from .errors import InputError
from .system import System


def _matrix(name: str) -> Any:
    def get(self: Controller) -> NDArray[np.float64]:
        block = getattr(self.system, name)
        return block.stack() if block.max_delay else block.undelayed

    return property(get, doc=f"The matrix {name}, or a stack with one for each delay in h{name}.")


def _delays(name: str) -> Any:
    def get(self: Controller) -> NDArray[np.float64]:
        return np.array(getattr(self.system, name).delays or (0.0,))

    return property(get, doc=f"The delays of {name}.")


@dataclass(frozen=True, init=False, repr=False)
class Controller:
    """The controller ``xK' = A xK + B y``, ``u = C xK + D y``. The feedback is ``u = +K y``.

    Parameters
    ----------
    A, B, C, D : array_like, optional
        A static gain has only `D`; a strictly proper controller has none.
    hA, hB, hC, hD : array_like, optional
        Delays of the controller's own, as in `System`.

    Attributes
    ----------
    A, B, C, D : ndarray
        2-D. A block that has a delay is 3-D, with one matrix for each entry of its delay vector.
    hA, hB, hC, hD : ndarray
    system : System
        The controller as a system from y to u.
    """

    system: System

    A, B, C, D = _matrix("A"), _matrix("B"), _matrix("C"), _matrix("D")
    hA, hB, hC, hD = _delays("A"), _delays("B"), _delays("C"), _delays("D")

    def __init__(
        self,
        A: Any = None,
        B: Any = None,
        C: Any = None,
        D: Any = None,
        *,
        hA: ArrayLike | None = None,
        hB: ArrayLike | None = None,
        hC: ArrayLike | None = None,
        hD: ArrayLike | None = None,
    ) -> None:
        vars(self).update(system=System(A, B, C, D, hA=hA, hB=hB, hC=hC, hD=hD))

    @classmethod
    def from_system(cls, system: System) -> Controller:
        """Take a system from y to u as a controller.

        Parameters
        ----------
        system : System
            Its `E` must be the identity.

        Returns
        -------
        Controller
        """
        if DelayedMatrix.identity(system.nstates) != system.E:
            raise InputError("E: expected the identity in a controller, found another matrix")
        controller = object.__new__(cls)
        vars(controller).update(system=system)
        return controller

    @property
    def is_open(self) -> bool:
        """Whether it holds tunable or uncertain blocks."""
        return self.system.is_open

    @property
    def order(self) -> int:
        """The number of states."""
        return self.system.nstates

    def response(self, w: ArrayLike) -> NDArray[np.complex128]:
        """Return the frequency response from y to u; see `System.response`."""
        return self.system.response(w)

    def __repr__(self) -> str:
        names = "ABCD" if self.order else "D"
        fields = [*names, *(f"h{name}" for name in names if getattr(self.system, name).max_delay)]
        return f"Controller({', '.join(f'{f}={getattr(self, f).tolist()}' for f in fields)})"


def controller_from_matrix(matrix: DelayedMatrix, order: int) -> Controller:
    """Return the controller with `order` states whose ``[A B; C D]`` is `matrix`."""
    x, signals = slice(order), slice(order, None)
    blocks = matrix[x, x], matrix[x, signals], matrix[signals, x], matrix[signals, signals]
    return controller_from_blocks(*blocks)


def controller_from_blocks(
    A: DelayedMatrix, B: DelayedMatrix, C: DelayedMatrix, D: DelayedMatrix
) -> Controller:
    """Join blocks that are known to fit, without checks."""
    controller = object.__new__(Controller)
    vars(controller).update(system=System._of(DelayedMatrix.identity(A.shape[0]), A, B, C, D))
    return controller


def explicit_controller(system: System) -> Controller:
    """Take a system as a controller, which has no E, by dividing its equations by E."""
    E, identity = system.E, DelayedMatrix.identity(system.nstates)
    if identity == E:
        return Controller.from_system(system)
    if E.max_delay or np.linalg.matrix_rank(E.undelayed) < system.nstates:
        raise InputError(
            "expected a controller of the form x' = A x + B y, found one whose E is singular or "
            "delayed, as with internal delays or a derivative without a filter"
        )
    inverse = DelayedMatrix.constant(np.linalg.inv(E.undelayed))
    A, B = inverse @ system.A, inverse @ system.B
    return controller_from_blocks(A, B, system.C, system.D)
