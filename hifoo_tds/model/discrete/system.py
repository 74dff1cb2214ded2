"""Discrete-time systems and plants. They are no `System`, so none can pass for a continuous one."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.jit import Complex, Real
from .. import algebra
from ..blocks import real_array
from ..connect.loop import close_loop
from ..delayed import DelayedMatrix, dense
from ..digital import Digital
from ..errors import InputError
from ..plant import Plant
from ..reduction.minimal import explicit
from ..system import System
from ..transfer.function import Transfer

UNSPECIFIED = True  # The `dt` of python-control and SciPy for "not given". In a formula it is 1.
_SAME_TIME = 1e-9  # Sample times that agree this closely differ by how they were computed.


def _matrix(name: str) -> Any:
    def get(self: DiscreteSystem | DiscretePlant) -> Real:
        block: DelayedMatrix = getattr(self.in_z, name)
        return block.undelayed

    return property(get, doc=f"The matrix {name}.")


@dataclass(frozen=True, repr=False)
class DiscreteSystem:
    """The system ``x[k+1] = A x[k] + B w[k]``, ``z[k] = C x[k] + D w[k]``.

    It combines with others of its sample time, and with gains, by ``+ - *``.

    Attributes
    ----------
    A, B, C, D : ndarray
        Each sample of a delay is a state.
    dt : float or True
        The sample time. True if it is unspecified; time is then counted in samples.
    in_z : System
        For the package's own use: the same matrices, with z in the place of s. The formulas that
        connect systems are the same in both.
    """

    in_z: System
    dt: float

    A, B, C, D = _matrix("A"), _matrix("B"), _matrix("C"), _matrix("D")
    hA = hB = hC = hD = property(lambda _: np.zeros(1), doc="No delays, as a `Controller` says it.")

    def __post_init__(self) -> None:
        # Closing a large, sparse loop leaves algebraic states, for which there is no E here.
        if DelayedMatrix.identity(self.nstates) != self.in_z.E:
            vars(self).update(in_z=explicit(self.in_z))

    @classmethod
    def of(cls, A: Real, B: Real, C: Real, D: Real, dt: float) -> DiscreteSystem:
        """Join matrices that are known to fit."""
        return cls(state_space(A, B, C, D), dt)

    @classmethod
    def from_digital(cls, digital: Digital) -> DiscreteSystem:
        """Return a digital controller as a system."""
        return cls(System(digital.A, digital.B, digital.C, digital.D), digital.dt)

    @property
    def nstates(self) -> int:
        """The number of states."""
        return self.in_z.nstates

    order = nstates  # A controller's word for it.

    @property
    def ninputs(self) -> int:
        """The number of inputs."""
        return self.in_z.ninputs

    @property
    def noutputs(self) -> int:
        """The number of outputs."""
        return self.in_z.noutputs

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and of inputs."""
        return self.in_z.shape

    def response(self, w: ArrayLike) -> Complex:
        """Return the frequency response, which is the transfer matrix at ``z = exp(j w dt)``.

        Parameters
        ----------
        w : array_like
            Frequencies in radians per unit of time. The Nyquist frequency is ``pi / dt``.

        Returns
        -------
        ndarray, shape (len(w), outputs, inputs)
        """
        return self.in_z(np.exp(1j * self.dt * dense(real_array("w", w)).ravel()))

    def __add__(self, other: Any) -> DiscreteSystem:
        return _combine(algebra.add, self, other)

    def __radd__(self, other: Any) -> DiscreteSystem:
        return _combine(algebra.add, other, self)

    def __sub__(self, other: Any) -> DiscreteSystem:
        return _combine(algebra.subtract, self, other)

    def __rsub__(self, other: Any) -> DiscreteSystem:
        return _combine(algebra.subtract, other, self)

    def __mul__(self, other: Any) -> DiscreteSystem:
        return _combine(algebra.multiply, self, other)

    def __rmul__(self, other: Any) -> DiscreteSystem:
        return _combine(algebra.multiply, other, self)

    __matmul__, __rmatmul__ = __mul__, __rmul__

    def __neg__(self) -> DiscreteSystem:
        return -1 * self

    def __getitem__(self, index: Any) -> DiscreteSystem:
        return replace(self, in_z=self.in_z[index])

    __iter__ = None  # Indexing does not make it a sequence.
    __array_ufunc__ = None  # So that `array * system` comes here.

    def __repr__(self) -> str:
        return (
            f"<DiscreteSystem: {self.nstates} states, {self.ninputs} inputs, "
            f"{self.noutputs} outputs, {time_base(self.dt)}>"
        )


