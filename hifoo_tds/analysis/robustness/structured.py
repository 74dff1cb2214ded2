"""The peak over all frequencies of the structured singular value, for complex scalar blocks.

At one frequency it is at most ``sigma_max(D M / D)`` for any positive diagonal D. The least such
bound is exact for up to three blocks, and it is this bound whose peak is found. An interval of
frequencies is dropped once some D keeps its enclosure under the highest value so far. The others
are halved, so no peak can fall between two samples.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Complex, Real
from ..forms.limits import TINY
from ..forms.scales import frequency_range
from ..forms.semi_explicit import SemiExplicitForm
from ..norms.hinf import checked_norm
from .crossings import CrossingFinder, tail

_TOL = 1e-4  # Near a flat peak, the number of intervals goes as its inverse square root.
_BAND, _MOST_BANDS = 16, 20  # Each band reaches this many times as high as the last.
_FIRST_CELLS = 16  # Of each band.
_MOST_OPTIMIZED = 400  # The number of frequencies at which the best D may be sought.
_SWEEPS = 4  # Of Osborne's balancing. It only has to give a fair D.
_ONE_WAY = 1e-12  # Stands in for a coupling of zero, beside the gain, so that D stays finite.
_POWERS = (2**7, 2**16)  # Schatten norms that smooth sigma_max. The last is within _TOL of it.
_WIDEST = 30.0  # How far one optimisation may move the logarithms of D.


class Peak(NamedTuple):
    """The highest value found, its frequency, and a bound on the values at all frequencies."""

    value: float
    frequency: float
    upper: float


def structured_peak(form: SemiExplicitForm) -> Peak:
    """Return the peak for a square, strongly stable system."""
    sweep = _Sweep(form)
    low, (high, fastest) = 0.0, frequency_range(form)
    for _ in range(_MOST_BANDS):
        left_open, beyond = sweep.cover(low, high), sweep.bound_beyond(high)
        if left_open or beyond <= sweep.level:
            break
        # With delays in the feedthrough, the bound on the rest may never fall to the level.
        if high > fastest * _BAND and sweep.bound_beyond(np.inf) > sweep.level:
            break
        low, high = high, _BAND * high
    upper = max(left_open, beyond)
    if upper > sweep.level:
        upper = min(upper, _scaled_norm(form, sweep.known[sweep.frequency]))
    return Peak(sweep.value, sweep.frequency, max(upper, sweep.level))


def _scaled_norm(form: SemiExplicitForm, logs: Real) -> float:
    """Return the bound that one D gives for all frequencies."""
    terms = _scaled(form.terms, np.r_[np.zeros(form.n), logs])
    return checked_norm(replace(form, terms=terms), None, _TOL, np.zeros(0)).upper


class _Sweep:
    """The highest value so far, and the logarithms of the best D at some frequencies."""

    def __init__(self, form: SemiExplicitForm) -> None:
        self.form, self.finder = form, CrossingFinder(form)
        self.value, self.frequency = 0.0, np.inf
        self.known: dict[float, Real] = {}
        self._optimize(np.inf, tail(form, np.inf)[0].astype(complex))
        # A first look at all frequencies raises the level, under which intervals drop sooner.
        slowest, fastest = frequency_range(form)
        w = np.r_[0.0, np.geomspace(slowest / _BAND, fastest * _BAND, 4 * _FIRST_CELLS)]
        values = self.finder.tangents(w, 0 * w).value
        self._raise_level(w, values, _balancing(np.abs(values)))

    @property
    def level(self) -> float:
        """What must be shown to bound every frequency."""
        return self.value * (1 + _TOL)

    def cover(self, low: float, high: float) -> float:
        """Search a band. Return 0, or a bound on what was left when the budget ran out."""
        edges = np.r_[low, np.geomspace(low or high / _BAND, high, _FIRST_CELLS + 1)[1:]]
        w, d = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        while True:
            value, slope, error = self.finder.tangents(w, d)
            self.finder.budget -= w.size
            step, bounded = slope * d[:, None, None], np.isfinite(error).all(axis=(1, 2))
            error[~bounded] = 0.0
            fair = _balancing(abs(value) + abs(step) + error)
            self._raise_level(w, value, fair)
            # The norm is convex, so along the tangent it is largest at an end.
            bounds = [
                np.maximum(_gain(value - step, D), _gain(value + step, D)) + _gain(error, D)
                for D in (fair, self._nearest(w))
            ]
            upper = np.where(bounded, np.minimum(*bounds), np.inf)
            w, d = w[upper > self.level], d[upper > self.level] / 2
            if not w.size:
                return 0.0
            if 2 * w.size > self.finder.budget or len(self.known) >= _MOST_OPTIMIZED:
                return float(upper.max())
            w, d = np.r_[w - d, w + d], np.tile(d, 2)

    def bound_beyond(self, w: float) -> float:
        """Return a bound for the frequencies from `w` on."""
        centre, radius = tail(self.form, w)
        if np.isinf(radius).any():
            return np.inf
        D = _best_scaling(abs(centre) + radius)
        trials = np.array([D, self.known[np.inf]])
        return float((_gain(centre, trials) + _gain(radius, trials)).min())

    def _raise_level(self, w: Real, values: Complex, fair: Real) -> None:
        """Find the best D wherever those at hand leave the value above the highest so far."""
        gains = np.minimum(_gain(values, fair), _gain(values, self._nearest(w)))
        while gains.max() > self.value * (1 + _TOL / 2) and len(self.known) < _MOST_OPTIMIZED:
            k = gains.argmax()
            gains = np.minimum(gains, _gain(values, self._optimize(w[k], values[k])))

    def _optimize(self, w: float, matrix: Complex) -> Real:
        D = self.known[w] = _best_scaling(matrix)
        if (gain := float(_gain(matrix, D))) > self.value:
            self.value, self.frequency = gain, float(w)
        return D

    def _nearest(self, w: Real) -> Real:
        distances = abs(w[:, None] - np.array(list(self.known)))
        return np.array(list(self.known.values()))[distances.argmin(axis=1)]


def _scaled(matrices: Complex | Real, logs: Real) -> NDArray[Any]:
    return matrices * np.exp(logs[..., :, None] - logs[..., None, :])


def _gain(matrices: Complex | Real, logs: Real) -> Real:
    return np.linalg.svd(_scaled(matrices, logs), compute_uv=False)[..., 0]


def _balancing(sizes: Real) -> Real:
    """Return the logarithms of a D that makes the Frobenius norms small. For 2 x 2 it is best."""
    count, logs = sizes.shape[-1], np.zeros(sizes.shape[:-1])
    floor = _ONE_WAY * np.sqrt(sizes * sizes.swapaxes(-1, -2)).max(axis=(-2, -1))
    floor = np.maximum(floor, _ONE_WAY**2 * sizes.max(axis=(-2, -1))) + TINY
    couplings = sizes * (1 - np.eye(count))
    for i in list(range(count)) * _SWEEPS:
        scaled = _scaled(couplings, logs)
        row, column = (np.linalg.norm(x, axis=-1) for x in (scaled[..., i, :], scaled[..., i]))
        logs[..., i] += np.log((column + floor) / (row + floor)) / 2
    return logs


def _best_scaling(matrix: Complex | Real) -> Real:
    """Return the logarithms of the D that minimises the gain, which is convex in them."""
    from scipy.optimize import minimize  # Slow to import.

    def log_norm(logs: Real, power: int) -> tuple[float, Real]:
        U, values, V = np.linalg.svd(_scaled(matrix, logs))
        weights = (values / values[0]) ** power
        gradient = (abs(U) ** 2 - abs(V.T) ** 2) @ weights / weights.sum()
        return np.log(values[0]) + np.log(weights.sum()) / power, gradient

    logs = _balancing(np.abs(matrix))
    if len(matrix) <= 2 or not matrix.any():
        return logs
    options = {"ftol": _TOL**3, "gtol": _TOL / 100, "maxcor": 2 * len(matrix) + 10}
    bounds = np.add.outer(logs, [-_WIDEST, _WIDEST])
    for power in _POWERS:
        logs = minimize(
            log_norm, logs, (power,), "L-BFGS-B", True, bounds=bounds, options=options
        ).x
    return logs
