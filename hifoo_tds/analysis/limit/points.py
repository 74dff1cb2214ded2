"""Points in the quadrant ``Re s > 0``, ``Im s >= 0``, at which motions are tried.

Two exponentials are alike if their exponents are near in the pseudo-hyperbolic distance.
"""

import numpy as np

from ...kernels.jit import Complex, Index, Real

LEAST_DAMPING = 1e-9  # A point this near the axis stands for a frequency.
_DISTINCT = 0.15  # The least distance between candidates.
_BEYOND = 10.0  # How far the rays reach beyond the landmarks.
_NEIGHBOURS = np.array([0.5, 2.0, 1 + 0.8j, 1 - 0.8j, 0.1])  # Times Re s, in the place of Re s.
_LEAPS = np.array([0.1, 10.0])  # Times s. They carry the candidates beyond the rays.


def ray(landmarks: Complex, damping: float, per_decade: float, most: int) -> Complex:
    """Return points of one damping ratio, spaced logarithmically over the landmarks' range."""
    low, high = abs(landmarks).min() / _BEYOND, abs(landmarks).max() * _BEYOND
    count = min(int(per_decade * np.log10(high / low)) + 1, max(2, most))
    return np.geomspace(low, high, count) * complex(damping, np.sqrt(1 - damping**2))


def mirrored(s: Complex) -> Complex:
    """Reflect points into the quadrant, and off the axis."""
    return np.maximum(abs(s.real), LEAST_DAMPING * abs(s)) + 1j * abs(s.imag)


def neighbours(s: Complex) -> Complex:
    """Return points around each of these in turn."""
    near = np.outer(s.real, _NEIGHBOURS) + 1j * s.imag[:, None]
    return mirrored(np.hstack([near, np.outer(s, _LEAPS)]).ravel())


def new_among(s: Complex, known: Complex, most: int) -> Complex:
    """Return the first points that are distinct from the known ones and from each other."""
    s = s[_distances(s, known).min(axis=1, initial=1.0) > _DISTINCT]
    return s[spread(s, _DISTINCT, most)]


def spread(s: Complex, distance: float, most: int) -> Index:
    """Take points in turn, and pass over those within the distance of one that was taken."""
    taken: list[int] = []
    left = np.arange(len(s))
    while left.size and len(taken) < most:
        taken.append(left[0])
        left = left[_distances(s[left], s[left[:1]])[:, 0] > distance]
    return np.array(taken, int)


def _distances(a: Complex, b: Complex) -> Real:
    return abs(np.subtract.outer(a, b) / np.add.outer(a, b.conj()))
