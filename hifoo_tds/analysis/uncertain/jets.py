"""Arithmetic on quadratics with a bounded remainder, which enclose smooth functions on a box."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.jit import Real
from ..forms.limits import EPS


@dataclass(frozen=True, eq=False)
class Jet:
    """An array of functions ``value + t . slopes + t . bends t``, to within `slack`, for |t| <= 1.

    `value` and `slack` have the array's shape. `slopes` has one more axis, and `bends` two.
    """

    value: np.ndarray
    slopes: np.ndarray
    bends: np.ndarray
    slack: Real

    @classmethod
    def coordinates(cls, centres: Real, radii: Real, shear: Real | float = 0.0) -> Jet:
        """Return the coordinates of boxes. The first moves by `shear` times the others' changes."""
        slopes = radii[:, :, None] * np.eye(radii.shape[1])
        slopes[:, 0] += shear * radii
        return cls(
            centres, slopes, np.zeros((*slopes.shape, radii.shape[1])), np.zeros(radii.shape)
        )

    @classmethod
    def joined(cls, *jets: Jet) -> Jet:
        """Put the columns of these side by side."""
        parts = zip(*(jet._parts for jet in jets), strict=True)
        return cls(*(np.concatenate(part, axis=1) for part in parts))

    def columns(self, index: Any) -> Jet:
        """Select columns."""
        return Jet(*(part[:, index] for part in self._parts))

    def sums(self, weights: Real) -> Jet:
        """Return one weighted sum of the columns for each row of `weights`."""
        value, slopes, bends = (np.einsum("ij,bj...->bi...", weights, p) for p in self._parts[:3])
        return Jet(value, slopes, bends, self.slack @ abs(weights).T)

    def along(self, axes: np.ndarray) -> Jet:
        """Keep only these axes. The functions must not depend on the others."""
        return Jet(
            self.value, self.slopes[..., axes], self.bends[..., axes, :][..., axes], self.slack
        )

    @cached_property
    def reach(self) -> Real:
        """How far each function can be from its value at the centre."""
        return sum(self._sizes(), self.slack)

    def __add__(self, other: Jet | ArrayLike) -> Jet:
        if isinstance(other, Jet):
            return Jet(*map(np.add, self._parts, other._parts))
        return Jet(self.value + other, self.slopes, self.bends, self.slack)

    def __mul__(self, other: Jet | ArrayLike) -> Jet:
        if not isinstance(other, Jet):
            c = np.asarray(other)
            scaled = self.slopes * c[..., None], self.bends * c[..., None, None]
            return Jet(self.value * c, *scaled, self.slack * abs(c))
        (slope, bend), (other_slope, other_bend) = self._sizes(), other._sizes()
        a, b = self.value[..., None], other.value[..., None]
        bends = a[..., None] * other.bends + b[..., None] * self.bends
        bends = bends + self.slopes[..., None] * other.slopes[..., None, :]
        slack = slope * other_bend + bend * (other_slope + other_bend)
        slack += self.slack * (abs(other.value) + other_slope + other_bend + other.slack)
        slack += other.slack * (abs(self.value) + slope + bend)
        return Jet(self.value * other.value, a * other.slopes + b * self.slopes, bends, slack)

    def exp(self, largest: Real) -> Jet:
        """Return the exponential, whose modulus is known to be at most `largest`.

        Where the exponent can move by over 1, the disc of that radius encloses it better.
        """
        wide = ~(self.reach <= 1)
        reach = np.where(wide, 0.0, self.reach)
        cubic = reach**3 / 6 / (1 - reach / 4)  # A geometric series bounds the rest of exp's.
        near = self._composed(1.0, 0.5, cubic + EPS * abs(self.value))
        near = near * np.where(wide, 0.0, np.exp(self.value))
        return Jet(near.value, near.slopes, near.bends, np.where(wide, largest, near.slack))

    def reciprocal(self) -> Jet:
        """Return one over the function. The slack is inf where that may be zero."""
        relative = self * (1 / self.value)
        reach = relative.reach
        cubic = np.where(reach < 1, reach**3 / (1 - reach), np.inf)
        return relative._composed(-1.0, 1.0, cubic) * (1 / self.value)

    def _composed(self, linear: float, square: float, rest: Real) -> Jet:
        """Return ``1 + linear x + square x^2``, to within `rest`, for the change x in this one."""
        bends = linear * self.bends + square * self.slopes[..., None] * self.slopes[..., None, :]
        slope, bend = self._sizes()
        beyond = bend + self.slack
        slack = abs(linear) * self.slack + square * beyond * (2 * slope + beyond) + rest
        return Jet(np.ones(self.value.shape), linear * self.slopes, bends, slack)

    def _sizes(self) -> tuple[Real, Real]:
        return np.einsum("...a->...", abs(self.slopes)), np.einsum("...ab->...", abs(self.bends))

    @property
    def _parts(self) -> tuple[np.ndarray, ...]:
        return self.value, self.slopes, self.bends, self.slack
