"""A rule for the integral of ``|T(jw)|^2`` over w >= 0, on the panels of a cached response.

Where the cache interpolates, Gauss panels are split until they resolve the closed loop. Further up
a delay makes the response oscillate, and only the cache's own samples are known. They integrate
the mean exactly and the oscillation roughly, so the result is smooth but slightly biased.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import NDArray

from ...kernels.jit import Real
from ...kernels.sampled.response import Response

_NODES, _WEIGHTS = legendre.leggauss(10)
# From values at the nodes to their integral, and to the two highest Legendre coefficients.
_SUMS = np.vstack([_WEIGHTS, np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))[-2:]])
_TOL = 1e-8  # A panel's error, as a share of the integral. Splitting it changes the sum no more.
_PARTS = np.array([-2, 0, 2]) / 3  # The centres of a panel's parts, in units of its radius.
_MOST_ROUNDS, _MOST_PANELS = 24, 64  # Rounds of splitting, and panels that are split in each.
_RESOLVED_TURN = 24  # Radians of a delay's phase, over a panel, that the cache can follow.
_CLEAR = 4.0  # Without delays, one panel in 1 / w begins at this multiple of the fastest rate.
# From each of these multiples of the plant's top frequency on, half as many samples are used.
_THINNINGS = (4, 16, 256)


class Rule:
    """Gauss panels, and the fixed samples that cover the rest of the axis.

    The panels are in a variable x that is w up to `fold`, and maps the rest of the axis to
    ``fold < x < 2 fold``. No node lies above `end`.
    """

    def __init__(self, response: Response, max_delay: float, fastest: float) -> None:
        """Lay out the rule for a loop with this longest delay, and a plant with this rate."""
        edges = response.edges
        self.end = self.fold = float(edges[-1])
        samples = self.weights = np.zeros(0)
        if max_delay:
            widths = np.diff(edges)
            resolved = (response.smooth & (widths * max_delay < _RESOLVED_TURN)) | (edges[:-1] == 0)
            samples, self.weights = _sampled(response, resolved, fastest)
            lows, self.radii = edges[:-1][resolved], widths[resolved] / 2
        else:
            lows = edges[: edges.searchsorted(_CLEAR * fastest) + 1]
            self.fold = float(lows[-1])
            self.radii = np.diff(lows, append=2 * self.fold) / 2
        self.centres = lows + self.radii
        w, self.slopes = self._nodes(self.centres, self.radii)
        self.frequencies = np.concatenate([samples, w])

    def resolves(self, w: Real) -> NDArray[np.bool_]:
        """Return which of these frequencies lie on the Gauss panels under the fold."""
        return np.asarray((abs(w[:, None] - self.centres) <= self.radii).any(axis=1))

    def integrate(self, integrand: Callable[[Real], Real], noise: float) -> tuple[float, Real]:
        """Return the integral, and the weights of all the frequencies that `integrand` was given.

        Those on panels that were split have the weight zero. An integral under `noise` is taken as
        rounding, and is not resolved.
        """
        centres, radii, slopes = self.centres, self.radii, self.slopes
        values, fixed, weights = integrand(self.frequencies), len(self.weights), [self.weights]
        total, values = float(values[:fixed].dot(self.weights)), values[fixed:]
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            sums = _SUMS.dot((values.reshape(slopes.shape) * slopes).T)
            parts, squares = sums[0], sums * sums
            whole = total + sum(parts.tolist())
            # A Gauss rule is exact to twice the degree, so its error is the coefficients' square.
            split = squares[1] + squares[2] > _TOL * (whole + noise) * parts
            count = np.count_nonzero(split)
            if not (count and rounds_left) or count > _MOST_PANELS + len(self.centres):
                break
            weights.append((slopes * _WEIGHTS * ~split[:, None]).ravel())
            total += parts.dot(~split)
            centres = (centres[split, None] + radii[split, None] * _PARTS).ravel()
            radii = radii[split].repeat(len(_PARTS)) / len(_PARTS)
            w, slopes = self._nodes(centres, radii)
            values = integrand(w)
        weights.append((slopes * _WEIGHTS).ravel())
        return float(whole), np.concatenate(weights)

    def _nodes(self, centres: Real, radii: Real) -> tuple[Real, Real]:
        """Return the panels' frequencies, and their derivatives by the panels' own variable."""
        x = centres[:, None] + radii[:, None] * _NODES
        stretch = self.fold / np.minimum(self.fold, 2 * self.fold - x)
        w = np.minimum(x, self.fold) * stretch
        return np.minimum(w.ravel(), self.end), radii[:, None] * stretch**2 * (w <= self.end)


def _sampled(response: Response, resolved: NDArray[np.bool_], fastest: float) -> tuple[Real, Real]:
    """Return the nodes and weights on the panels that are not resolved, and beyond the last."""
    edges, parts = response.edges, []
    top = max(fastest, edges[1:][resolved].max())
    for a, b in zip(edges[:-1][~resolved], edges[1:][~resolved], strict=True):
        nodes = response.nodes[:: 2 ** int(np.searchsorted(_THINNINGS, a / top))]
        w, weights = (a * (1 - nodes) + b * (1 + nodes)) / 2, _clenshaw_curtis(tuple(nodes))
        # The integrand falls as 1 / w^2, so the rule is made exact for that.
        parts.append([w, weights * (1 / a - 1 / b) / (weights @ w**-2)])
    w, weights = np.hstack([*parts, [edges[-1:], edges[-1:]]])
    w, places = np.unique(w, return_inverse=True)  # Neighbours share an end.
    return w, np.bincount(places, weights).astype(float)


@cache
def _clenshaw_curtis(nodes: tuple[float, ...]) -> Real:
    moments = [0.0 if k % 2 else 2 / (1 - k * k) for k in range(len(nodes))]
    return np.asarray(
        np.linalg.solve(chebyshev.chebvander(nodes, len(nodes) - 1).T, moments), float
    )