@dataclass(frozen=True, repr=False)
class DiscretePlant:
    """A discrete-time system whose inputs are split into (w, u), and its outputs into (z, y).

    Attributes
    ----------
    A, B1, B2, C1, C2, D11, D12, D21, D22 : ndarray
        As in `Plant`, with ``x[k+1]`` on the left.
    dt, in_z
        As in `DiscreteSystem`.
    """

    in_z: Plant
    dt: float

    A, B1, B2, C1, C2 = _matrix("A"), _matrix("B1"), _matrix("B2"), _matrix("C1"), _matrix("C2")
    D11, D12, D21, D22 = _matrix("D11"), _matrix("D12"), _matrix("D21"), _matrix("D22")

    @property
    def nstates(self) -> int:
        """The number of states."""
        return self.in_z.nstates

    @property
    def nmeas(self) -> int:
        """The number of measurements y."""
        return self.in_z.nmeas

    @property
    def ncon(self) -> int:
        """The number of controls u."""
        return self.in_z.ncon

    @property
    def system(self) -> DiscreteSystem:
        """The whole plant, from (w, u) to (z, y)."""
        return DiscreteSystem(self.in_z.system, self.dt)

    @property
    def open_loop(self) -> DiscreteSystem:
        """The system from w to z with u = 0."""
        return DiscreteSystem(self.in_z.open_loop, self.dt)

    def with_system(self, in_z: System) -> DiscretePlant:
        """Return the plant with other matrices, and as many measurements and controls."""
        return replace(self, in_z=Plant.from_system(in_z, self.nmeas, self.ncon))

    def response(self, w: ArrayLike) -> Complex:
        """Return the frequency response from (w, u) to (z, y); see `DiscreteSystem.response`."""
        return self.system.response(w)

    def __repr__(self) -> str:
        nz, nw = self.D11.shape
        return (
            f"<DiscretePlant: {self.nstates} states, {nw} disturbances, {self.ncon} controls, "
            f"{nz} performance outputs, {self.nmeas} measurements, {time_base(self.dt)}>"
        )


def state_space(A: Real, B: Real, C: Real, D: Real) -> System:
    """Join matrices that are known to fit, and may be empty."""
    return System._of(DelayedMatrix.identity(len(A)), *map(DelayedMatrix.constant, (A, B, C, D)))


def closed(plant: DiscretePlant, controller: DiscreteSystem) -> DiscreteSystem:
    """Return the loop ``u = K y`` from w to z, with the plant's states and the controller's."""
    dt = common_time([plant.dt, controller.dt])
    return DiscreteSystem(close_loop(plant.in_z, controller.in_z), dt)


def time_base(dt: float) -> str:
    """Name a sample time."""
    return "an unspecified sample time" if dt is UNSPECIFIED else f"the sample time {dt:.10g}"


def common_time(times: Iterable[float]) -> float:
    """Return the sample time of models that are to be connected. An unspecified one fits any."""
    given = [dt for dt in times if dt is not UNSPECIFIED]
    for dt in given:
        if not math.isclose(dt, given[0], rel_tol=_SAME_TIME):
            raise InputError(
                f"expected one sample time, found {given[0]:.10g} and {dt:.10g}. Resample the "
                "models to a common one"
            )
    return given[0] if given else UNSPECIFIED


def timeless(system: System) -> DiscreteSystem:
    """Return a constant gain, which fits any time base, as a discrete-time system."""
    is_fixed = type(system) in (System, Transfer) and not getattr(system, "defect", "")
    if not is_fixed or system.nstates or system.delays:
        raise InputError(
            "expected one time base, found a continuous-time model together with a discrete-time "
            "one. Discretise the first at the same sample time, as with c2d or "
            "scipy.signal.cont2discrete. To design a digital controller for a continuous-time "
            "plant, keep every model continuous and give sample_time"
        )
    return DiscreteSystem(system, UNSPECIFIED)


def _combine(operation: Callable[[System, System], System], *sides: Any) -> DiscreteSystem:
    left, right = map(_operand, sides)
    dt = common_time([left.dt, right.dt])
    return DiscreteSystem(operation(left.in_z, right.in_z), dt)


def _operand(value: Any) -> DiscreteSystem:
    if isinstance(value, Digital):
        return DiscreteSystem.from_digital(value)
    return value if isinstance(value, DiscreteSystem) else timeless(algebra.operand(value))
