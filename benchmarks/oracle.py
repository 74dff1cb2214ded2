"""Roots and gains of small, well-scaled delay systems, in plain NumPy and apart from the package.

Roots come from one Chebyshev collocation and Newton's method, and peaks from a grid that is then
magnified. Neither search is exhaustive, so each also takes hints. It checks a hint by itself, and
so can confirm a root or a peak that it would not have found.
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np


@dataclass(frozen=True)
class Model:
    """``s E(s) x = A(s) x + B(s) w``, ``z = C(s) x + D(s) w``; each block maps delays to matrices.

    `chain` is the real part to which a neutral system's roots tend, from a closed form.
    """

    A: dict
    B: dict
    C: dict
    D: dict = field(default_factory=dict)
    E: dict = field(default_factory=dict)
    chain: float = -np.inf

    def __post_init__(self):
        if not self.E:
            object.__setattr__(self, "E", {0.0: np.eye(len(next(iter(self.A.values()))))})

    @property
    def blocks(self):
        return {name: getattr(self, name) for name in "ABCDE" if getattr(self, name)}

    @property
    def delays(self):
        return sorted({h for block in self.blocks.values() for h in block if h})


def response(model, s, factor=None):
    """Return T at the points `s`. ``factor(h)`` may replace ``exp(-s h)``."""
    s = np.asarray(s, complex)[..., None, None]
    factor = factor or (lambda h: np.exp(-s * h))
    A, B, C, D, E = (
        sum(M * factor(h) for h, M in getattr(model, name).items()) for name in "ABCDE"
    )
    return C @ np.linalg.solve(s * E - A, B) + D


def gain(model, w, factor=None):
    """Return the largest singular value at the frequencies `w`."""
    T = response(model, 1j * np.asarray(w), factor)
    if min(T.shape[-2:]) == 1:
        return np.linalg.norm(T, axis=(-2, -1))
    return np.linalg.svd(T, compute_uv=False)[..., 0]


def peak_gain(model, poles=(), hints=()):
    """Return the highest gain on a grid, refined round its best maxima, `poles` and `hints`."""
    poles = np.asarray(poles, complex)[:12, None]
    near_poles = abs(poles.imag + poles.real * np.linspace(-2, 2, 9))
    grids = np.geomspace(1e-3, 1e4, 150), np.linspace(0, 20, 300), near_poles.ravel(), hints
    w = np.unique(np.concatenate(grids))
    gains = gain(model, w)
    padded = np.pad(gains, 1)
    tops = np.flatnonzero((gains >= padded[:-2]) & (gains >= padded[2:]))
    tops = tops[np.argsort(-gains[tops])[:5]]
    left, right = w[np.maximum(tops - 1, 0)], w[np.minimum(tops + 1, len(w) - 1)]
    best, each = gains.max(), np.arange(len(tops))
    for _ in range(9):
        w = np.linspace(left, right, 11)
        gains = gain(model, w)
        best, top = max(best, gains.max()), gains.argmax(axis=0)
        left, right = w[np.maximum(top - 1, 0), each], w[np.minimum(top + 1, 10), each]
    return float(best)


def limit_gain(model):
    """Return the highest gain at a huge frequency, with a free phase for each delay."""
    delays = model.delays

    def at(phases):
        turns = dict(zip(delays, np.exp(1j * phases.T)[..., None, None], strict=True))
        ones = np.ones((len(phases), 1, 1))
        return gain(model, np.full(len(phases), 1e13), lambda h: turns.get(h, ones))

    if not any(model.D) and np.linalg.det(model.E[0.0]):
        return float(at(np.zeros((1, len(delays))))[0])
    grid = np.array(list(product(np.linspace(0, 2 * np.pi, 24, False), repeat=len(delays))))
    stencil = np.array(list(product(np.linspace(-1, 1, 5), repeat=len(delays))))
    centres, width = grid[np.argsort(-at(grid))[:6:2]], np.full((3, 1, 1), 0.3)
    for _ in range(200):
        points = centres[:, None] + width * stencil
        gains = at(points.reshape(-1, len(delays))).reshape(3, -1)
        top = gains.argmax(axis=1)
        centres = points[range(3), top]
        # The stencil follows a ridge at full width, and shrinks once it holds the maximum.
        climbing = gains.max(axis=1) > gains[:, len(stencil) // 2] * (1 + 1e-11)
        width[(abs(stencil[top]).max(axis=1) < 1) | ~climbing] /= 3
        if width.max() < 1e-5:
            break
    return float(gains.max())


def roots(model, hints=(), N=16):
    """Return the roots that Newton's method reaches, rightmost first, in the upper half-plane."""
    starts = _collocation(model, N)
    starts = starts[starts.imag >= 0]
    starts = starts[np.argsort(-starts.real)[:14]]
    # Fast, lightly damped modes lie beyond the collocation's reach, but near the undelayed ones.
    undelayed = np.linalg.eigvals(model.A[0.0]) if 0.0 in model.A else []
    s = np.concatenate([starts, undelayed, hints]) + 1e-9j
    found = []
    with np.errstate(all="ignore"):
        for _ in range(25):
            step = _newton_step(model, s)
            s, arrived = s - step, abs(step) < 1e-11 * (1 + abs(s))
            found.extend(s[arrived])
            if not len(s := s[~arrived & np.isfinite(s)]):
                break
    s = np.real(found) + 1j * abs(np.imag(found))
    return s[np.argsort(-s.real)]


def _newton_step(model, s):
    z = s[:, None, None]
    F = sum(z * E * np.exp(-z * h) for h, E in model.E.items())
    F = F - sum(A * np.exp(-z * h) for h, A in model.A.items())
    slope = sum((1 - z * h) * E * np.exp(-z * h) for h, E in model.E.items())
    slope = slope + sum(h * A * np.exp(-z * h) for h, A in model.A.items())
    determinant = np.linalg.det(F)
    regular = np.isfinite(determinant) & (determinant != 0)
    step = np.where(determinant == 0, 0j, np.nan)
    step[regular] = 1 / np.trace(np.linalg.solve(F[regular], slope[regular]), axis1=1, axis2=2)
    return step


def _collocation(model, N):
    """Return the eigenvalues for a history that is a polynomial, in the Chebyshev basis."""
    chebyshev, longest = np.polynomial.chebyshev, max([*model.A, *model.E])
    N, longest = (N, longest) if longest else (0, 1.0)
    identity = np.eye(len(model.E[0.0]))
    derivative = chebyshev.chebder(np.eye(N + 1), scl=2 / longest)[:N]

    def condition(block):
        return sum(
            np.kron(chebyshev.chebvander(1 - 2 * h / longest, N), M) for h, M in block.items()
        )

    left = np.vstack([condition(model.A), np.kron(derivative, identity)])
    right = np.vstack([condition(model.E), np.kron(np.eye(N, N + 1), identity)])
    shift = 0.7319
    inverses = np.linalg.eigvals(np.linalg.solve(left - shift * right, right)).astype(complex)
    return shift + 1 / inverses[abs(inverses) > 1e-7]
