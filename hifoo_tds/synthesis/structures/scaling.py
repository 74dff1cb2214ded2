"""The frequencies and gains at which a controller matters, so that no default has a unit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...analysis.bounds.response import Sampler
from ...analysis.forms.plants import plant_form
from ...analysis.forms.scales import frequency_range, own_rates
from ...analysis.forms.semi_explicit import SemiExplicitForm
from ...kernels.jit import Complex, Real
from ...model.connect.paths import reached
from ...model.plant import Plant

_PER_DECADE = 4  # Samples of the gain from u to y.
_CLEARLY = 100  # A gain is no rounding error if it is this many times the likely one.
_MOST_SWEEPS, _LEVEL = 30, 1e-12  # Of the levelling, and the relative change at which it ends.
_RESPONSIVE = 1e-4  # Where that gain has fallen to this share, a controller no longer acts.


@dataclass(frozen=True, eq=False)
class Scaling:
    """The plants' range of frequencies, and their gain from u to y over it.

    A controller with the gain ``outer(controls, measurements) / magnitude`` at some frequency
    makes the loop gain there about 1.

    Attributes
    ----------
    low, high
        The slowest and the fastest rate of the plants, with their weights.
    loop_low, loop_high
        The same for the states between u and y.
    given_speed
        The fastest pole of the user's initial controllers, which no default may rule out.
    longest_filter
        The default upper bound on a PID's filter time.
    """

    low: float
    high: float
    loop_low: float
    loop_high: float
    frequencies: Real
    magnitudes: Real
    controls: Real
    measurements: Real
    given_speed: float = 0.0
    longest_filter: float = np.inf

    @classmethod
    def of(cls, plants: Sequence[Plant]) -> Scaling:
        """Measure the plants."""
        forms, signals = list(map(plant_form, plants)), plants[0].D22.shape
        ranges = np.array([frequency_range(form) for form in forms])
        low, high = ranges[:, 0].min(), ranges[:, 1].max()
        paths = [form.restricted(np.ones(form.n, bool), *signals) for form in forms]
        own = np.array([rates for path in paths for rates in _own_range(path)] or [low, high])
        w = np.geomspace(low / 2, 2 * high, max(15, round(_PER_DECADE * np.log10(high / low))))
        # Just right of the axis, a resonance does not pass for the typical gain.
        s = 1j * w + 0.2 * np.minimum(w, low)
        sizes = np.nan_to_num(np.max([_gains(path, s) for path in paths], axis=0))
        typical = np.exp(np.log(sizes + 1e-4 * sizes.max(axis=0) + 1e-300).mean(axis=0))
        typical[typical < 1e-290] = 0.0
        y, u = _levelled(typical)
        magnitudes = np.linalg.norm(sizes * y[:, None] * u, axis=(1, 2))
        if not magnitudes.all():
            magnitudes = np.ones(len(w))
        return cls(float(low), float(high), own.min(), own.max(), w, magnitudes, u, y)

    @property
    def channels(self) -> Real:
        """The relative sizes of a gain's entries."""
        return np.outer(self.controls, self.measurements)

    @cached_property
    def fastest(self) -> float:
        """The highest of the frequencies at which the plant still responds."""
        least = _RESPONSIVE / self.gain(self.loop_low / 2)
        last = np.flatnonzero(self.magnitudes >= least)[-1]
        return float(self.frequencies[min(last + 1, len(self.frequencies) - 1)])

    @cached_property
    def band(self) -> tuple[float, float]:
        """Where the loop most likely acts. A weight's poles often lie far from there."""
        return self.loop_low / 2, min(2 * self.loop_high, self.fastest)

    @cached_property
    def middle(self) -> float:
        return math.sqrt(math.prod(self.band))

    def gain(self, w: float) -> float:
        """Return the factor that makes the loop gain 1 at `w`."""
        return math.exp(-np.interp(math.log(w), *self._logarithms))

    @cached_property
    def _logarithms(self) -> tuple[Real, Real]:
        return np.log(self.frequencies), np.log(self.magnitudes)


def _gains(path: SemiExplicitForm, s: Complex) -> Real:
    """Return the response's moduli, with zeros for a channel that holds only rounding errors."""
    values, noise = Sampler(path)(s)
    gains = np.asarray(abs(values), float)
    return gains * (gains > _CLEARLY * noise).any(axis=0)


def _own_range(form: SemiExplicitForm) -> tuple[float, ...]:
    """Return the range of the states that u drives and y sees; nothing if they have no rate."""
    n, linked = form.n, np.asarray(form.terms.any(axis=0))
    kept = reached(linked[:n, :n], linked[:n, n:]) & reached(linked[:n, :n].T, linked[n:, :n].T)
    rates = own_rates(form.restricted(kept, *np.subtract(linked.shape, n)))
    return (rates.min(), rates.max()) if rates.size else ()


def _levelled(sizes: Real) -> tuple[Real, Real]:
    """Return factors that level the rows and the columns, as Sinkhorn does."""
    y, u = np.ones(len(sizes)), np.ones(sizes.shape[1])
    for _ in range(_MOST_SWEEPS):
        before, y = u, _reciprocal(np.linalg.norm(sizes * u, axis=1) / np.sqrt(len(u)))
        u = _reciprocal(np.linalg.norm(sizes * y[:, None], axis=0) / np.sqrt(len(y)))
        if abs(u / before - 1).max() < _LEVEL:
            break
    return y, u


def _reciprocal(sizes: Real) -> Real:
    """Invert the sizes. A channel that is not connected takes the mean of the others."""
    if (live := sizes > 0).all():
        return 1 / sizes
    return 1 / np.where(live, sizes, np.exp(np.log(sizes[live]).mean()) if live.any() else 1.0)
