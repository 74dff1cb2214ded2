"""The strong spectral abscissa as pieces for SQP: the rightmost roots, and the gaps between them.

Let F(s) be the loop's characteristic matrix, with the null vectors u and v at a simple root and
``u F' v = 1``. A change d of the controller changes F by dF, and along it the root has

    s'  = -u dF v
    s'' = 2 u D F^+ D v - u (2 dF' s' + F'' s'^2) v,    where D = dF + F' s'

An optimum is usually a multiple root. Two roots that approach it have an innocent real part until
they meet, and then part sideways like a square root. So each gap between neighbours is a piece
too, which lets a step close only a share of it, as in an interior-point method.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from ...analysis.forms.semi_explicit import SemiExplicitForm
from ...kernels.jit import Complex, Real
from .recomputed import ILL_POSED, RightmostRoot
from .term import OUTSIDE, Evaluation, Pieces, Term, joined

# These were set on the paper's example 2, and on the even seeds of the benchmarks' generator.
_MOST_PIECES = 8  # Roots that a step takes into account, besides one for every other entry.
_CLOSING = 0.4  # The share of a gap that one step may close. At one half the roots would meet.
# A root's sensitivity is its relative change over that of the controller. From the second on, no
# gap closes: rounding would soon blur the root, and the rest of the way gains very little.
_SENSITIVE, _MOST_SENSITIVE = 3e3, 1e6
# Steps along a multiple root shrink with its gaps. So until a stage's tolerance is the final one,
# the relative gaps of sensitive roots stay this many times its square root.
_GAP, _FINAL = 10.0, 1e-6
_NEAR_CHAIN = 0.5  # The chains are a piece once they would be the rightmost with twice the gain.
_ASIDE = 1 + 1e-15  # A repeated mode of the plant makes F singular, unless s is moved by a bit.


class TiedRoots(RightmostRoot):
    """Its pieces are all the roots near the rightmost, their gaps, and the chains of roots."""

    has_curvature = has_tied_roots = True
    least_gap = 0.0

    def tracking(self, tolerance: float) -> Term:
        least = _GAP * math.sqrt(tolerance) if tolerance > _FINAL else 0.0
        return self.changed(memory=[], least_gap=least)

    def evaluate(self, theta: Real) -> Evaluation:
        form, chains = self.loop.at(theta), self.spectrum.chains
        try:
            roots = self.roots(theta, form)
            top = float(roots.values[0].real) if len(roots.values) else -np.inf
            chain = chains.near(form, top, _NEAR_CHAIN) if chains else None
        except ILL_POSED:
            return OUTSIDE
        value = max(top, chain.real_part) if chain else top

        def pieces() -> Pieces:
            self.remember(roots)  # SQP steps from the points whose pieces it takes.
            parts = [self._pieces(theta, form, roots.values)] if len(roots.values) else []
            if chain:
                parts.append(self.single(chain.real_part, chain.gradient()))
            return joined(parts or [self.single(value, 0 * theta)])

        return Evaluation(value, pieces) if value < np.inf else OUTSIDE

    def has_multiple_root(self, theta: Real) -> bool:
        found, entries = self.evaluate(theta), abs(self.space.moving_part(theta))
        size = abs(found.value) + self.space.scaling.band[0]
        return (
            size < np.inf and abs(found.pieces().gradients).dot(entries).max() > _SENSITIVE * size
        )

    def _pieces(self, theta: Real, form: SemiExplicitForm, roots: Complex) -> Pieces:
        s = roots[: _MOST_PIECES + len(self.space.moving) // 2]
        motion, sizes = _Motion(self, form, s), abs(s) + self.space.scaling.band[0]
        sensitivities = abs(motion.slopes).dot(abs(self.space.moving_part(theta))) / sizes
        least = self.least_gap * sizes * np.minimum(1.0, sensitivities / _SENSITIVE)
        gaps, rows = _gaps(s, least, np.maximum(0.0, 1 - sensitivities / _MOST_SENSITIVE))
        # Each piece is the real part of a combination of the roots.
        rows = np.concatenate([np.eye(len(s)), rows])
        values, gradients = np.concatenate([s.real, gaps]), rows.dot(motion.slopes).real
        return Pieces(values, gradients, lambda weights: motion.curvature(weights.dot(rows)))


def _gaps(s: Complex, least: Real, freedom: Real) -> tuple[Real, Complex]:
    """Return a piece for each root and the nearest below it: the values, and the combinations.

    A piece starts under the pair's mean real part, and rises as their imaginary parts approach.
    It lets half of their gap fall towards `least`, at a pace that `freedom` scales.
    """
    count, unit = len(s), np.eye(len(s))
    offsets = s[:, None] - np.concatenate([s, s.conj()])
    distances = np.where(offsets.imag > 0, abs(offsets), np.inf)
    upper = s.imag.nonzero()[0]
    lower = distances[upper].argmin(axis=1)
    half, is_mirrored, lower = offsets[upper, lower] / 2, lower >= count, lower % count
    values = (s[upper] - half).real - _CLOSING * np.maximum(
        abs(half) - least[upper], 0.0
    ) * freedom[upper]
    turn = 0.5j * half.imag / abs(half)
    rows = (0.5 + turn)[:, None] * unit[upper]
    return values, rows + (0.5 + np.where(is_mirrored, turn, -turn))[:, None] * unit[lower]


class _Motion:
    """The derivatives of simple roots by the controller's moving entries."""

    def __init__(self, term: TiedRoots, form: SemiExplicitForm, s: Complex) -> None:
        loop, n, count = term.loop, form.n, len(s)
        slot, row, column = term.space.entries.T
        is_delay, slot = np.divmod(slot, len(loop.slots))
        slot, self.row, self.column = loop.slots[slot], loop.rows[row], loop.columns[column]
        self.terms, self.delays = form.terms[:, :n, :n].reshape(-1, n * n), form.delays
        self.factors = np.exp(np.multiply.outer(s, -form.delays))
        self.own_factors, self.own_delays = self.factors[:, slot], form.delays[slot]
        if term.space.moves_delays:
            self.own_factors = self.own_factors * (-s[:, None]) ** is_delay
        F, self.first = self.factors.dot(self.terms), (self.factors * -form.delays).dot(self.terms)
        diagonal = np.s_[:, : form.nd * (n + 1) : n + 1]
        F[diagonal] -= _ASIDE * s[:, None] + term.spectrum.floor
        self.first[diagonal] -= 1
        self.first = self.first.reshape(count, n, n)
        # With a generic border F is regular, and the inverse holds u, v and F^+.
        bordered = np.zeros((count, n + 1, n + 1), complex)
        bordered[:, :n, :n] = F.reshape(count, n, n)
        bordered[:, n, :n], bordered[:, :n, n] = _border(n)
        inverse = np.linalg.inv(bordered)
        self.inverse, u, self.v = inverse[:, :n, :n], inverse[:, n, :n], inverse[:, :n, n]
        self.u = u / (u[:, None] @ self.first @ self.v[:, :, None])[:, 0]
        self.slopes = -self.own_factors * self.u[:, self.row] * self.v[:, self.column]

    def curvature(self, weights: Complex) -> Real:
        """Return the real part of the weighted sum of the roots' Hessians."""
        H, each = np.zeros((len(self.row),) * 2, complex), np.arange(len(self.row))
        for p in weights.nonzero()[0]:
            u, v, slopes, first = self.u[p], self.v[p], self.slopes[p], self.first[p]
            uD, Dv = slopes[:, None] * u.dot(first), first.dot(v)[:, None] * slopes
            uD[each, self.column] += self.own_factors[p] * u[self.row]
            Dv[self.row, each] += self.own_factors[p] * v[self.column]
            bend = (self.factors[p] * self.delays**2).dot(self.terms).dot((u[:, None] * v).ravel())
            own = ((self.own_delays + bend / 2) * slopes)[:, None] * slopes
            H += weights[p] * (uD.dot(self.inverse[p]).dot(Dv) - own)
        return (H + H.T).real


@cache
def _border(n: int) -> Real:
    return np.random.default_rng(0).uniform(0.5, 1.5, (2, n))
