"""Bound the gain near a root on the imaginary axis that the numerator cancels.

There the system matrix is singular and gives no bound, yet T is analytic. So its Taylor series
follows from its values on a circle round the root, and stands in for it inside. The same
transform gives the negative powers, which must vanish to within rounding.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from numpy.typing import ArrayLike

from ...kernels.jit import Complex, Real
from ..forms.scales import tail
from ..forms.semi_explicit import SemiExplicitForm
from .boxes import Enclosure, Family

_NODES = 64  # On the circle. Half of the coefficients are kept, and the others measure the error.
_REACH = 0.5  # The share of the circle's radius within which the series is used.
_MOST_CIRCLES = 24  # Each is half as wide as the last, until no pole is inside or near.
_APPROACH = 1e-3 ** np.arange(11)  # Distances from the root, in units of the first radius.
_GROWTH = 10  # A gain that grows this much over the last step of the approach has a pole.


class Patch(NamedTuple):
    """T at ``j frequency + radius u`` as a polynomial in u, good to `error` within the reach."""

    frequency: float
    radius: float
    coefficients: Complex
    error: float


@dataclass(frozen=True, eq=False)
class Patched(Family):
    """A family on the imaginary axis, whose `patches` take over near the cancelled roots."""

    patches: tuple[Patch, ...]

    def enclose(self, points: ArrayLike, steps: ArrayLike | None = None) -> Enclosure:
        """Bound the gain on the intervals ``points + [-1, 1] steps``, or evaluate it."""
        found, w = super().enclose(points, steps), abs(np.ravel(points).imag)
        widths = np.zeros(len(w)) if steps is None else abs(np.ravel(steps))
        for frequency, radius, series, error in self.patches:
            inside = abs(w - frequency) + widths <= _REACH * radius
            u, h = 1j * (w[inside] - frequency) / radius, widths[inside] / radius
            T, slope = (np.moveaxis(polyval(u, p), -1, 0) for p in (series, polyder(series)))
            tangent = 1j * h[:, None, None] * slope
            bend = polyval(abs(u) + h, polyder(_norms(series), 2))
            ends = np.maximum(_norms(T + tangent), _norms(T - tangent))
            found.gain[inside], found.noise[inside] = _norms(T), error
            found.upper[inside] = ends + bend * h**2 / 2 + error
            found.det_noise[inside] = found.spread[inside] = 0.0
        return found


def widest_patch(form: SemiExplicitForm) -> float:
    """Return a first radius. Beyond one over the delay, its factor would add to the rounding."""
    return min(tail(form).start, 1 / form.max_delay if form.max_delay else np.inf)


def patch_at(form: SemiExplicitForm, frequency: float, radius: float) -> Patch | None:
    """Expand T round a root at ``j frequency``, within `radius`; None if the root is a pole."""
    family, centre, n = Family.along_s(form), 1j * frequency, form.n
    near = family.enclose(centre + radius * _APPROACH)
    gains, noise = near.gain[near.reliable], near.noise[near.reliable]
    if len(gains) > 1 and gains[-1] - noise[-1] > _GROWTH * (gains[-2] + noise[-2]):
        return None
    circle = np.exp(2j * np.pi * (np.arange(_NODES) + 0.5) / _NODES)
    for _ in range(_MOST_CIRCLES):
        found = family.enclose(centre + radius * circle)
        if found.reliable.all():
            matrices = map(form.matrix, centre + radius * circle)
            T = [G[n:, n:] - G[n:, :n] @ np.linalg.solve(G[:n, :n], G[:n, n:]) for G in matrices]
            transform = circle ** -np.arange(_NODES)[:, None] / _NODES
            series, rest = np.split(np.tensordot(transform, T, 1), 2)
            rounding = float(found.noise.max())
            if _norms(rest).max() <= rounding:
                # Each coefficient is off by rounding, and by no more for the terms left out.
                return Patch(frequency, radius, series, 2 * rounding / (1 - _REACH))
        radius /= 2
    return None


def _norms(matrices: np.ndarray) -> Real:
    return np.linalg.norm(matrices, 2, axis=(1, 2)) if len(matrices) else np.zeros(0)
