"""The strong H-infinity norm, from a plant's cached response."""

from __future__ import annotations

import numpy as np

from ...kernels.jit import Complex, Index, Real
from ...kernels.sampled.response import FREQUENCY, workspace
from ...kernels.sampled.scan import WIDTH
from ...kernels.sampled.survey import loop_at, survey
from ...kernels.sampled.torus import Torus
from ..structures.parametrization import Parametrization
from .affine import AffineLoop
from .cache import Cache
from .recomputed import ExactGain
from .singular_values import Expansion, singular_pieces
from .term import OUTSIDE, Evaluation, Pieces, Term, joined

_SHARE = 0.03  # Gains under this share of the norm are too low to matter within one step.
_FLANK = 1 / 8  # A peak's flanks lie this share of the distance between its neighbours away.
_CANCELLED = 1e-9  # The share of the open loop's gain that the cache cannot tell from zero.
_MOST_ENTRIES = 20_000  # A response with more entries would take gigabytes.


def gain_term(loop: AffineLoop, space: Parametrization, shift: float = 0.0) -> Term:
    """Return the norm on the line ``Re s = shift``, cached unless the response is too large."""
    if loop.entries < _MOST_ENTRIES:
        return CachedGain(loop, space, Cache(loop, space.pattern, space.scaling, shift))
    return ExactGain(loop, space, paper=False, shift=shift)


class CachedGain(Term):
    """Its pieces are the singular values at the peaks, on flat stretches and at infinity."""

    def __init__(self, loop: AffineLoop, space: Parametrization, cache: Cache) -> None:
        super().__init__(space)
        self.loop, self.cache, self.response = loop, cache, cache.response
        (nz, nw), panel = (
            loop.plant.D11.shape,
            cache.response.edges.searchsorted(space.scaling.middle),
        )
        self.noise = _CANCELLED * abs(cache.response.values[panel - 1, :, :nz, :nw]).min(0).max(
            initial=0.0
        )

    @property
    def is_exact(self) -> bool:
        return not self.loop.base.max_delay

    def evaluate(self, theta: Real) -> Evaluation:
        response, torus, entries = self.response, self.cache.torus, self.space.entries
        arrays = workspace(response, theta.shape)
        norm, sites, limits = survey(response, torus, arrays, theta, _SHARE)

        def pieces() -> Pieces:
            w, peaks = sites[:, FREQUENCY], sites[:, WIDTH].nonzero()[0]
            centres = w[peaks]
            offsets = _FLANK * np.minimum(sites[peaks, WIDTH], centres)
            w = np.concatenate([w, centres - offsets, centres + offsets])
            loop = Expansion(*loop_at(response, arrays, theta, w))
            found = singular_pieces(loop, entries, peaks, _SHARE * norm)
            # Without free phases, the last site stands for infinite frequency.
            if limits[:, 0].max() < (_SHARE if len(torus.rates) else 1 - 1e-12) * norm:
                return found
            limit = _limit_pieces(torus, theta, self.space.order, entries, limits, _SHARE * norm)
            return joined([found, limit])

        return Evaluation(norm, pieces) if norm < np.inf else OUTSIDE

    def resized(self, space: Parametrization) -> Term:
        loop = self.loop.resized(space.order)
        return self.changed(space=space, loop=loop, response=self.cache.response)

    def refined(self, missed: Complex) -> Term:
        return self.changed(cache=self.cache.refined(abs(missed.imag)))

    def referenced(self, theta: Real) -> Term:
        response = self.cache.response
        arrays = workspace(response, theta.shape)
        if survey(response, self.cache.torus, arrays, theta, _SHARE)[0] == np.inf:
            return ExactGain(self.loop, self.space, paper=False, shift=response.shift)
        return self.changed(response=response._replace(winding=arrays.winding.copy()))


def _limit_pieces(
    torus: Torus, theta: Real, order: int, entries: Index, limits: Real, floor: float
) -> Pieces:
    """Return the pieces at infinite frequency, given the rows (gain, phases) of `limit_gain`."""
    gains, phases = limits[:, 0], limits[:, 1:]
    high = gains >= floor
    refined = (phases != torus.grid).any(axis=1)[high].nonzero()[0]
    phases, axes = phases[high], len(torus.rates)
    offsets = (_FLANK * torus.spacing * np.eye(axes))[:, None]
    flanks = [(phases[refined] + sign * offsets).reshape(-1, axes or 1) for sign in (-1, 1)]
    phases = np.concatenate([phases, *flanks]) if axes else phases

    n, (rows, columns) = torus.n, theta.shape[1:]
    nu, ny = rows - order, columns - order
    u, y = slice(n - ny - nu, n - ny), slice(n - ny, n)
    terms = torus.terms.copy()
    terms[torus.slots, u, y] += theta[:, order:, order:]
    factors = torus.sizes * np.exp(1j * phases @ torus.rates)
    G: Complex = np.tensordot(factors, terms, 1).astype(complex)
    inverse = np.linalg.inv(G[:, :n, :n])
    driven = inverse @ G[:, :n, n:]
    # The controller's states have no effect at infinite frequency.
    L = np.zeros((len(G), G.shape[1] - n, rows), complex)
    R = np.zeros((len(G), columns, G.shape[2] - n), complex)
    Q = np.zeros((len(G), columns, rows), complex)
    L[:, :, order:], R[:, order:] = G[:, n:, :n] @ inverse[:, :, u], driven[:, y]
    Q[:, order:, order:] = -inverse[:, y, u]
    T = G[:, n:, n:] - G[:, n:, :n] @ driven
    own = np.ascontiguousarray(factors[:, torus.slots], complex)
    return singular_pieces(Expansion(T, L, R, Q, own), entries, np.tile(refined, axes), floor)
