"""Parrott's bound: the gain at one frequency, in the directions that are unseen or out of reach.

It often is the limit, and sums of motions would approach it only slowly.
"""

from collections.abc import Sequence

import numpy as np

from ...kernels.jit import Complex, Real
from ...model.plant import Plant
from .motions import Side
from .pick import Group, count, solve
from .points import LEAST_DAMPING, ray

_PER_DECADE, _MOST_FREQUENCIES = 6, 80
_ZOOMS, _ZOOM_POINTS = 5, 6  # Each zoom narrows the peak's place by a factor of 3.5.
_TOWARDS_ZERO = np.array([1e-2, 1e-4, 1e-6])  # Times the slowest rate. The last may be inaccurate.


def peak_level(sides: Sequence[Side], landmarks: Complex) -> float:
    """Return the bound at the worst frequency that a search finds."""
    return _proved(sides, [_peak(side, landmarks) for side in sides])


def static_level(gain: Plant) -> float:
    """Return the bound for a plant without states."""
    return _proved(Side.both(gain), [np.ones(1, complex)] * 2)


def _proved(sides: Sequence[Side], points: Sequence[Complex]) -> float:
    groups = [Group(side, side.at(s).each()) for side, s in zip(sides, points, strict=True)]
    return solve(groups).level if count(groups) else 0.0


def _peak(side: Side, landmarks: Complex) -> Complex:
    """Return the point with the highest gain, or none."""
    most = min(_MOST_FREQUENCIES, side.equations.affordable)
    resonances = np.sort(landmarks.imag[landmarks.imag > abs(landmarks.real)])[:most]
    frequencies = np.union1d(ray(landmarks, 0.0, _PER_DECADE, most).imag, resonances)
    slow = abs(landmarks).min() * _TOWARDS_ZERO
    s, heights = _heights(side, np.append(slow, (LEAST_DAMPING + 1j) * frequencies))
    for _ in range(min(_ZOOMS, len(s), most // 2)):
        best = s[heights.argmax()].imag
        below, above = s.imag[s.imag < best], s.imag[s.imag > best]
        if not (below.size and above.size):
            break
        between = np.linspace(below.max(), above.min(), _ZOOM_POINTS + 2)[1:-1]
        more, higher = _heights(side, (LEAST_DAMPING + 1j) * between)
        s, heights = np.append(s, more), np.append(heights, higher)
    return s[np.argsort(heights)[-1:]]


def _heights(side: Side, s: Complex) -> tuple[Complex, Real]:
    """Return the points that have motions, and the largest gain at each, less its error."""
    bases = side.at(s)
    if not bases.s.size:
        return bases.s, np.zeros(0)
    gains = np.linalg.norm(bases.values[:, :, side.z], 2, axis=(1, 2))
    gains -= bases.errors[:, :, side.z].sum(axis=(1, 2))
    return bases.s, gains / np.sqrt(2 * bases.s.real)
