"""A controller as a difference equation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..kernels.jit import Real
from .blocks import real_array, real_number
from .delayed import dense
from .difference import Difference
from .errors import InputError
from .system import System

_MOST_STATES_SHOWN = 10  # The rows of a larger matrix do not fit on a screen.


@dataclass(frozen=True, eq=False, repr=False)
class Digital:
    """The controller ``x[k+1] = A x[k] + B y[k]``, ``u[k] = C x[k] + D y[k]``.

    Its output is applied at once, and held until the next sample. The feedback is ``u = +K y``.

    Attributes
    ----------
    A, B, C, D : ndarray
        Read-only. A delay of the controller's own is a shift register among the states.
    dt : float
        The sample time.
    gains : dict
        A PID's continuous ``Kp``, ``Ki``, ``Kd`` and ``Tf``, from which the matrices come by
        Tustin's rule. Empty for other controllers.

    Raises
    ------
    InputError
        If the sizes disagree, an entry is not finite and real, or `dt` is not positive.
    """

    A: Real
    B: Real
    C: Real
    D: Real
    dt: float
    gains: dict[str, Real] = field(default_factory=dict)

    # Files and other libraries' models belong to a layer above, so `io/__init__.py` hands this in.
    _export: ClassVar[ModuleType]

    def __post_init__(self) -> None:
        system = System(self.A, self.B, self.C, self.D)
        if 0 in system.shape:
            raise InputError(
                "expected a controller with inputs and outputs, "
                f"found {system.ninputs} and {system.noutputs}"
            )
        dt = real_number("dt", self.dt)
        if isinstance(self.dt, bool) or not 0 < dt < np.inf:
            raise InputError(f"dt: expected a positive, finite sample time, found {self.dt!r}")
        if not isinstance(self.gains, Mapping):
            raise InputError(f"gains: expected a dict of arrays by name, found {self.gains!r}")
        matrices = {name: _frozen(getattr(system, name).undelayed) for name in "ABCD"}
        gains = {k: _frozen(dense(real_array(f"gains[{k!r}]", v))) for k, v in self.gains.items()}
        vars(self).update(matrices, dt=dt, gains=gains)

    @property
    def order(self) -> int:
        """The number of states, those of shift registers included."""
        return len(self.A)

    def response(self, w: ArrayLike) -> NDArray[np.complex128]:
        """Return the frequency response ``C (zI - A)^-1 B + D`` at ``z = exp(j w dt)``.

        Parameters
        ----------
        w : array_like
            Frequencies in radians per unit of time. The Nyquist frequency is ``pi / dt``.

        Returns
        -------
        ndarray, shape (len(w), outputs, inputs)
            Without the hold. NaN where `z` is exactly a pole.
        """
        angles = self.dt * dense(real_array("w", w)).ravel()
        return Difference.of(self.A, self.B, self.C, self.D).response(angles)

    def to_control(self) -> Any:
        """Return python-control's ``StateSpace``, with the sample time."""
        return self._export.to_control(self)

    def to_scipy(self) -> Any:
        """Return SciPy's discrete ``StateSpace``, with the sample time."""
        return self._export.to_scipy(self)

    def to_sos(self, output: int | None = None, input: int | None = None) -> Real:
        """Return the transfer function from one input to one output as second-order sections.

        Parameters
        ----------
        output, input : int, optional
            Counted from 0. Each is needed only if the controller has several.

        Returns
        -------
        ndarray, shape (sections, 6)
            Rows ``b0 b1 b2 1 a1 a2``, as `scipy.signal.sosfilt` takes them. Keep their order.

        Warns
        -----
        AccuracyWarning
            If the sections do not reproduce the frequency response, or amplify rounding.
        """
        return self._export.to_sos(self, output, input)

    def save_c(
        self,
        path: str | PathLike[str],
        name: str | None = None,
        limits: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        *,
        ctype: str = "double",
    ) -> None:
        """Write one C99 file, with the type ``name_state``, ``name_reset`` and ``name_step``.

        It includes nothing and allocates nothing. An existing file is replaced only by a complete
        one.

        Parameters
        ----------
        path : str or path
        name : str, optional
            Any text, of which a safe prefix for the identifiers is made. By default it is the
            file's name without its suffix.
        limits : (lower, upper), optional
            Bounds on the output. Each is a number, one number for each output, or None.
            A PID has anti-windup. Any other controller's output is only clipped.
        ctype : {"double", "float"}
            The C type of the signals, the constants and the arithmetic.

        Raises
        ------
        InputError
            If an argument is malformed, or a constant does not fit the type.
        OSError
            If the file cannot be written.

        Warns
        -----
        UserWarning
            If `gains` do not match the matrices, which are then written instead, or if a
            controller with states has limits but no anti-windup.
        AccuracyWarning
            If rounding the constants to ``float`` changes the frequency response.
        """
        self._export.save_c(self, path, name, limits, ctype)

    def __repr__(self) -> str:
        outputs, inputs = self.D.shape
        lines = [f"Digital controller of order {self.order}, sample time {self.dt:g} (u = +K y)"]
        shown = dict(self.gains)
        if self.order <= _MOST_STATES_SHOWN:
            shown |= {name: getattr(self, name) for name in ("ABCD" if self.order else "D")}
        else:
            delayed = self.order - Difference.of(self.A, self.B, self.C, self.D).order
            lines.append(f"  inputs: {inputs}, outputs: {outputs}, states in delays: {delayed}")
        for name, matrix in shown.items():
            prefix = f"  {name} = "
            lines.append(prefix + np.array2string(matrix, precision=6, prefix=prefix))
        return "\n".join(lines)


def _frozen(array: Real) -> Real:
    copy = np.array(array, float, order="C")
    copy.flags.writeable = False
    return copy
