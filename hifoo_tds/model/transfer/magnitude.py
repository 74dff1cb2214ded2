"""The magnitude of a rational function, and the stable weight that has it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels.jit import Complex, Real
from ..system import System
from .function import Transfer, tf
from .ratio import expand

_ON_AXIS = 1e-9  # A root whose real part is a smaller share of its size is on the axis.
# A weight levels off once it has grown by this factor. That changes it by 5e-8 where it matters,
# and more growth would drown the loop's gain in rounding errors.
_GROWTH = 3e3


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
        """Return a weight that has this magnitude from `low` to `high`, and is bounded beyond.

        If an end is 0 or inf, the weight stays unbounded there.
        """
        count, excess = int(np.sum(self.poles == 0)), max(0, len(self.zeros) - len(self.poles))
        slow = _butterworth(count) * low / _GROWTH ** (1 / max(count, 1))
        fast = _butterworth(excess * (high < np.inf)) * high * _GROWTH ** (1 / max(excess, 1))
        poles = np.concatenate([self.poles[self.poles != 0], slow, fast])
        num, den = (np.atleast_1d(np.poly(roots).real) for roots in (self.zeros, poles))
        return tf(self.gain * np.prod(abs(fast)) * num, den)


def _butterworth(order: int) -> Complex:
    """Return the poles of the flattest filter of this order, on the unit circle."""
    return -np.exp(1j * np.pi * (np.arange(order) - (order - 1) / 2) / max(order, 1))
