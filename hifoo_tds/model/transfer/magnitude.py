"""The magnitude of a rational function, and the stable weight that has it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels.jit import Complex, Real
from ..system import System
from .function import Transfer, tf
from .ratio import expand

_ON_AXIS = 1e-9  # A root whose real part is a smaller share of its size is on the axis.


class Magnitude(NamedTuple):
    """A positive `gain`, and zeros and poles that are mirrored into the left half-plane."""

    gain: float
    zeros: Complex
    poles: Complex

    @classmethod
    def of(cls, system: System) -> Magnitude | None:
        """Return None unless the system is one rational function, perhaps with a dead time."""
        if system.shape != (1, 1) or system.is_open:
            return None
        ratio = system.entries[0][0] if isinstance(system, Transfer) else expand(system)
        if ratio is None or not len(ratio.num.terms) == len(ratio.den.terms) == 1:
            return None
        (num,), (den,) = ratio.num.terms, ratio.den.terms
        zeros, poles = (-abs(r.real) + 1j * r.imag for r in (np.roots(num), np.roots(den)))
        return cls(abs(num[0] / den[0]), zeros, poles)

    @property
    def inverse(self) -> Magnitude:
        return Magnitude(1 / self.gain, self.poles, self.zeros)

    @property
    def crossovers(self) -> Real:
        """The frequencies at which the magnitude is 1, ascending."""
        above, below = (np.atleast_1d(np.poly(-(r**2)).real) for r in (self.zeros, self.poles))
        squares = np.roots(np.polysub(self.gain**2 * above, below))
        is_real = (abs(squares.imag) <= _ON_AXIS * abs(squares)) & (squares.real > 0)
        return np.sort(np.sqrt(squares.real[is_real]))

    def levelled(self, low: float, high: float) -> System:
        """Return a weight with this magnitude, but bounded below `low` and above `high`."""
        poles = np.where(self.poles == 0, -low, self.poles)
        excess = max(0, len(self.zeros) - len(poles)) if high < np.inf else 0
        num, den = (
            np.atleast_1d(np.poly(r).real) for r in (self.zeros, [*poles, *[-high] * excess])
        )
        return tf(self.gain * high**excess * num, den)
