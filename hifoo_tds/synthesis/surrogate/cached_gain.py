"""The strong H-infinity norm, from a plant's cached response."""

from __future__ import annotations

import numpy as np

from ...analysis.bounds.bracketing import WHOLE_AXIS, Band
from ...kernels.jit import Complex, Real
from ...kernels.sampled.response import Workspace, workspace
from ...kernels.sampled.survey import loop_at, survey
from ..structures.parametrization import Parametrization
from .affine import AffineLoop
from .cache import Cache
from .high_frequency import limit_pieces
from .recomputed import ExactGain
from .singular_values import Expansion, side_products, singular_pieces, summed_products
from .term import LEAST_NOISE, OUTSIDE, Evaluation, Pieces, Term, joined, lowest_peak

_SHARE = 0.03  # Gains under this share of the norm are too low to matter within one step.
_CANCELLED = 1e-9  # The share of the open loop's gain that the cache cannot tell from zero.
_MOST_ENTRIES = 20_000  # A response with more entries would take gigabytes.


def gain_term(
    loop: AffineLoop, space: Parametrization, shift: float = 0.0, band: Band = WHOLE_AXIS
) -> Term:
    """Return the norm on the line ``Re s = shift``, cached unless the response is too large."""
    if loop.entries < _MOST_ENTRIES:
        return CachedGain(loop, space, Cache(loop, space.pattern, space.scaling, shift, band))
    return ExactGain(loop, space, paper=False, shift=shift, band=band)


class CachedGain(Term):
    """Its pieces are the singular values at the peaks, on flat stretches and at infinity."""

    def __init__(self, loop: AffineLoop, space: Parametrization, cache: Cache) -> None:
        super().__init__(space)
        self.loop, self.cache, self.response = loop, cache, cache.response
        nz, nw = loop.plant.D11.shape
        middle = self.response.edges.searchsorted(space.scaling.middle)
        open_loop = abs(self.response.values[middle - 1, :, :nz, :nw]).min(axis=0).max(initial=0.0)
        self.noise = max(_CANCELLED * open_loop, LEAST_NOISE)

    @property
    def is_exact(self) -> bool:
        return not self.loop.base.max_delay

    def evaluate(self, theta: Real) -> Evaluation:
        torus, entries = self.cache.torus, self.space.entries
        arrays = workspace(self.response, theta.shape)
        norm, sites, limits = self.survey(arrays, theta, _SHARE)

        def pieces() -> Pieces:
            loop = self.expansion(arrays, theta, sites[0])
            found = singular_pieces(loop, entries, sites[1], _SHARE * norm)
            if not len(limits):
                return found
            limit = limit_pieces(torus, theta, self.space, limits, _SHARE * norm)
            return joined([found, limit])

        return Evaluation(norm, pieces) if norm < np.inf else OUTSIDE

    def survey(self, arrays: Workspace, theta: Real, share: float) -> tuple[float, Real, Real]:
        """Return the norm, and the sites and limits where the gain reaches this share of it."""
        return survey(self.response[:], self.cache.torus[:], arrays[:], theta, share)

    def expansion(self, arrays: Workspace, theta: Real, w: Real) -> Expansion:
        """Return the loop at these frequencies, with all that its derivatives need."""
        loop = Expansion(*loop_at(self.response[:], arrays[:], theta, w), *arrays.T.shape[:2])
        return loop.with_rates(self.response.shift + 1j * w) if self.space.moves_delays else loop

    def retimed(self, delays: Real) -> Term:
        return self.changed(response=self.response._replace(delays=delays))

    def metric(self, theta: Real) -> Real | None:
        arrays = workspace(self.response, theta.shape)
        norm, sites, _ = self.survey(arrays, theta, _SHARE)
        _, L, R, _, factors = self.expansion(arrays, theta, sites[0]).parts()
        # The mean over the sites of |L d R|^2, in Frobenius's norm.
        (delay, row, column), count = self.space.entries.T, sites.shape[1]
        table = summed_products(factors.conj(), factors, *side_products(L, R))
        form = table[delay[:, None], delay, row[:, None], row, column[:, None], column]
        return form / (count * max(norm, self.noise) ** 2)

    def resized(self, space: Parametrization) -> Term:
        loop = self.loop.resized(space.order)
        return self.changed(space=space, loop=loop, response=self.cache.response)

    def refined(self, missed: Complex) -> Term:
        return self.changed(cache=self.cache.refined(abs(missed.imag), lowest_peak(missed)))

    def referenced(self, theta: Real) -> Term:
        response = self.cache.response._replace(delays=self.response.delays)
        arrays = workspace(response, theta.shape)
        if self.changed(response=response).survey(arrays, theta, _SHARE)[0] == np.inf:
            band = response.band[0], response.band[1]
            return ExactGain(self.loop, self.space, paper=False, shift=response.shift, band=band)
        return self.changed(response=response._replace(winding=arrays.winding.copy()))
