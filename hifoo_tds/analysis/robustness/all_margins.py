"""Every crossover of one loop with its margin, whether or not the closed loop is stable.

The search runs on ``T = L / (1 + L)``. It is real where L is, and ``Re T = 1/2`` where ``|L| = 1``.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Complex, Real
from ...model.errors import InputError
from ...model.system import System
from ..forms.scales import frequency_range
from ..forms.semi_explicit import SemiExplicitForm, normalized_form, regular_inverse
from .crossings import NEIGHBOURS, Cells, CrossingFinder, Mask, tail

FAINT = 1e-6  # A gain margin beyond 120 dB counts as infinite.

_MOST_LISTED = 20  # With delays, there may be no last crossing.
_BAND, _MOST_BANDS = 4, 40  # Each band reaches this many times as high as the last.
_ENDLESS_REACH = 200  # In units of the fastest rate: where to stop if no band can be the last.
_ABOVE_ZERO = 1e-9  # In units of the slowest rate: where to start if there is a root at zero.
_ON_LINE = 1e-3  # Relatively. It allows for the rounded frequency, even in a sharp resonance.
_NO_LAG = 1e-7  # Radians. A curve this close passes through -1, and is not a whole turn from it.


class Crossings(NamedTuple):
    """The crossings of one loop's Nyquist curve, by rising frequency.

    Attributes
    ----------
    gains, gain_frequencies : tuple of float
        Where the phase is -180 degrees, and the factor on the gain that takes the curve to -1.
        Factors beyond 1e-6 and 1e6 are left out.
    phases, delays, phase_frequencies : tuple of float
        Where the gain is 1, and what takes the curve to -1 there: an extra lag from -180 to 180
        degrees, or the shortest extra delay.
    gains_listed_to, phases_listed_to : float
        The frequency up to which each list is complete; inf if no crossing is left out. With
        delays, crossings may go on for ever, and the lowest 20 are listed.
    """

    gains: tuple[float, ...]
    gain_frequencies: tuple[float, ...]
    phases: tuple[float, ...]
    delays: tuple[float, ...]
    phase_frequencies: tuple[float, ...]
    gains_listed_to: float
    phases_listed_to: float


class _Listed(NamedTuple):
    """Frequencies, L at each, how far they are complete, and whether the search gave up there."""

    w: Real
    values: Complex
    limit: float
    gave_up: bool


def all_crossings(
    loop: System, closed_loop: SemiExplicitForm, stable: bool
) -> tuple[Crossings, list[str]]:
    """Return the crossings of `loop`, whose T is `closed_loop`, and what stays in doubt."""
    search = _Search(loop, closed_loop, stable)
    real, unit = search.phase_crossovers(), search.gain_crossovers()
    lags = np.angle(-unit.values)
    lags[abs(lags) < _NO_LAG * (not stable)] = 0.0
    lags[(unit.w == 0) & (lags != 0)] = np.pi
    delays = [lag % (2 * np.pi) / w if w else np.inf for lag, w in zip(lags, unit.w, strict=True)]
    columns = -1 / real.values.real, real.w, np.degrees(lags), np.array(delays), unit.w
    doubts = [
        f"the list of {kind} margins may lack crossings above frequency {found.limit:.4g}"
        for kind, found in (("gain", real), ("phase", unit))
        if found.gave_up
    ]
    return Crossings._make([*(tuple(c.tolist()) for c in columns), real.limit, unit.limit]), doubts


class _Search:
    """The two searches in one loop, band after band from the lowest frequency."""

    def __init__(self, loop: System, closed_loop: SemiExplicitForm, stable: bool) -> None:
        self.loop, self.closed_loop, self.stable = loop, closed_loop, stable
        self.slowest, self.fastest = frequency_range(closed_loop)
        root_at_zero = not stable and regular_inverse(closed_loop.dynamics.terms.sum(0)) is None
        self.lowest = _ABOVE_ZERO * self.slowest if root_at_zero else 0.0
        self.open_loop = None
        with suppress(InputError):  # One channel can be improper when the others are closed.
            self.open_loop = normalized_form(loop)

    def phase_crossovers(self) -> _Listed:
        """Find where L is real and negative."""

        def matters(cells: Cells) -> Mask:
            reach = abs(cells.slope[:, 0].real) * cells.d + cells.error[:, 0, 0]
            T = cells.value[:, 0].real
            return (T - reach < -FAINT) | (T + reach > 1 + FAINT)

        def is_crossing(L: Complex) -> Mask:
            return (-L.real > FAINT) & (-L.real < 1 / FAINT) & self._is_on_line(np.angle(-L))

        def is_settled(centre: float, radius: float) -> bool:
            return radius - centre <= FAINT or radius <= FAINT * abs(centre)

        found = self._sweep(1j, 0.0, matters, is_crossing, is_settled)
        centre = self._tail(np.inf)[0]
        if np.isinf(found.limit) and centre < -FAINT and self.closed_loop.nd:
            return found._replace(w=np.r_[found.w, np.inf], values=np.r_[found.values, centre])
        return found

    def gain_crossovers(self) -> _Listed:
        """Find where L has the modulus 1."""
        return self._sweep(
            1.0,
            0.5,
            matters=lambda cells: cells.w >= 0,
            is_crossing=lambda L: self._is_on_line(abs(L) - 1),
            is_settled=lambda centre, radius: abs(abs(centre) - 1) > radius,
        )

    def _sweep(
        self,
        normal: complex,
        offset: float,
        matters: Callable[[Cells], Mask],
        is_crossing: Callable[[Complex], Mask],
        is_settled: Callable[[float, float], bool],
    ) -> _Listed:
        """Follow a line until the disc that holds the rest of L is settled, or the list is full."""
        finder, low, high = CrossingFinder(self.closed_loop), self.lowest, self.slowest
        # Beside a root at zero T is too large to meet a line, so that frequency is tried as it is.
        centres, widths = np.zeros((2, int(self.lowest > 0)))
        for _ in range(_MOST_BANDS):
            found, left = finder.find(low, high, normal, offset, matters)
            centres, widths = np.r_[centres, found.w], np.r_[widths, found.d]
            limit = float((left.w - left.d).min(initial=high))
            w = _distinct(centres, widths, self.lowest)
            values = self.loop.response(np.maximum(w, self.lowest))[:, 0, 0]
            kept = is_crossing(values) & (w <= limit)
            w, values = w[kept], values[kept]
            if left.w.size:
                break
            if is_settled(*self._tail(high)):
                return _Listed(w, values, np.inf, gave_up=False)
            if self.closed_loop.max_delay and w.size >= _MOST_LISTED:
                w, values = w[:_MOST_LISTED], values[:_MOST_LISTED]
                return _Listed(w, values, float(w[-1]), gave_up=False)
            if high > _ENDLESS_REACH * self.fastest and not is_settled(*self._tail(np.inf)):
                return _Listed(w, values, high, gave_up=False)
            low, high = high, _BAND * high
        return _Listed(w, values, limit, gave_up=True)

    def _tail(self, w: float) -> tuple[float, float]:
        if self.open_loop is None:
            return 0.0, np.inf
        centre, radius = tail(self.open_loop, w)
        return centre.item(), radius.item()

    def _is_on_line(self, distance: NDArray[np.floating]) -> Mask:
        """Near a root on the axis no bound holds, so only L itself can confirm a crossing."""
        return abs(distance) <= (np.inf if self.stable else _ON_LINE)


def _distinct(centres: Real, widths: Real, lowest: float) -> Real:
    """Return one frequency for each run of touching intervals; 0 for a run from `lowest`."""
    if not centres.size:
        return centres
    order = np.argsort(centres)
    w, reach = centres[order], NEIGHBOURS * widths[order]
    starts = np.flatnonzero(np.r_[True, (w - reach)[1:] > np.maximum.accumulate(w + reach)[:-1]])
    middles = np.array([np.median(run) for run in np.split(w, starts[1:])])
    return np.where(np.minimum.reduceat(w - reach, starts) <= lowest, 0.0, middles)
