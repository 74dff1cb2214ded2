"""A system whose inputs are split into (w, u) and whose outputs into (z, y)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .blocks import Block, read_blocks
from .delayed import DelayedMatrix
from .errors import InputError
from .lifting import MayBeOpen, lifted
from .system import System


@dataclass(frozen=True, init=False, repr=False)
class Plant(MayBeOpen):
    """A generalised plant, with a sum of delayed terms in each block::

        E x' = A x  + B1 w  + B2 u
           z = C1 x + D11 w + D12 u
           y = C2 x + D21 w + D22 u

    The controller measures y and drives u; its aim is a small gain from w to z.

    Parameters
    ----------
    A, B1, B2, C1, C2, D11, D12, D21, D22, E : array_like, sparse matrix, or a sequence of them
        One matrix, or one for each delay. A missing block is zero, and a missing `E` is the
        identity.
    hA, hB1, hB2, hC1, hC2, hD11, hD12, hD21, hD22, hE : array_like, optional
        The delays, in any order and with repeats. A single matrix needs none.

    Attributes
    ----------
    A, B1, B2, C1, C2, D11, D12, D21, D22, E : DelayedMatrix

    Raises
    ------
    InputError
        If the sizes disagree, an entry is not finite and real, or a delay is negative.
    """

    E: DelayedMatrix
    A: DelayedMatrix
    B1: DelayedMatrix
    B2: DelayedMatrix
    C1: DelayedMatrix
    C2: DelayedMatrix
    D11: DelayedMatrix
    D12: DelayedMatrix
    D21: DelayedMatrix
    D22: DelayedMatrix

    # Structs and other libraries' models are read a layer above, so `io/convert.py` hands this in.
    _convert: ClassVar[Callable[[Any, int, int], Plant]]

    def __init__(
        self,
        *,
        A: Any = None,
        B1: Any = None,
        B2: Any = None,
        C1: Any = None,
        C2: Any = None,
        D11: Any = None,
        D12: Any = None,
        D21: Any = None,
        D22: Any = None,
        E: Any = None,
        hA: ArrayLike | None = None,
        hB1: ArrayLike | None = None,
        hB2: ArrayLike | None = None,
        hC1: ArrayLike | None = None,
        hC2: ArrayLike | None = None,
        hD11: ArrayLike | None = None,
        hD12: ArrayLike | None = None,
        hD21: ArrayLike | None = None,
        hD22: ArrayLike | None = None,
        hE: ArrayLike | None = None,
    ) -> None:
        x, w, u, z, y = "states", "disturbances", "controls", "performance outputs", "measurements"
        fields = {
            "A": Block(A, hA, x, x),
            "E": Block(E, hE, x, x),
            "B1": Block(B1, hB1, x, w),
            "B2": Block(B2, hB2, x, u),
            "C1": Block(C1, hC1, z, x),
            "C2": Block(C2, hC2, y, x),
            "D11": Block(D11, hD11, z, w),
            "D12": Block(D12, hD12, z, u),
            "D21": Block(D21, hD21, y, w),
            "D22": Block(D22, hD22, y, u),
        }
        self._become(plant_of(fields))

    @classmethod
    def from_system(cls, system: System | Any, nmeas: int, ncon: int) -> Plant:
        """Split a system: its last `nmeas` outputs are y, and its last `ncon` inputs are u.

        Parameters
        ----------
        system : System, struct or LTI object
        nmeas, ncon : int
            The numbers of measurements and of controls.

        Returns
        -------
        Plant
        """
        if not isinstance(system, System):
            return Plant._convert(system, nmeas, ncon)
        for name, count, most in (
            ("nmeas", nmeas, system.noutputs),
            ("ncon", ncon, system.ninputs),
        ):
            if not isinstance(count, Integral) or not 0 <= count <= most:
                raise InputError(f"{name}: expected an integer from 0 to {most}, found {count!r}")
        return split(system, nmeas, ncon)

    @property
    def nstates(self) -> int:
        """The number of states, algebraic ones included."""
        return self.A.shape[0]

    @property
    def nmeas(self) -> int:
        """The number of measurements y."""
        return self.D22.shape[0]

    @property
    def ncon(self) -> int:
        """The number of controls u."""
        return self.D22.shape[1]

    @property
    def system(self) -> System:
        """The whole plant, from (w, u) to (z, y)."""
        join = DelayedMatrix.block
        B, C = join([[self.B1, self.B2]]), join([[self.C1], [self.C2]])
        return System._of(self.E, self.A, B, C, join([[self.D11, self.D12], [self.D21, self.D22]]))

    @property
    def open_loop(self) -> System:
        """The system from w to z with u = 0."""
        return System._of(self.E, self.A, self.B1, self.C1, self.D11)

    def response(self, w: ArrayLike) -> NDArray[np.complex128]:
        """Return the frequency response from (w, u) to (z, y); see `System.response`."""
        return self.system.response(w)

    def __repr__(self) -> str:
        nz, nw = self.D11.shape
        return (
            f"<Plant: {self.nstates} states, {nw} disturbances, {self.ncon} controls, "
            f"{nz} performance outputs, {self.nmeas} measurements, "
            f"delays {list(self.system.delays)}>"
        )


@lifted
def plant_of(fields: Mapping[str, Block]) -> Plant:
    """Return the plant that has these fields."""
    plant = object.__new__(Plant)
    vars(plant).update(read_blocks(fields))
    return plant


@lifted
def split(system: System, nmeas: int, ncon: int) -> Plant:
    """Take the last outputs as y and the last inputs as u, given counts that fit."""
    nw, nz = system.ninputs - ncon, system.noutputs - nmeas
    B, C, D = system.B, system.C, system.D
    plant = object.__new__(Plant)
    vars(plant).update(E=system.E, A=system.A, B1=B[:, :nw], B2=B[:, nw:])
    vars(plant).update(C1=C[:nz, :], D11=D[:nz, :nw], D12=D[:nz, nw:])
    vars(plant).update(C2=C[nz:, :], D21=D[nz:, :nw], D22=D[nz:, nw:])
    return plant


def control_path(plant: Plant) -> System:
    """Return the system from u to y, which is all of the plant that the controller sees."""
    return System._of(plant.E, plant.A, plant.B2, plant.C2, plant.D22)
