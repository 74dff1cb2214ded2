"""A rule for the integral of ``|T(jw)|^2`` over w >= 0, on the panels of a cached response.

Where the cache interpolates, Gauss panels are split until they resolve the closed loop. Further up
a delay makes the response oscillate, and only the cache's own samples are known. They integrate
the mean exactly and the oscillation roughly, so the result is smooth but slightly biased.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ...kernels.jit import Real
from ...kernels.sampled.response import Response

_NODES, _WEIGHTS = legendre.leggauss(10)
# From values at the nodes to the two highest Legendre coefficients, which estimate the error.
_HIGHEST = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))[-2:].T
_TOL = 1e-8  # A panel's error, as a share of the integral. Splitting it changes the sum no more.
_PARTS = np.array([-2, 0, 2]) / 3  # The centres of a panel's parts, in units of its radius.
_MOST_ROUNDS, _MOST_PANELS = 24, 64  # Rounds of splitting, and panels that are split in each.
_RESOLVED_TURN = 24  # Radians of a delay's phase, over a panel, that the cache can follow.
_CLEAR = 4.0  # Without delays, one panel in 1 / w begins at this multiple of the fastest rate.
# From each of these multiples of the plant's top frequency on, half as many samples are used.
_THINNINGS = (4, 16, 256)


class Rule(NamedTuple):
    """Gauss panels, and the fixed samples that cover the rest of the axis.

    The panels are in a variable x that is w up to `fold`, and maps the rest of the axis to
    ``fold < x < 2 fold``. No node lies above `end`.
    """

    centres: Real
    radii: Real
    fold: float
    end: float
    samples: Real
    weights: Real

    @classmethod
    def on(cls, response: Response, max_delay: float, fastest: float) -> Rule:
        """Lay out the rule for a loop with this longest delay, and a plant with this rate."""
        edges = response.edges
        end = float(edges[-1])
        if not max_delay:
            edges = edges[: edges.searchsorted(_CLEAR * fastest) + 1]
            fold, none = float(edges[-1]), np.zeros(0)
            radii = np.diff(edges, append=2 * fold) / 2
            return cls(edges + radii, radii, fold, end, none, none)
        lows, radii = edges[:-1], np.diff(edges) / 2
        resolved = (response.smooth & (2 * radii * max_delay < _RESOLVED_TURN)) | (lows == 0)
        top = max(fastest, edges[1:][resolved].max())
        parts = [
            _sampled(response.nodes[:: 2 ** int(np.searchsorted(_THINNINGS, a / top))], a, b)
            for a, b in zip(lows[~resolved], edges[1:][~resolved], strict=True)
        ]
        # Neighbours share an end, and beyond the last the integrand falls as 1 / w^2.
        samples, weights = np.hstack([*parts, [[end], [end]]])
        samples, places = np.unique(samples, return_inverse=True)
        centres = (lows + radii)[resolved]
        return cls(centres, radii[resolved], end, end, samples, np.bincount(places, weights))

    def resolves(self, w: Real) -> np.ndarray:
        """Return which of these frequencies lie on the Gauss panels."""
        x = np.where(w > self.fold, self.fold * (2 - self.fold / w), w)
        return (abs(x[:, None] - self.centres) <= self.radii).any(axis=1)

    def integrate(self, integrand: Callable[[Real], Real], noise: float) -> tuple[float, Real]:
        """Return the integral, and the weights of all the frequencies that `integrand` was given.

        Those on panels that were split have the weight zero. An integral under `noise` is taken as
        rounding, and is not resolved.
        """
        centres, radii = self.centres, self.radii
        w, slopes = self._nodes(centres, radii)
        values = integrand(np.concatenate([self.samples, w]))
        fixed = len(self.samples)
        total, weights, values = float(values[:fixed] @ self.weights), [self.weights], values[fixed:]
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            values = values.reshape(slopes.shape) * slopes
            parts = values @ _WEIGHTS
            # A Gauss rule is exact to twice the degree, so its error is the coefficients' square.
            errors = ((values @ _HIGHEST) ** 2).sum(axis=1)
            split = errors > _TOL * (total + parts.sum() + noise) * parts
            count = np.count_nonzero(split)
            if not (count and rounds_left) or count > _MOST_PANELS + len(self.centres):
                break
            weights.append((slopes * _WEIGHTS * ~split[:, None]).ravel())
            total += parts @ ~split
            centres = (centres[split, None] + radii[split, None] * _PARTS).ravel()
            radii = radii[split].repeat(len(_PARTS)) / len(_PARTS)
            w, slopes = self._nodes(centres, radii)
            values = integrand(w)
        weights.append((slopes * _WEIGHTS).ravel())
        return float(total + parts.sum()), np.concatenate(weights)

    def _nodes(self, centres: Real, radii: Real) -> tuple[Real, Real]:
        """Return the panels' frequencies, and their derivatives by the panels' own variable."""
        x = centres[:, None] + radii[:, None] * _NODES
        stretch = self.fold / np.minimum(self.fold, 2 * self.fold - x)
        w = np.minimum(x, self.fold) * stretch
        return np.minimum(w.ravel(), self.end), radii[:, None] * stretch**2 * (w <= self.end)


def _sampled(nodes: Real, a: float, b: float) -> Real:
    """Return the nodes and weights of the Clenshaw-Curtis rule, made exact for ``1 / w^2``."""
    w, weights = (a * (1 - nodes) + b * (1 + nodes)) / 2, _clenshaw_curtis(tuple(nodes))
    return np.array([w, weights * (1 / a - 1 / b) / (weights @ w**-2)])


@cache
def _clenshaw_curtis(nodes: tuple[float, ...]) -> Real:
    moments = [0.0 if k % 2 else 2 / (1 - k * k) for k in range(len(nodes))]
    return np.asarray(np.linalg.solve(chebyshev.chebvander(nodes, len(nodes) - 1).T, moments), float)
