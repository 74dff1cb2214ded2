"""The H2 norm, from a plant's cached response.

Its square is the integral of ``|T|^2 / pi``, and a change d of the controller changes T by
``L d R + L d Q d R + ...``; see `kernels.sampled.survey`. So along d the integrand has

    the slope    2 Re <T, L d R>
    the bend     2 |L d R|^2 + 4 Re <T, L d Q d R>
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...kernels.jit import Complex, Index, Real
from ...kernels.sampled.response import workspace
from ..structures.parametrization import Parametrization
from .affine import AffineLoop
from .cache import Cache
from .cached_gain import CachedGain, gain_term
from .quadrature import Rule
from .recomputed import H2Quadrature
from .singular_values import side_products, summed_products
from .term import OUTSIDE, Evaluation, Pieces, Term

_MOST_REFINEMENTS = 3  # Each makes an evaluation up to three times dearer.
_FURTHER = 1.5  # A refinement asks the cache for this multiple of its reach, and gets twice that.


def h2_term(loop: AffineLoop, space: Parametrization) -> Term:
    """Return the H2 norm, cached unless the response is too large."""
    return _beside(gain_term(loop, space), loop, space)


def _beside(gain: Term, loop: AffineLoop, space: Parametrization, refinements: int = 0) -> Term:
    if isinstance(gain, CachedGain):
        return CachedH2(gain, refinements)
    return H2Quadrature(loop, space)


class CachedH2(Term):
    """One smooth piece. It uses the response of `gain`, which also knows what is stable."""

    def __init__(self, gain: CachedGain, refinements: int) -> None:
        super().__init__(gain.space)
        self.gain, self.refinements = gain, refinements
        self.rule = _rule(gain.cache)
        self.noise = gain.noise * math.sqrt(gain.space.scaling.middle)

    @property
    def is_exact(self) -> bool:
        return self.gain.is_exact

    def evaluate(self, theta: Real) -> Evaluation:
        arrays = workspace(self.gain.response, theta.shape)
        if self.gain.survey(arrays, theta, 1.0)[0] == np.inf:
            return OUTSIDE
        batches = []

        def integrand(w: Real) -> Real:
            batches.append(self.gain.expansion(arrays, theta, w).parts())
            T = batches[-1][0]
            return (T.real**2 + T.imag**2).sum(axis=(0, 1))

        integral, weights = self.rule.integrate(integrand, self.noise**2)
        norm = math.sqrt(integral / np.pi)

        def pieces() -> Pieces:
            loop = [np.concatenate(kind, axis=-1) for kind in zip(*batches, strict=True)]
            return _piece(loop, weights / np.pi, self.space.entries, norm)

        return Evaluation(norm, pieces) if norm < np.inf else OUTSIDE

    def metric(self, theta: Real) -> Real | None:
        return self.gain.metric(theta)

    def resized(self, space: Parametrization) -> Term:
        return self.changed(space=space, gain=self.gain.resized(space))

    def retimed(self, delays: Real) -> Term:
        return self.changed(gain=self.gain.retimed(delays))

    def refined(self, missed: Complex) -> Term:
        return self._with(self.gain.refined(missed), self.refinements)

    def referenced(self, theta: Real) -> Term:
        gain = self.gain.referenced(theta)
        is_cached = isinstance(gain, CachedGain)
        return self.changed(gain=gain) if is_cached else self._with(gain, 0)

    @property
    def can_resolve_more(self) -> bool:
        return not self.is_exact and self.refinements < _MOST_REFINEMENTS

    def resolving(self, w: Real, gains: Real) -> Term:
        """Return a term that resolves more of the axis, given the true loop's gains at `w`.

        Of what is only sampled now, that is the lowest part and the one with the most energy.
        """
        energies = np.where(self.rule.resolves(w), 0.0, w * gains**2)
        wanted = np.array([_FURTHER * self.gain.cache.reach, w[energies.argmax()]])
        return self._with(self.gain.refined(1j * wanted), self.refinements + 1)

    def _with(self, gain: Term, refinements: int) -> Term:
        return _beside(gain, self.gain.loop, self.space, refinements)


def _rule(cache: Cache) -> Rule:
    return Rule(cache.response, cache.loop.base.max_delay, cache.scaling.high)


def _piece(loop: Sequence[Complex], weights: Real, entries: Index, norm: float) -> Pieces:
    """Differentiate the norm, given the `parts` of the loop's expansion."""
    T, L, R, Q, factors = loop
    delay, row, column = entries.T
    weights = weights / (norm or 1.0)
    # G[a, b] is the product of T with the change that the controller's entry (a, b) makes.
    G = np.einsum("iap,ibp->abp", L, np.einsum("ijp,bjp->ibp", T.conj(), R))
    slopes = (G @ (factors * weights).T).real[row, column, delay]

    def curvature(multipliers: Real) -> Real:
        t, a, b = delay[:, None], row[:, None], column[:, None]
        first = summed_products(factors.conj(), factors * weights, *side_products(L, R))
        second = summed_products(factors, factors * weights, G, Q)[t, delay, a, column, b, row]
        H = first[t, delay, a, row, b, column] + second + second.T
        return multipliers[0] * (H - np.outer(slopes, slopes) / (norm or 1.0))

    return Pieces(np.array([norm]), slopes[None], curvature)
